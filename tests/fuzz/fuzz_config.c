/* The configuration file. What follows a zero byte is one variable of the environment. */
#include "config/config.h"
#include "target.h"

static void visit_row(void *texts, const struct config_row *row)
{
	buf_printf(texts, "%s %s %s", row->key, row->value, row->default_value);
}

static void visit_default(void *texts, const char *name, const char *value)
{
	buf_printf(texts, "%s %s", name, value);
}

static void use(const struct config *config)
{
	const struct config_database *database = config_find_database(config, "shop");
	struct buf texts = { 0 };

	config_each_row(config, visit_row, &texts);
	if (database) {
		require(config_pool_options(config, database, "alice").pool_size >= 0);
		require(config_same_target(database, database));
		config_each_default(config, database, "alice", visit_default, &texts);
	}
	buf_release(&texts);
}

void target_run(struct span input)
{
	struct span text = span_head(input, strnlen(input.data, input.len));
	struct span rest = span_after(input, text.len + 1);
	char *environment[] = { xmemdup(rest.data, rest.len), NULL }, *error = NULL;
	struct config *config = config_load_from(
		&(struct config_source){ "fuzz.ini", text, rest.len ? environment : NULL }, &error);

	require(config ? !error : error && *error);
	if (config)
		use(config);
	config_release(config);
	free(error);
	free(environment[0]);
}

static void seed_key(void *context, const struct config_row *row)
{
	struct buf seed = { 0 };

	(void)context;
	buf_printf(&seed, "[pgencore]\n%s = %s\n", row->key, row->default_value);
	add_seed_from(&seed);
}

void target_seeds(void)
{
	struct span file = BYTES("[databases]\nshop = host=a,b port=5432 user='o''k' pool_size=3 "
	                         "options='-c work_mem=1MB' isolation=serializable\n"
	                         "* = postgres://u:p%40@[::1]:5/d?sslmode=require\n"
	                         "[users]\nalice = pool_mode=session retry=off\n"
	                         "[peers]\n1 = host=b\n; note\n[pgbouncer]\nauth_type = trust\n");
	char *error = NULL;
	struct config *config = config_load_from(
		&(struct config_source){
			.environment = (char *[]){ "DATABASE_URL=postgres://u:p@h/d", NULL } },
		&error);

	require(config);
	config_each_row(config, seed_key, NULL);
	config_release(config);
	add_seed(file);
	add_seed(BYTES("\0DATABASE_URL=postgres://u:p@h:1/shop?options=-c%20a.b%3D1"));
	add_seed(BYTES("[databases]\nshop =\n[pgbouncer]\n\0PGENCORE_QUERY_TIMEOUT=1.5"));
}

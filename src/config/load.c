/*
 * Loads a configuration: reads the file, then the environment, gives defaults to the keys that are
 * left, and checks the result.
 */
#include <strings.h>
#include <unistd.h>

#include "config/entries.h"
#include "config/environment.h"
#include "config/load_state.h"

/* A quoted value is refused, because the quotes would become part of the path or the query. */
static bool is_quoted(const char *value)
{
	const char *end = *value == '"' || *value == '\'' ? strchr(value + 1, *value) : NULL;

	return end && !end[1];
}

static char *set_main_key(struct loader *loader, const struct ini_item *item)
{
	const struct field *key = field_find(main_keys, item->key);

	if (!key)
		return field_unknown(main_keys, "key", item->key);
	if (is_quoted(item->value))
		return xasprintf("write the value of %s without quotes", key->key);

	const char *earlier = loader->origins[key - main_keys];
	if (earlier)
		config_add_note(loader->config, LEVEL_INFO,
		                xasprintf("%s: %s replaces the value from %s", item->origin,
		                          key->key, earlier));
	return loader_set(loader, key, item->value, item->origin);
}

static char *on_item(void *context, const struct ini_item *item)
{
	static const struct {
		const char *name;
		char *(*add)(struct config *config, const struct ini_item *line);
	} lists[] = { { "databases", add_database }, { "users", add_user }, { "peers", add_peer } };
	struct loader *loader = context;
	bool pgbouncer = strcasecmp(item->section, "pgbouncer") == 0;

	if (pgbouncer || strcasecmp(item->section, "pgencore") == 0) {
		loader->config->pgbouncer_defaults |= pgbouncer;
		return item->key ? set_main_key(loader, item) : NULL;
	}
	for (size_t at = 0; at < COUNT_OF(lists); at++) {
		if (strcasecmp(item->section, lists[at].name) == 0)
			return item->key ? lists[at].add(loader->config, item) : NULL;
	}
	if (!*item->section)
		return xstrdup("a section's header, such as [pgencore], must come first");
	return xasprintf("unknown section [%s]; expected [pgencore], [pgbouncer], [databases], "
	                 "[users] or [peers]",
	                 item->section);
}

static char *load_file(struct loader *loader, const struct config_source *source)
{
	const char *name = source->path ? source->path : "configuration";
	struct textfile file;
	char *error = NULL;

	if (source->text.data ? textfile_from(&file, name, source->text, &error)
	                      : textfile_open(&file, name, &error)) {
		ini_file_read(&file, !source->text.data, on_item, loader, &error);
		textfile_close(&file);
	}
	return error;
}

static char *finish(struct loader *loader, const char *path)
{
	struct config *config = loader->config;

	for (size_t at = 0; at < main_key_count; at++) {
		if (!loader->origins[at])
			field_set_default(&main_keys[at], config, config->pgbouncer_defaults);
	}
	if (path && !*config->conffile)
		free(field_set(field_find(main_keys, "conffile"), config, path));
	for (size_t at = 0; at < main_key_count; at++) {
		const char *origin = loader->origins[at];
		char *cause = origin ? config_check_key(config, &main_keys[at]) : NULL;

		if (cause)
			return with_origin(origin, cause);
		if (origin)
			config_note_unneeded(config, &main_keys[at], origin);
	}
	entries_finish(config);
	if (config->database_count == 0)
		config_add_note(config, LEVEL_WARNING, xstrdup("no database is configured"));
	return NULL;
}

static char *load(struct loader *loader, const struct config_source *source)
{
	bool has_file = source->path || source->text.data;
	char *error = has_file ? load_file(loader, source) : NULL;

	if (!error && source->environment)
		error = load_environment(loader, source->environment);
	if (!error && !has_file && loader->config->database_count == 0)
		error = xstrdup("nothing to pool: name a configuration file, or set DATABASE_URL");
	return error ? error : finish(loader, source->path);
}

struct config *config_load_from(const struct config_source *source, char **error)
{
	struct config *config = xcalloc(1, sizeof(*config));
	struct loader loader = { config, xcalloc(main_key_count, sizeof(char *)) };

	atomic_init(&config->references, 1);
	config->url_user = xstrdup("");
	config->url_password = xstrdup("");

	char *failure = load(&loader, source);
	for (size_t at = 0; at < main_key_count; at++)
		free(loader.origins[at]);
	free(loader.origins);
	if (!failure)
		return config;
	config_release(config);
	*error = failure;
	return NULL;
}

struct config *config_load(const char *path, char **error)
{
	return config_load_from(&(struct config_source){ .path = path, .environment = environ },
	                        error);
}

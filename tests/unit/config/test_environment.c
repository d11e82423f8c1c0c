/* PGENCORE_ variables and DATABASE_URL. */
#include "loading.h"

static const char FILE_TEXT[] = "[databases]\nshop = host=h\n[pgencore]\nworkers = 1\nlogfile = a";

static void a_variable_beats_the_file(void **state)
{
	const struct config *config =
		load_with(FILE_TEXT, ENVIRONMENT("PGENCORE_WORKERS=3", "PGENCORE_LOGFILE=",
	                                         "PGENCORE_LISTEN_PORT=", "PGENCORE_AUTH_FILE=/u"));

	(void)state;
	assert_int_equal(config->workers, 3);
	assert_string_equal(config->logfile, "");
	assert_int_equal(config->listen_port, 6432);
	assert_string_equal(config->auth_file, "/u");
	assert_contains(refusal_with(FILE_TEXT, ENVIRONMENT("PGENCORE_WORKERS=x")),
	                "PGENCORE_WORKERS: invalid value \"x\"");
	assert_contains(refusal_with(FILE_TEXT, ENVIRONMENT("PGENCORE_AUTH_TYPE=pam")),
	                "PGENCORE_AUTH_TYPE: auth_type = pam is not built");
}

static void a_value_can_come_from_a_file(void **state)
{
	char *workers = xasprintf("PGENCORE_WORKERS_FILE=%s", temporary_file("4\r\n\n"));
	char *users = xasprintf("PGENCORE_AUTH_FILE_FILE=%s", temporary_file("/u\n"));
	char *url = xasprintf("DATABASE_URL_FILE=%s", temporary_file("postgres://u:p@h/d\n"));
	const struct config *config = load_with(NULL, ENVIRONMENT(workers, users, url));

	(void)state;
	assert_int_equal(config->workers, 4);
	assert_string_equal(config->auth_file, "/u");
	assert_string_equal(config->databases[0]->name, "d");
	assert_string_equal(notes_of(config), "");
	assert_contains(refusal_with(FILE_TEXT, ENVIRONMENT(workers, "PGENCORE_WORKERS=1")),
	                "PGENCORE_WORKERS_FILE: PGENCORE_WORKERS is set too");
	assert_contains(refusal_with(FILE_TEXT, ENVIRONMENT("PGENCORE_RETRY_FILE=/nonexistent")),
	                "PGENCORE_RETRY_FILE: /nonexistent: cannot read");
	free(workers);
	free(users);
	free(url);
}

static void an_unknown_variable_warns_unless_kubernetes_made_it(void **state)
{
	const struct config *config = load_with(
		FILE_TEXT,
		ENVIRONMENT("PGENCORE_PORT=tcp://10.0.0.1:6432", "PGENCORE_SERVICE_HOST=10.0.0.1",
	                    "PGENCORE_SERVICE_PORT_SQL=6432", "PGENCORE_PORT_6432_TCP_PROTO=tcp",
	                    "PGENCORE_RO_SERVICE_PORT=6432", "PGENCORE_WORKER=2"));

	(void)state;
	assert_string_equal(
		notes_of(config),
		"PGENCORE_WORKER is no key and is ignored; did you mean PGENCORE_WORKERS?\n");
}

static void a_url_is_a_whole_configuration(void **state)
{
	const struct config *config = load_with(
		NULL, ENVIRONMENT("DATABASE_URL=postgresql://app:p%40ss@one,[::1]:7/my%20shop"
	                          "?sslmode=disable&connect_timeout=3&application_name=it's@home"
	                          "&options=-c%20a%3Db&channel_binding=prefer"));
	const struct config_database *entry = config_find_database(config, "my shop");

	(void)state;
	assert_string_equal(config->url_user, "app");
	assert_string_equal(config->url_password, "p@ss");
	assert_int_equal(config->auth_type, AUTH_TYPE_SCRAM);
	assert_int_equal(config->server_tls_sslmode, SSLMODE_DISABLE);
	assert_int_equal(config->server_connect_timeout, SECONDS(3));
	assert_int_equal(entry->hosts[0].port, 5432);
	assert_string_equal(entry->hosts[1].name, "::1");
	assert_int_equal(entry->hosts[1].port, 7);
	assert_string_equal(entry->application_name, "it's@home");
	assert_string_equal(entry->pool.options, "-c a=b");
	assert_string_equal(entry->user, "");

	config = load_with(NULL, ENVIRONMENT("DATABASE_URL=postgres://app@h"));
	assert_non_null(config_find_database(config, "app"));
	assert_contains(notes_of(config), "DATABASE_URL has no password");
}

static void a_file_with_databases_beats_the_url(void **state)
{
	(void)state;
	assert_string_equal(load_with(FILE_TEXT, ENVIRONMENT("DATABASE_URL=junk"))->url_user, "");
	assert_string_equal(
		load_with("[pgencore]", ENVIRONMENT("DATABASE_URL=postgres://u:p@h/d"))->url_user,
		"u");
	assert_contains(refusal_with(NULL, ENVIRONMENT("DATABASE_URL=")), "nothing to pool");
}

static void a_bad_url_is_refused_without_its_password(void **state)
{
	static const char *const cases[][2] = {
		{ "postgres://u:secret@h/d?channel_binding=require", "\"channel_binding\"" },
		{ "postgres://u:secret@h/d?sslcrl=a", "\"sslcrl\" is not supported" },
		{ "postgres://u:secret@h/d?schema=public", "\"schema\"" },
		{ "postgres://u:secret@h/d?sslmode=always", "expected one of disable" },
		{ "postgres://u:secret@h:port/d", "a port from 1" },
		{ "postgres://u:secret@h/pgbouncer", "reserved" },
		{ "postgres://:secret@h/d", "no user" },
		{ "postgres://h", "expected a database" },
		{ "postgres://u:secret%zz@h/d", "percent-encode" },
		{ "postgres://u:a@secret@h/d", "percent-encode" },
		{ "postgres://u:1/secret@h/d", "percent-encode" },
		{ "postgres://u:1/a?secret=1@h/d", "percent-encode" },
		{ "postgres://u:secret@[::1/d", "expected postgres://" },
		{ "mysql://u:secret@h/d", "expected postgres://" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		char *variable = xasprintf("DATABASE_URL=%s", cases[at][0]);
		const char *error = refusal_with(NULL, ENVIRONMENT(variable));

		assert_contains(error, "DATABASE_URL: ");
		assert_contains(error, cases[at][1]);
		assert_null(strstr(error, "secret"));
		free(variable);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_variable_beats_the_file),
		cmocka_unit_test(a_value_can_come_from_a_file),
		cmocka_unit_test(an_unknown_variable_warns_unless_kubernetes_made_it),
		cmocka_unit_test(a_url_is_a_whole_configuration),
		cmocka_unit_test(a_file_with_databases_beats_the_url),
		cmocka_unit_test(a_bad_url_is_refused_without_its_password),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

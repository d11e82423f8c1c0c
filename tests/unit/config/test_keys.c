/* The main section's values, defaults and classes, and deriving snapshots. */
#include "config/keys.h"
#include "loading.h"

static void each_section_name_has_its_defaults(void **state)
{
	const struct config *config = load("[pgencore]");

	(void)state;
	assert_int_equal(config->pool_mode, POOL_TRANSACTION);
	assert_int_equal(config->auth_type, AUTH_TYPE_SCRAM);
	assert_string_equal(config->listen_addr, "127.0.0.1");
	assert_int_equal(config->max_client_conn, 10000);
	assert_int_equal(config->server_login_retry, SECONDS(1));

	config = load("[pgencore]\nworkers = 2\n[pgbouncer]");
	assert_int_equal(config->pool_mode, POOL_SESSION);
	assert_int_equal(config->auth_type, AUTH_TYPE_MD5);
	assert_string_equal(config->listen_addr, "");
	assert_int_equal(config->max_client_conn, 100);
	assert_int_equal(config->max_prepared_statements, 200);
	assert_int_equal(config->retry, RETRY_VERIFIED);
	assert_int_equal(config->workers, 2);
}

static void set_again(void *text, const struct config_row *row)
{
	if (strcmp(row->key, "conffile") != 0)
		assert_string_equal(row->value, row->default_value);
	buf_printf(text, "%s = %s\n", row->key, row->value);
}

static void every_default_can_be_written_back(void **state)
{
	static const char *const headers[] = { "[pgencore]\n", "[pgbouncer]\n" };

	(void)state;
	for (size_t at = 0; at < COUNT_OF(headers); at++) {
		struct buf first = { 0 }, second = { 0 };

		buf_append_text(&first, headers[at]);
		buf_append_text(&second, headers[at]);
		config_each_row(load(headers[at]), set_again, &first);
		config_each_row(load(buf_string(&first)), set_again, &second);
		assert_string_equal(buf_string(&first), buf_string(&second));
		buf_release(&first);
		buf_release(&second);
	}
}

static void values_take_units_and_words(void **state)
{
	static const char *const cases[][3] = {
		{ "query_timeout", "1.5", "1.5" },
		{ "query_timeout", "0.29", "0.29" },
		{ "query_timeout", "500ms", "0.5" },
		{ "query_timeout", "2 MIN", "120" },
		{ "query_timeout", "1d", "86400" },
		{ "query_timeout", "1us", "0.000001" },
		{ "tcp_user_timeout", "1500", "1500" },
		{ "tcp_user_timeout", "2s", "2000" },
		{ "retry_max_bytes", "1.5kB", "1536" },
		{ "max_packet_size", "2GB", "2147483648" },
		{ "log_connections", "Off", "0" },
		{ "tcp_defer_accept", "45", "1" },
		{ "unix_socket_mode", "0660", "0660" },
		{ "unix_socket_mode", "511", "0777" },
		{ "auth_type", "SCRAM_SHA_256", "scram-sha-256" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		char *text = xasprintf("[pgencore]\n%s = %s", cases[at][0], cases[at][1]);
		char *shown = field_show(field_find(main_keys, cases[at][0]), load(text));

		assert_string_equal(shown, cases[at][2]);
		free(shown);
		free(text);
	}
	assert_int_equal(load("[pgencore]\ntcp_user_timeout = 3")->tcp_user_timeout, 3000);
}

static void bad_values_are_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "listen_port = 65536", "from 1 to 65535" },
		{ "listen_port =", "from 1 to 65535" },
		{ "default_pool_size = -1", "a whole number" },
		{ "default_pool_size = 1,000", "a whole number" },
		{ "default_pool_size = 010", "no leading zero" },
		{ "default_pool_size = 99999999999999999999", "a whole number" },
		{ "query_timeout = 1,5", "a duration" },
		{ "query_timeout = 5 weeks", "a duration" },
		{ "query_timeout = 0.0000001", "a duration" },
		{ "query_timeout = 99999999999999d", "a duration" },
		{ "retry_timeout = 0", "a duration above zero" },
		{ "retry_max_bytes = 2GB", "1 to 1073741824 bytes" },
		{ "unix_socket_mode = 777", "a leading zero" },
		{ "syslog = maybe", "on or off" },
		{ "retry = on", "one of off, unseen, verified" },
		{ "listen_addr = localhost:6432", "no port" },
		{ "ignore_startup_parameters = a ; b", "a comment needs" },
		{ "metrics_listen = 9127", "expected host:port" },
		{ "proxy_protocol_networks = 10.0.0.0/33", "expected networks" },
		{ "client_tls_protocols = sslv3", "expected secure" },
		{ "auth_type = hba", "needs auth_hba_file" },
		{ "auth_type = cert", "needs client_tls_sslmode" },
		{ "client_tls_sslmode = require", "needs client_tls_cert_file" },
		{ "server_tls_cert_file = a", "needs server_tls_key_file" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		char *text = xasprintf("[pgencore]\n%s", cases[at][0]);
		const char *error = refusal(text);

		assert_contains(error, "test.ini:2: ");
		assert_contains(error, cases[at][1]);
		free(text);
	}
}

static void what_is_not_built_is_refused_unless_empty(void **state)
{
	(void)state;
	assert_string_equal(refusal("[pgbouncer]\nauth_type = pam"),
	                    "test.ini:2: auth_type = pam is not built yet");
	assert_string_equal(refusal("[pgbouncer]\nauth_ldap_options = ldapbindpasswd=x"),
	                    "test.ini:2: auth_ldap_options is not built yet; leave it out");
	assert_int_equal(load("[pgbouncer]\nauth_ldap_options =\nserver_tls_sslmode = disable")
	                         ->server_tls_sslmode,
	                 SSLMODE_DISABLE);
}

static void what_is_not_needed_gets_one_note(void **state)
{
	(void)state;
	assert_string_equal(notes_of(load("[pgbouncer]\npkt_buf = 8192\n[databases]\na =")),
	                    "test.ini:2: pkt_buf is not needed here and has no effect. "
	                    "Buffers size themselves.\n");
}

static void a_derived_snapshot_outlives_its_source(void **state)
{
	char *error;
	const struct config *first = load("[databases]\nshop = host=h\n[pgencore]\nworkers = 2");
	struct config *second = config_with(first, "Default_Pool_Size", "5", &error);
	struct config *third = config_with(second, "logfile", "x.log", &error);

	(void)state;
	assert_int_equal(first->default_pool_size, 20);
	assert_string_equal(second->logfile, "");
	config_release(second);
	load("");
	assert_int_equal(third->default_pool_size, 5);
	assert_int_equal(third->workers, 2);
	assert_string_equal(config_log_options(third).file, "x.log");
	assert_string_equal(config_find_database(third, "shop")->host, "h");
	config_release(third);
}

static void a_change_is_checked_like_a_file(void **state)
{
	static const char *const cases[][3] = {
		{ "listen_port", "1", "cannot change without a restart" },
		{ "pool_mod", "session", "did you mean" },
		{ "pool_mode", "fast", "expected one of" },
		{ "auth_type", "ldap", "not built yet" },
	};
	const struct config *config = load("");
	char *error;

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		assert_null(config_with(config, cases[at][0], cases[at][1], &error));
		assert_contains(error, cases[at][2]);
		free(error);
	}
}

static void a_reload_keeps_what_is_fixed(void **state)
{
	struct config *running = config_retain(load("[pgencore]\nlisten_port = 1"));
	struct config *fresh =
		config_retain(load("[pgencore]\nlisten_port = 2\nlisten_addr = *\nretry = off"));

	(void)state;
	assert_int_equal(config_keep_fixed(fresh, running), 2);
	config_release(running);
	assert_int_equal(fresh->listen_port, 1);
	assert_string_equal(fresh->listen_addr, "127.0.0.1");
	assert_int_equal(fresh->retry, RETRY_OFF);
	assert_contains(notes_of(fresh), "listen_port stays \"1\"; \"2\" needs a restart");
	config_release(fresh);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_section_name_has_its_defaults),
		cmocka_unit_test(every_default_can_be_written_back),
		cmocka_unit_test(values_take_units_and_words),
		cmocka_unit_test(bad_values_are_refused),
		cmocka_unit_test(what_is_not_built_is_refused_unless_empty),
		cmocka_unit_test(what_is_not_needed_gets_one_note),
		cmocka_unit_test(a_derived_snapshot_outlives_its_source),
		cmocka_unit_test(a_change_is_checked_like_a_file),
		cmocka_unit_test(a_reload_keeps_what_is_fixed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

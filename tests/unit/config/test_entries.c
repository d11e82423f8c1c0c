/* [databases], [users] and [peers], what they resolve to, and `options`. */
#include <limits.h>

#include "loading.h"

static void collect(void *text, const char *name, const char *value)
{
	buf_printf(text, "%s=%s|", name, value);
}

static void parameters_and_names_take_quotes(void **state)
{
	const struct config *config = load(
		"[databases]\n\"a =\"\"b\" = HOST = h password='x'' ;y\\' user=a\\b dbname=''");
	const struct config_database *entry = config_find_database(config, "a =\"b");

	(void)state;
	assert_string_equal(entry->host, "h");
	assert_string_equal(entry->password, "x' ;y\\");
	assert_string_equal(entry->user, "a\\b");
	assert_string_equal(entry->dbname, "a =\"b");
}

static void hosts_take_one_port_or_one_each(void **state)
{
	const struct config *config = load("[databases]\na = host='h, ::1' port=7\n"
	                                   "b = host=/run,@x port=1,2\nc =\n"
	                                   "[pgbouncer]\nunix_socket_dir = /sockets");

	(void)state;
	assert_int_equal(config->databases[0]->host_count, 2);
	assert_string_equal(config->databases[0]->hosts[1].name, "::1");
	assert_int_equal(config->databases[0]->hosts[1].port, 7);
	assert_int_equal(config->databases[1]->hosts[0].port, 1);
	assert_int_equal(config->databases[1]->hosts[1].port, 2);
	assert_string_equal(config->databases[2]->hosts[0].name, "/sockets");
	assert_int_equal(config->databases[2]->hosts[0].port, 5432);
}

static void bad_entries_are_refused_without_their_password(void **state)
{
	static const char *const cases[][2] = {
		{ "[databases]\npgbouncer = host=h", "reserved for the console" },
		{ "[databases]\npgencore = host=h", "reserved for the console" },
		{ "[databases]\na = host=a,b port=1,2,3", "3 ports do not match 2 hosts" },
		{ "[databases]\na = host=h:5432", "no port" },
		{ "[databases]\na = host=a,,b", "invalid value for host" },
		{ "[databases]\na = port=0", "a port from 1" },
		{ "[databases]\na = hots=h", "did you mean \"host\"?" },
		{ "[databases]\na = password=my secret", "needs single quotes" },
		{ "[databases]\na = password=my secret=1", "needs single quotes" },
		{ "[databases]\na = password='secret", "no closing quote" },
		{ "[databases]\na = password='my\\'secret'", "write '' for a quote" },
		{ "[databases]\na = user= password=secret", "user has no value" },
		{ "[databases]\na = postgres://u:secret@h/d", "not a URL" },
		{ "[databases]\na = host=h ; old", "a comment needs" },
		{ "[databases]\na = options='-B 5'", "unsupported word \"-B\"" },
		{ "[users]\nu = isolation=snapshot", "one of read uncommitted" },
		{ "[users]\nu = host=h", "unknown parameter \"host\"" },
		{ "[peers]\n0 = host=h", "from 1 to 16383" },
		{ "[peers]\n1 = port=1", "needs a host" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		const char *error = refusal(cases[at][0]);

		assert_contains(error, "test.ini:2: ");
		assert_contains(error, cases[at][1]);
		assert_null(strstr(error, "secret"));
	}
}

static void the_fallback_serves_other_names_but_not_the_console(void **state)
{
	const struct config *config = load("[databases]\nshop = host=a\n* = host=b");

	(void)state;
	assert_false(config_find_database(config, "shop")->is_fallback);
	assert_true(config_find_database(config, "Shop")->is_fallback);
	assert_string_equal(config_find_database(config, "other")->dbname, "");
	assert_null(config_find_database(config, "pgbouncer"));
	assert_null(config_find_database(load("[databases]\nshop ="), "other"));
}

static void a_later_entry_replaces_an_earlier_one(void **state)
{
	const struct config *config = load("[databases]\na = user=x\nb =\na = host=new\n"
	                                   "[users]\nu = pool_size=1\nu = pool_size=2");

	(void)state;
	assert_int_equal(config->database_count, 2);
	assert_ptr_equal(config_find_database(config, "a"), config->databases[0]);
	assert_string_equal(config->databases[0]->user, "");
	assert_int_equal(config_find_user(config, "u")->pool.pool_size, 2);
	assert_contains(notes_of(config), "test.ini:4: \"a\" replaces an earlier entry");
}

static void the_user_beats_the_database_which_beats_the_global(void **state)
{
	const struct config *config =
		load("[pgencore]\nquery_timeout = 9\nmax_db_connections = 50\nmin_pool_size = 4\n"
	             "[databases]\nplain =\n"
	             "shop = pool_size=15 pool_mode=session reserve_pool=2 max_db_connections=0 "
	             "retry=unseen server_lifetime=1min\n"
	             "[users]\nbob = pool_size=3 query_timeout=0 retry=off max_user_connections=7\n"
	             "eve = pool_size=0\nkim = max_pinned_backends=2");
	const struct config_database *shop = config->databases[1];
	struct pool_options plain = config_pool_options(config, config->databases[0], "ann");
	struct pool_options ann = config_pool_options(config, shop, "ann");
	struct pool_options bob = config_pool_options(config, shop, "bob");

	(void)state;
	assert_int_equal(plain.pool_mode, POOL_TRANSACTION);
	assert_int_equal(plain.max_db_connections, 50);
	assert_int_equal(plain.max_pinned_backends, 18);
	assert_int_equal(ann.max_db_connections, 0);
	assert_int_equal(ann.max_pinned_backends, 14);
	assert_int_equal(ann.query_timeout, SECONDS(9));
	assert_int_equal(ann.retry, RETRY_UNSEEN);
	assert_int_equal(bob.pool_mode, POOL_SESSION);
	assert_int_equal(bob.pool_size, 3);
	assert_int_equal(bob.min_pool_size, 3);
	assert_int_equal(bob.reserve_pool_size, 2);
	assert_int_equal(bob.query_timeout, 0);
	assert_int_equal(bob.retry, RETRY_OFF);
	assert_int_equal(bob.max_user_connections, 7);
	assert_int_equal(bob.server_lifetime, SECONDS(60));
	assert_int_equal(config_pool_options(config, shop, "eve").max_pinned_backends, INT_MAX);
	assert_int_equal(config_pool_options(config, shop, "kim").max_pinned_backends, 2);
}

static void defaults_come_in_rising_priority(void **state)
{
	const struct config *config = load(
		"[databases]\na = isolation=repeatable-read options='-c x=a\\ b' timezone=UTC\n"
		"[users]\nu = isolation='Read Committed' options=--x=2");
	struct buf seen = { 0 };

	(void)state;
	config_each_default(config, config->databases[0], "u", collect, &seen);
	assert_string_equal(buf_string(&seen),
	                    "timezone=UTC|x=a b|default_transaction_isolation=repeatable read|"
	                    "x=2|default_transaction_isolation=read committed|");
	buf_release(&seen);
}

static void only_the_target_makes_entries_differ(void **state)
{
	static const char *const others[] = { "host=g", "host=h,g",   "port=1",         "dbname=e",
		                              "user=u", "password=p", "connect_query=q" };
	const struct config *config =
		load("[databases]\nd = host=h\nb = host=h port=5432 dbname=d pool_size=1");

	(void)state;
	assert_true(config_same_target(config->databases[0], config->databases[1]));
	for (size_t at = 0; at < COUNT_OF(others); at++) {
		char *text =
			xasprintf("[databases]\nd = host=h\nb = host=h dbname=d %s", others[at]);

		config = load(text);
		assert_false(config_same_target(config->databases[0], config->databases[1]));
		free(text);
	}
}

static void options_split_as_on_the_server(void **state)
{
	static const char *const cases[][2] = {
		{ " \t", "" },
		{ "-c a=1 -cb=2\n--c-d=e-f", "a=1|b=2|c_d=e-f|" },
		{ "-c a=x\\ y\\\\z -c b==", "a=x y\\z|b==|" },
		{ "-c a= -c b='q'\\", "a=|b='q'|" },
	};
	static const char *const bad[] = { "-c", "-c a", "--", "--=1", "a=1", "-c a=1 -e", "\\" };
	struct buf seen = { 0 };
	char *error;

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++) {
		assert_true(options_parse(span_of(cases[at][0]), collect, &seen, &error));
		assert_string_equal(buf_string(&seen), cases[at][1]);
		buf_release(&seen);
	}
	for (size_t at = 0; at < COUNT_OF(bad); at++) {
		assert_false(options_parse(span_of(bad[at]), collect, &seen, &error));
		assert_int_equal(buf_len(&seen), 0);
		assert_contains(error, "options");
		free(error);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(parameters_and_names_take_quotes),
		cmocka_unit_test(hosts_take_one_port_or_one_each),
		cmocka_unit_test(bad_entries_are_refused_without_their_password),
		cmocka_unit_test(the_fallback_serves_other_names_but_not_the_console),
		cmocka_unit_test(a_later_entry_replaces_an_earlier_one),
		cmocka_unit_test(the_user_beats_the_database_which_beats_the_global),
		cmocka_unit_test(defaults_come_in_rising_priority),
		cmocka_unit_test(only_the_target_makes_entries_differ),
		cmocka_unit_test(options_split_as_on_the_server),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

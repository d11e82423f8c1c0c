#include "../support.h"
#include "net/socket.h"

static void assert_text(const struct address *address, const char *expected)
{
	struct address_text text = address_text(address);

	assert_string_equal(text.text, expected);
}

static void ip_addresses_are_parsed_compared_and_shown(void **state)
{
	struct address a, b;

	(void)state;
	assert_true(address_from_ip(&a, "127.0.0.1", 5432));
	assert_text(&a, "127.0.0.1:5432");
	assert_true(address_from_ip(&b, "::1", 65535));
	assert_text(&b, "[::1]:65535");
	assert_false(address_same_host(&a, &b));
	assert_true(address_from_ip(&b, "127.0.0.1", 1));
	assert_true(address_same_host(&a, &b));
	assert_true(address_from_ip(&b, "127.0.0.2", 5432));
	assert_false(address_same_host(&a, &b));
	assert_false(address_from_ip(&a, "db.test", 1));
	assert_text(&a, "unknown");
}

static void sockets_are_named_as_postgresql_names_them(void **state)
{
	struct address address;
	char long_dir[100] = { 0 };

	(void)state;
	assert_true(address_from_socket_dir(&address, "/run/db", 6432));
	assert_text(&address, "/run/db/.s.PGSQL.6432");
	assert_true(address_from_socket_dir(&address, "@db", 1));
	assert_text(&address, "@db/.s.PGSQL.1");
	assert_int_equal(address_len(&address), sizeof(sa_family_t) + strlen("@db/.s.PGSQL.1"));
	memset(long_dir, '/', sizeof(long_dir) - 1);
	assert_false(address_from_socket_dir(&address, long_dir, 6432));
}

static void a_refused_option_is_reported(void **state)
{
	(void)state;
	assert_int_equal(
		socket_open(AF_INET, &(struct socket_options){ .keepalive = true, .keepcnt = -1 }),
		-1);
	assert_int_equal(errno, EINVAL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ip_addresses_are_parsed_compared_and_shown),
		cmocka_unit_test(sockets_are_named_as_postgresql_names_them),
		cmocka_unit_test(a_refused_option_is_reported),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

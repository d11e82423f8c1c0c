/* Reading and matching HBA rules and user maps. */
#include "../support.h"
#include "base/mem.h"
#include "hba/hba.h"

static struct rule_source text_source(const char *text)
{
	return (struct rule_source){ "f", span_of(text) };
}

static struct hba *read_rules(struct rule_source source)
{
	char *error = NULL;
	struct hba *hba = hba_read(source, &error);

	if (!hba)
		fail_msg("%s", error);
	return hba;
}

static const char *place_for(const struct hba *hba, const char *database, const char *user,
                             const char *host)
{
	struct address peer;

	assert_true(address_from_ip(&peer, host, 1));

	const struct hba_requirement *demand =
		hba_match(hba, &(struct hba_login){ database, user, .peer = &peer });
	return demand ? demand->place : "none";
}

static void assert_error(char *error, const char *part)
{
	if (!error || !strstr(error, part))
		fail_msg("expected \"%s\" in: %s", part, error ? error : "no error");
	free(error);
}

static void the_first_matching_line_wins(void **state)
{
	struct hba *hba = read_rules(text_source("\xef\xbb\xbf# no continuation \\ \r\n"
	                                         "host a \"x \"\"#,y\" 10.0.0.0/9 md5\r\n"
	                                         "host a,\\\r\n b\\\n\tu 10.0.0.1 255.0.0.255 md5\n"
	                                         "host /^t[0-9]+$ \"all\" 2001:db8::/33 md5\n"
	                                         "host sameuser all 0.0.0.0/0 reject # why"));

	(void)state;
	assert_string_equal(place_for(hba, "a", "x \"#,y", "10.127.0.1"), "f:2");
	assert_string_equal(place_for(hba, "a", "x \"#,y", "10.128.0.1"), "none");
	assert_string_equal(place_for(hba, "b", "u", "10.5.5.1"), "f:3");
	assert_string_equal(place_for(hba, "b", "u", "::ffff:10.5.5.1"), "f:3");
	assert_string_equal(place_for(hba, "b", "u", "10.5.5.2"), "none");
	assert_string_equal(place_for(hba, "t12", "all", "2001:db8:7fff::1"), "f:6");
	assert_string_equal(place_for(hba, "t12", "all", "2001:db8:8000::1"), "none");
	assert_string_equal(place_for(hba, "t12", "u", "2001:db8::1"), "none");
	assert_string_equal(place_for(hba, "u", "u", "1.2.3.4"), "f:7");
	assert_string_equal(place_for(hba, "u", "u", "::1"), "none");
	hba_free(hba);
}

static void what_cannot_be_honoured_is_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "host all +g all md5", "\"+g\" is not supported" },
		{ "host samerole all all md5", "\"samerole\" is not" },
		{ "host all all samenet md5", "address \"samenet\"" },
		{ "host all all db.example md5", "address \"db.example\"" },
		{ "host all all 10.0.0.0/33 md5", "address" },
		{ "host all all 10.0.0.0/ md5", "address" },
		{ "host all all 10.0.0.0 md5", "is no netmask" },
		{ "host all all ::1 255.0.0.0 md5", "is no netmask" },
		{ "host all all all ldap", "method \"ldap\"" },
		{ "host all all all peer", "only for local" },
		{ "host all all all cert", "only for hostssl" },
		{ "host all all all md5 map=m", "map is only" },
		{ "host all all all md5 clientcert=verify-ca", "only for hostssl" },
		{ "hostssl all all all cert clientcert=verify-ca", "is not supported here" },
		{ "host all all all md5,trust", "expected one value" },
		{ "hostgssenc all all all md5", "connection type" },
		{ "local all all", "ends before the method" },
		{ "local all \"all trust", "quote is not closed" },
		{ "local all \u201cbob\u201d reject", "curly quote" },
		{ "local all b\xe9 reject", "not in UTF-8" },
		{ "local all /\\d reject", "escapes" },
		{ "local all /( reject", "not well formed" },
		{ "local all @names trust", "no other file" },
		{ "include more", "no other file" },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		char *text = xasprintf("local all all trust\n%s\n", cases[i][0]), *error = NULL;

		assert_null(hba_read(text_source(text), &error));
		assert_memory_equal(error, "f:2: ", 5);
		assert_error(error, cases[i][1]);
		free(text);
	}
}

static void files_name_other_files(void **state)
{
	char *folder = make_folder(), *path = xasprintf("%s/hba", folder), *error = NULL;

	(void)state;
	write_file(folder, "hba",
	           "include_if_exists absent\nhost all @none all trust\ninclude_dir d\n");
	write_file(folder, "none", "# nobody\n");
	write_file(folder, "d/2.conf", "host all all all reject\n");
	write_file(folder, "d/1.conf", "\nhost all @names all md5\n");
	write_file(folder, "d/names", "ann, bo\n@more\n");
	write_file(folder, "d/more", "cy");

	struct hba *hba = read_rules((struct rule_source){ .path = path });
	assert_non_null(strstr(place_for(hba, "a", "cy", "::1"), "d/1.conf:2"));
	assert_non_null(strstr(place_for(hba, "a", "di", "::1"), "d/2.conf:1"));
	hba_free(hba);

	write_file(folder, "d/more", "@names");
	assert_null(hba_read((struct rule_source){ .path = path }, &error));
	assert_error(error, "too deeply");
	free(path);
	remove_folder(folder);
}

static void maps_say_who_may_be_whom(void **state)
{
	char *error = NULL;
	struct ident *ident = ident_read(text_source("m ann app\nm root all\nm bo \"all\"\n"
	                                             "m /^(.*)@x\\.org$ u_\\1\nm cy /^ro_\n"
	                                             "n /^(.*)$ \\1\n"),
	                                 &error);

	(void)state;
	assert_true(ident_allows(ident, "m", "ann", "app"));
	assert_false(ident_allows(ident, "m", "ann", "ann"));
	assert_false(ident_allows(ident, "n", "ann", "app"));
	assert_true(ident_allows(ident, "m", "root", "anyone"));
	assert_false(ident_allows(ident, "m", "bo", "anyone"));
	assert_true(ident_allows(ident, "m", "di@x.org", "u_di"));
	assert_false(ident_allows(ident, "m", "di@xyorg", "u_di"));
	assert_true(ident_allows(ident, "m", "cy", "ro_shop"));
	assert_false(ident_allows(ident, "n", "all", "app"));
	assert_true(ident_allows(NULL, NULL, "ann", "ann"));
	assert_false(ident_allows(ident, NULL, "ann", "app"));

	struct hba *hba = read_rules(text_source("hostssl all all all cert map=m"));
	assert_null(hba_check(hba, ident, true));
	assert_error(hba_check(hba, NULL, true), "f:1: auth_ident_file has no map");
	assert_error(hba_check(hba, ident, false), "f:1: certificates need");
	hba_free(hba);
	ident_free(ident);

	assert_null(ident_read(text_source("m ann +staff"), &error));
	assert_error(error, "f:1: \"+staff\"");
	assert_null(ident_read(text_source("m /a \\1"), &error));
	assert_error(error, "needs parentheses");
	assert_null(ident_read(text_source("m CN=a,O=b app"), &error));
	assert_error(error, "in quotes");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_first_matching_line_wins),
		cmocka_unit_test(what_cannot_be_honoured_is_refused),
		cmocka_unit_test(files_name_other_files),
		cmocka_unit_test(maps_say_who_may_be_whom),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

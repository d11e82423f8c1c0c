/* Reading and reloading auth_file. */
#include "../unit.h"
#include "auth/secret_keys.h"
#include "auth/userlist.h"

#define KEY "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define VERIFIER "SCRAM-SHA-256$4096:AAAA$" KEY ":" KEY

static struct userlist *parse(const char *text)
{
	char *error = NULL;
	struct userlist *list = userlist_parse("users", span_of(text), &error);

	if (!list)
		fail_msg("%s", error);
	return list;
}

static void assert_secret_is(const struct userlist *list, const char *user, const char *text)
{
	assert_non_null(userlist_find(list, user));
	assert_string_equal(secret_text(userlist_find(list, user)).data, text);
}

static void count(const char *user, struct secret *secret, void *total)
{
	*(int *)total += user && secret;
}

static void lines_are_read_as_people_write_them(void **state)
{
	struct userlist *list = parse("\xef\xbb\xbf\"alice\" \"old\"\r\n"
	                              "\n; \"no\" \"one\"\n# a note\n"
	                              "  \"b \"\"o\"\" b\"\t\" p;#\"\"\" \"ignored\n"
	                              "\"empty\" \"\"\n"
	                              "\"alice\" \"new\"");
	int total = 0;

	(void)state;
	assert_secret_is(list, "alice", "new");
	assert_secret_is(list, "b \"o\" b", " p;#\"");
	assert_secret_is(list, "empty", "");
	assert_null(userlist_find(list, "Alice"));
	userlist_each(list, count, &total);
	assert_int_equal(total, 3);
	userlist_unref(list);
}

static void an_error_names_the_line_and_no_secret(void **state)
{
	static const char *const cases[][2] = {
		{ "\nalice hunter2", "users:2: expected \"user\"" },
		{ "\"alice hunter2", "users:1: the user name has no closing" },
		{ "\"a\" \"b\"\n\"alice\" hunter2", "users:2: expected a space" },
		{ "\"alice\"", "users:1: expected a space" },
		{ "\"alice\" \"hunter2\"\"\n\"", "users:1: the password has no closing" },
	};
	char *error;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_null(userlist_parse("users", span_of(cases[i][0]), &error));
		assert_true(span_starts_with(span_of(error), cases[i][1]));
		assert_null(strstr(error, "hunter2"));
		free(error);
	}
	assert_null(userlist_load("no-such-folder/users", &error));
	assert_non_null(strstr(error, "no-such-folder/users"));
	free(error);
}

static void a_reload_keeps_unchanged_secrets(void **state)
{
	struct userlist *old =
		parse("\"same\" \"" VERIFIER "\"\n\"changed\" \"a\"\n\"gone\" \"a\"");
	struct userlist *list = parse("\"same\" \"" VERIFIER "\"\n\"changed\" \"b\"");
	struct secret *extra = secret_from_password(span_of("c"));

	(void)state;
	assert_int_equal(userlist_usual_kind(list), SECRET_SCRAM);
	userlist_add(list, "extra", extra);
	secret_unref(extra);
	assert_int_equal(userlist_usual_kind(list), SECRET_PLAIN);

	userlist_inherit(list, old);
	assert_ptr_equal(userlist_find(list, "same"), userlist_find(old, "same"));
	userlist_unref(old);
	userlist_unref(userlist_ref(list));
	assert_secret_is(list, "same", VERIFIER);
	assert_secret_is(list, "changed", "b");
	assert_secret_is(list, "extra", "c");
	assert_null(userlist_find(list, "gone"));
	userlist_unref(list);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(lines_are_read_as_people_write_them),
		cmocka_unit_test(an_error_names_the_line_and_no_secret),
		cmocka_unit_test(a_reload_keeps_unchanged_secrets),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

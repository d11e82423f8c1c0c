/* The file's syntax, however it was saved. */
#include "config/textfile.h"
#include "loading.h"

#define BYTES(literal) ((struct span){ literal, sizeof(literal) - 1 })

/* Only Debian's inih has these switches. */
extern int ini_max_line __attribute__((weak));
extern bool ini_allow_multiline __attribute__((weak));
extern bool ini_allow_inline_comments __attribute__((weak));

static void every_way_of_saving_reads_alike(void **state)
{
	static const char *const files[] = {
		"[pgencore]\nlisten_port = 7\nserver_reset_query = a ; b # c\n",
		"\xef\xbb\xbf[pgencore]\r\nlisten_port = 7\r\nserver_reset_query = a ; b # c\r\n",
		"[pgencore]\rlisten_port = 7\rserver_reset_query = a ; b # c",
		"  [ PgEncore ] ; main\n\tLISTEN_PORT=7  \n    Server_Reset_Query\t=\ta ; b # c \n",
		"; caf\xe9\n\n[pgencore]\n # note\nlisten_port=7\n\nserver_reset_query=a ; b # c",
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(files); at++) {
		const struct config *config = load(files[at]);

		assert_int_equal(config->listen_port, 7);
		assert_string_equal(config->server_reset_query, "a ; b # c");
	}
}

static void inih_switches_change_nothing(void **state)
{
	if (!&ini_max_line)
		skip();
	for (int on = 0; on <= 1; on++) {
		ini_allow_multiline = ini_allow_inline_comments = on;
		ini_max_line = on ? 200 : 65536;
		every_way_of_saving_reads_alike(state);
	}
}

static void a_long_line_is_kept_whole(void **state)
{
	char *text = xasprintf("[pgencore]\nserver_reset_query = %0100000d\nlisten_port = 7", 1);
	const struct config *config = load(text);

	(void)state;
	assert_int_equal(strlen(config->server_reset_query), 100000);
	assert_int_equal(config->listen_port, 7);
	free(text);
}

static void other_encodings_are_named(void **state)
{
	const struct {
		struct span bytes;
		const char *error;
	} cases[] = {
		{ BYTES("\xff\xfe[\0p\0"), "f:1: the file is in UTF-16" },
		{ BYTES("\xfe\xff\0[\0p"), "f:1: the file is in UTF-16" },
		{ BYTES("[\0p\0g\0"), "f:1: the file is in UTF-16" },
		{ BYTES("\xff\xfe\0\0[\0\0\0"), "f:1: the file is in UTF-32" },
		{ BYTES("[users]\r\n\r\na\0 = \n"), "f:3: the line holds a NUL byte" },
		{ BYTES("[databases]\na = password=caf\xe9"), "f:2: the line is not in UTF-8" },
		{ BYTES("[databases]\na\xc2\xa0= host=h"), "f:2: the line holds a no-break" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++)
		assert_contains(refusal_of((struct config_source){ "f", cases[at].bytes, NULL }),
		                cases[at].error);
}

static void errors_give_file_line_and_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "listen_port = 1", "test.ini:1: a section's header" },
		{ "\n[database]", "test.ini:2: unknown section [database]" },
		{ "[pgencore", "test.ini:1: expected a section's name" },
		{ "[pgencore] workers = 1", "test.ini:1: a section's header needs a line" },
		{ "[pgencore]\nworkers: 1", "test.ini:2: expected name = value" },
		{ "[pgencore]\n= 1", "test.ini:2: expected name = value" },
		{ "[pgencore]\nserver_reset_query = a\n  b", "test.ini:3: expected name = value" },
		{ "[databases]\n\"a = host=h", "test.ini:2: the quoted name has no closing" },
		{ "[pgencore]\npool_mod = session",
		  "test.ini:2: unknown key \"pool_mod\"; did you mean \"pool_mode\"?" },
		{ "[pgencore]\npool_size = 1", "did you mean \"default_pool_size\"?" },
		{ "[pgencore]\nworkers = 2 ; two", "a comment needs a line of its own" },
		{ "[pgencore]\nserver_reset_query = 'RESET ALL'", "without quotes" },
		{ "%include other.ini", "test.ini:1: %include works only in a file" },
	};

	(void)state;
	for (size_t at = 0; at < COUNT_OF(cases); at++)
		assert_contains(refusal(cases[at][0]), cases[at][1]);
	assert_string_equal(refusal("[pgencore]\nzebra = 1"), "test.ini:2: unknown key \"zebra\"");
	assert_contains(refusal_of((struct config_source){ .path = "/nonexistent/a.ini" }),
	                "/nonexistent/a.ini: cannot read the file: No such file");
}

static void an_include_stands_for_its_lines(void **state)
{
	const char *inner = temporary_file("listen_port = 7\nworkers = 1\n[databases]");
	char *text = xasprintf("[pgencore]\nworkers = 3\n%%include %s\nshop = host=h\n", inner);
	struct config_source outer = { .path = temporary_file(text) };
	const struct config *config = load_source(outer);

	(void)state;
	assert_int_equal(config->listen_port, 7);
	assert_int_equal(config->workers, 1);
	assert_non_null(config_find_database(config, "shop"));
	assert_string_equal(config->conffile, outer.path);
	assert_contains(notes_of(config), ":2: workers replaces the value from");
	free(text);

	rewrite_file(inner, "\n\nworkers = many");
	text = xasprintf("%s:3: invalid value \"many\"", inner);
	assert_contains(refusal_of(outer), text);
	free(text);
}

static void an_include_loop_is_refused(void **state)
{
	struct config_source source = { .path = temporary_file("") };
	char *text = xasprintf("%%include %s", source.path);

	(void)state;
	rewrite_file(source.path, text);
	assert_contains(refusal_of(source), ":1: %include loop");
	free(text);
}

static void lines_are_numbered_and_trimmed(void **state)
{
	struct textfile file;
	char *error;

	(void)state;
	assert_true(textfile_from(&file, "f", BYTES(" a \r\n\r\tb c"), &error));
	assert_string_equal(textfile_next(&file), "a");
	assert_string_equal(textfile_next(&file), "");
	assert_string_equal(textfile_next(&file), "b c");
	assert_null(textfile_next(&file));
	error = textfile_error(&file, "bad %d", 1);
	assert_string_equal(error, "f:3: bad 1");
	free(error);
	textfile_close(&file);
}

static void damaged_files_load_or_name_a_line(void **state)
{
	static const char sample[] =
		"[databases]\n\"a b\" = host=h,::1 port=1,2 password='x''y' options='-c a=b'\n"
		"[users]\nu = isolation=serializable query_timeout=1.5s\n"
		"[pgbouncer]\nunix_socket_mode = 0700\nretry_max_bytes = 1kB\n"
		"metrics_listen = [::1]:1\nmetrics_listen =\n";
	static const char marks[] = "\n\r \t'\"=,[]\\;#%-.:0\xff";
	unsigned seed = 1, loaded = 0;

	(void)state;
	for (int round = 0; round < 5000; round++) {
		char *text = xstrdup(sample), *error = NULL;

		for (int edit = 0; edit <= round % 3; edit++)
			text[rand_r(&seed) % strlen(sample)] = marks[rand_r(&seed) % strlen(marks)];

		struct config_source source = { "f", span_of(text), NULL };
		struct config *config = config_load_from(&source, &error);
		assert_true(config ? !error : span_starts_with(span_of(error), "f:"));
		loaded += config != NULL;
		config_release(config);
		free(error);
		free(text);
	}
	assert_in_range(loaded, 1, 4999);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_way_of_saving_reads_alike),
		cmocka_unit_test(inih_switches_change_nothing),
		cmocka_unit_test(a_long_line_is_kept_whole),
		cmocka_unit_test(other_encodings_are_named),
		cmocka_unit_test(errors_give_file_line_and_cause),
		cmocka_unit_test(an_include_stands_for_its_lines),
		cmocka_unit_test(an_include_loop_is_refused),
		cmocka_unit_test(lines_are_numbered_and_trimmed),
		cmocka_unit_test(damaged_files_load_or_name_a_line),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

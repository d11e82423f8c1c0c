#include <stdlib.h>

#include "../unit.h"
#include "samples.h"

static const struct sample *const tables[] = { command_samples, setting_samples, call_samples };
static const struct sql_dialect standard = { .encoding = SQL_ENCODING_SAFE };

static void write_argument(struct buf *out, struct sql_argument argument)
{
	if (argument.parameter)
		buf_printf(out, "$%u", argument.parameter);
	else
		buf_append_text(out, argument.text ? argument.text : "?");
}

static void write_gap(struct buf *out)
{
	if (buf_len(out) > 0)
		buf_append_byte(out, ' ');
}

static void write_name(void *out, const struct sql_mention *mention)
{
	write_gap(out);
	write_argument(out, mention->name);
}

static void write_mention(void *out, const struct sql_mention *mention)
{
	write_name(out, mention);
	if (mention->kind != SQL_MENTION_SETTING) {
		buf_append_text(out, "()");
		return;
	}
	buf_append_text(out, mention->resets ? "=<reset>" : "=");
	if (!mention->resets)
		write_argument(out, mention->value);
	buf_append_byte(out, '/');
	write_argument(out, mention->local);
}

/* The facts of text that is one statement. `details` is in the form that samples.h describes. */
static struct sql_statement describe(const char *text, struct buf *details)
{
	struct sql_scanner scanner = { span_of(text), standard, write_mention, details, .at = 0 };
	struct sql_statement statement;
	buf_clear(details);
	assert_true(sql_next_statement(&scanner, &statement));
	assert_false(sql_has_more(&scanner));
	if (statement.name[0]) {
		write_gap(details);
		buf_printf(details, "@%s", statement.name);
	}
	struct sql_modes modes = statement.modes;
	if (modes.isolation || modes.read_only || modes.deferrable)
		buf_printf(details, "#%d%d%d", modes.isolation, modes.read_only, modes.deferrable);
	return statement;
}

static struct sql_statement facts_of(const char *text)
{
	struct buf details = { 0 };
	struct sql_statement statement = describe(text, &details);
	buf_release(&details);
	return statement;
}

static size_t count_statements(struct span text, struct sql_dialect dialect)
{
	struct buf ignored = { 0 };
	struct sql_scanner scanner = { text, dialect, write_mention, &ignored, .at = 0 };
	struct sql_statement statement;
	size_t count = 0;
	for (size_t end = 0; sql_has_more(&scanner); end = statement.end, count++) {
		assert_true(sql_next_statement(&scanner, &statement));
		assert_true(end <= statement.start && statement.start < statement.end);
		assert_true(statement.end <= scanner.at && scanner.at <= text.len);
	}
	assert_false(sql_next_statement(&scanner, &statement));
	sql_guess_settings(&scanner);
	buf_clear(&ignored);
	sql_write_shape(&ignored, text, dialect, 20);
	assert_true(buf_len(&ignored) <= 20);
	buf_release(&ignored);
	return count;
}

static void samples_have_their_facts(void **state)
{
	(void)state;
	struct buf details = { 0 };
	int wrong = 0;
	for (size_t i = 0; i < sizeof(tables) / sizeof(tables[0]); i++) {
		for (const struct sample *sample = tables[i]; sample->text; sample++) {
			struct sql_statement found = describe(sample->text, &details);
			if (found.kind == sample->kind && found.flags == sample->flags &&
			    span_is(buf_span(&details), sample->details))
				continue;
			print_error("%s\n  kind %d, flags differ by %#x, details: %s\n",
			            sample->text, found.kind, found.flags ^ sample->flags,
			            buf_string(&details));
			wrong++;
		}
	}
	buf_release(&details);
	assert_int_equal(wrong, 0);
}

/* The copy has no byte to spare, so the sanitizer sees any read past its end. */
static void scan_exact_copy(struct span text, size_t variant)
{
	char *copy = malloc(text.len);
	assert_non_null(copy);
	memcpy(copy, text.data, text.len);
	struct sql_dialect dialect = { variant % (SQL_ENCODING_JOHAB + 1), variant % 2, 0 };
	count_statements((struct span){ copy, text.len }, dialect);
	free(copy);
}

static void samples_may_be_cut_or_damaged_anywhere(void **state)
{
	(void)state;
	static const char damage[] = "'\"\\$();.\x8f\0";
	struct buf text = { 0 };
	size_t variant = 0;
	for (size_t i = 0; i < sizeof(tables) / sizeof(tables[0]); i++) {
		for (const struct sample *sample = tables[i]; sample->text; sample++) {
			struct span whole = span_of(sample->text);
			for (size_t len = 1; len <= whole.len; len++, variant++) {
				scan_exact_copy(span_head(whole, len), 0);
				buf_clear(&text);
				buf_append_span(&text, span_head(whole, len - 1));
				buf_append_byte(&text, damage[variant % sizeof(damage)]);
				scan_exact_copy(buf_span(&text), variant);
				buf_append_span(&text, span_after(whole, len));
				scan_exact_copy(buf_span(&text), variant);
			}
		}
	}
	buf_release(&text);
}

static void repeat(struct buf *out, const char *text, int times)
{
	for (int i = 0; i < times; i++)
		buf_append_text(out, text);
}

static void depth_hides_no_call(void **state)
{
	(void)state;
	static const char *const nests[][2] = {
		{ "(", ")" },          { "set_config('a.b', ", ", true)" },
		{ "+", "" },           { "ARRAY[", "]" },
		{ "CAST(", " AS t)" }, { "(SELECT DISTINCT ON (1) ", ")" },
	};
	struct buf text = { 0 };
	for (size_t i = 0; i < sizeof(nests) / sizeof(nests[0]); i++) {
		buf_clear(&text);
		buf_append_text(&text, "SELECT ");
		repeat(&text, nests[i][0], 50000);
		buf_append_text(&text, "f()");
		repeat(&text, nests[i][1], 50000);
		uint32_t flags = facts_of(buf_string(&text)).flags;
		assert_int_equal(flags & (SQL_CALLS | SQL_UNSURE), SQL_CALLS);
	}
	buf_release(&text);
}

static void a_long_quoted_body_is_read_to_its_end(void **state)
{
	(void)state;
	struct buf text = { 0 };
	buf_append_text(&text, "DO 'BEGIN ");
	repeat(&text, "PERFORM ''a''; ", 1000);
	buf_append_text(&text, "PERFORM setseed(0); END'");
	assert_int_equal(facts_of(buf_string(&text)).flags & (SQL_UNSURE | SQL_LOADS), SQL_LOADS);
	buf_release(&text);
}

static void long_names_are_cut_between_characters(void **state)
{
	(void)state;
	struct buf text = { 0 };
	buf_append_text(&text, "SAVEPOINT ");
	repeat(&text, "\xc3\xa9", 40);
	struct sql_statement statement = facts_of(buf_string(&text));
	assert_int_equal(strlen(statement.name), 62);
	buf_release(&text);
}

static void setting_names_are_known_up_to_255_bytes(void **state)
{
	(void)state;
	struct buf text = { 0 }, details = { 0 };
	for (int dots = 127; dots <= 128; dots++) {
		buf_clear(&text);
		buf_append_text(&text, "SET a");
		repeat(&text, ".a", dots);
		buf_append_text(&text, " = 1");
		describe(buf_string(&text), &details);
		assert_int_equal(strcspn(buf_string(&details), "="), dots == 127 ? 255 : 1);
	}
	buf_release(&text);
	buf_release(&details);
}

static void prepare_says_where_its_statement_starts(void **state)
{
	(void)state;
	const char *text = " PREPARE p (numeric(1)) AS /* c */ SELECT 1 ; ";
	struct sql_statement statement = facts_of(text);
	assert_int_equal(statement.start, 1);
	assert_string_equal(text + statement.body, "SELECT 1 ; ");
	assert_string_equal(text + statement.end, " ; ");
}

static void a_trailing_byte_is_no_backslash(void **state)
{
	(void)state;
	static const struct {
		const char *encoding, *text;
		size_t statements;
	} cases[] = {
		{ "SJIS", "SELECT E'\x95\\'; COMMIT", 2 },
		{ "SHIFT_JIS_2004", "SELECT E'\\\x95\\'; COMMIT", 2 },
		{ "SJIS", "SELECT E'\xb1\\'; COMMIT'", 1 },
		{ "SJIS", "SELECT $\x95\\$;$\x95\\$", 1 },
		{ "SJIS", "SELECT \x95\\$$; SELECT \x95\\$$", 2 },
		{ "GBK", "SELECT E'\xb1\\'; COMMIT", 2 },
		{ "BIG5", "SELECT E'\xb3\\'; COMMIT", 2 },
		{ "GB18030", "SELECT E'\x81\\'; COMMIT", 2 },
		{ "GB18030", "SELECT E'\x81\x30\x81\x30\\'; COMMIT'", 1 },
		{ "LATIN1", "SELECT E'\xb1\\'; COMMIT'", 1 },
	};
	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		struct sql_dialect dialect = { sql_encoding_named(cases[i].encoding), false, 0 };
		assert_int_equal(count_statements(span_of(cases[i].text), dialect),
		                 cases[i].statements);
	}
}

static void backslashes_escape_only_when_the_server_says_so(void **state)
{
	(void)state;
	struct span text = span_of("SELECT 'a\\'; COMMIT --'");
	assert_int_equal(count_statements(text, standard), 2);
	assert_int_equal(count_statements(text, (struct sql_dialect){ .backslash_escapes = true }),
	                 1);
}

static void shape_ignores_values_and_spelling(void **state)
{
	(void)state;
	struct sql_statement one = facts_of("SELECT a FROM t WHERE b IN (1)");
	struct sql_statement list = facts_of("select A /**/ from t where b in ($1, 'x', 3)");
	struct sql_statement other = facts_of("SELECT c FROM t WHERE b IN (1)");
	assert_int_equal(one.shape, list.shape);
	assert_int_not_equal(one.values, list.values);
	assert_int_not_equal(one.shape, other.shape);
	assert_int_equal(one.values, other.values);
}

static uint32_t last_noted_call(const char *text)
{
	return facts_of(text).calls[SQL_NOTED_CALLS - 1];
}

static void every_function_called_shows_in_the_noted_calls(void **state)
{
	(void)state;
	uint32_t five = last_noted_call("SELECT a(), b(), c(), d(), e()");
	assert_int_not_equal(five, last_noted_call("SELECT a(), b(), c(), d()"));
	assert_int_not_equal(five, last_noted_call("SELECT a(), b(), c(), d(), f()"));
	assert_int_equal(five, last_noted_call("SELECT a(), b(), c(), d(), e(), d(), e(), a()"));
	assert_int_equal(five,
	                 last_noted_call("DO $$BEGIN PERFORM a(), b(), c(), d(), e(); END$$"));
}

static void written_shape_holds_no_data(void **state)
{
	(void)state;
	struct buf out = { 0 };
	sql_write_shape(&out, span_of(" SELECT/* s */f('s', $1,\n 2), 'open"), standard, 100);
	assert_string_equal(buf_string(&out), "SELECT f(?, ?, ?), ?");
	buf_clear(&out);
	sql_write_shape(&out, span_of("TABLE a\xc3\xa9"), standard, 8);
	assert_string_equal(buf_string(&out), "TABLE a");
	buf_release(&out);
}

static void custom_settings_are_guessed_from_strings(void **state)
{
	(void)state;
	struct buf names = { 0 };
	const char *text = "SELECT f('App.One', 'plain', '1.5', 'see t.a'), t.b; DO $$BEGIN "
			   "SET LOCAL app.two = 1; RESET \"app\".three; "
			   "PERFORM set_config('app.four', t.c, false); END$$";
	sql_guess_settings(
		&(struct sql_scanner){ span_of(text), standard, write_name, &names, .at = 0 });
	assert_string_equal(buf_string(&names), "app.one app.two app.three app.four");
	buf_release(&names);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(samples_have_their_facts),
		cmocka_unit_test(samples_may_be_cut_or_damaged_anywhere),
		cmocka_unit_test(depth_hides_no_call),
		cmocka_unit_test(a_long_quoted_body_is_read_to_its_end),
		cmocka_unit_test(long_names_are_cut_between_characters),
		cmocka_unit_test(setting_names_are_known_up_to_255_bytes),
		cmocka_unit_test(prepare_says_where_its_statement_starts),
		cmocka_unit_test(a_trailing_byte_is_no_backslash),
		cmocka_unit_test(backslashes_escape_only_when_the_server_says_so),
		cmocka_unit_test(shape_ignores_values_and_spelling),
		cmocka_unit_test(every_function_called_shows_in_the_noted_calls),
		cmocka_unit_test(written_shape_holds_no_data),
		cmocka_unit_test(custom_settings_are_guessed_from_strings),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Generated SQL, read both by the lexer and by the server's own code in libpg_query. */
#include <pg_query.h>

#include "../unit.h"
#include "base/hash.h"
#include "sql/lexer.h"

#define PICK(array) (array)[draw(sizeof(array) / sizeof((array)[0]))]

static const struct sql_dialect standard = { .encoding = SQL_ENCODING_SAFE };

static size_t draw(size_t below)
{
	static uint64_t count;
	return hash_mix(hash_mix(1, ++count), 0) % below;
}

/* Just enough of protocol buffers to read a scan result: numbers, and bytes with a length. */
static uint64_t take_varint(struct span *in)
{
	uint64_t value = 0;
	for (int shift = 0; in->len > 0; shift += 7) {
		unsigned char byte = in->data[0];
		*in = span_after(*in, 1);
		value |= (uint64_t)(byte & 0x7f) << shift;
		if (byte < 0x80)
			break;
	}
	return value;
}

/* Skips comments. The start of a token is its field 1. */
static bool take_token_start(struct span *in, const char *text, size_t *start)
{
	while (in->len > 0) {
		bool has_length = (take_varint(in) & 7) == 2;
		uint64_t len = take_varint(in);
		if (!has_length)
			continue;
		struct span token = span_head(*in, len);
		*in = span_after(*in, len);
		*start = take_varint(&token) >> 3 == 1 ? take_varint(&token) : 0;
		if (strncmp(text + *start, "--", 2) != 0 && strncmp(text + *start, "/*", 2) != 0)
			return true;
	}
	return false;
}

/* False if the server's scanner refuses the text. */
static bool compare_tokens(const char *text)
{
	PgQueryScanResult result = pg_query_scan(text);
	bool accepted = !result.error;
	struct span tokens = { result.pbuf.data, accepted ? result.pbuf.len : 0 };
	struct lexer lexer;
	lexer_start(&lexer, span_of(text), standard, 0);
	for (size_t start; take_token_start(&tokens, text, &start); lexer_next(&lexer))
		if (lexer.token.start != start || lexer.token.id == TOKEN_BROKEN)
			fail_msg("expected a token at %zu in: %s", start, text);
	if (accepted && lexer.token.id != TOKEN_END)
		fail_msg("a token too many in: %s", text);
	pg_query_free_scan_result(result);
	return accepted;
}

/* libpg_query makes tokens of comments, so unlike the server it resumes no string after one. */
static bool resumes_after_comment(struct span text)
{
	for (size_t at = 0; at < text.len; at++) {
		size_t resumed = text.data[at] == '\'' ? lexer_continuation(text, at + 1) : 0;
		if (resumed && memchr(text.data + at, '-', resumed - at))
			return true;
	}
	return false;
}

static void tokens_start_where_the_servers_do(void **state)
{
	(void)state;
	static const char *const pieces[] = {
		"'",     "'",        "''",  "E'",   "e'",  "B'",    "x'",  "U&'", "u&\"", "\"",
		"\"a\"", "\\",       "\\'", "'\n'", "$$",  "$a$",   "$b$", "$",   "$1 ",  "/*",
		"*/",    "/**/",     "--",  "\n",   "\r",  " ",     " ",   "\t",  "\f",   "+",
		"-",     "*",        "/",   "<",    ">",   "=",     "!",   "@",   "%",    "?",
		"&",     ":",        ".",   ";",    ",",   "(",     "]",   "{",   "a",    "e",
		"u",     "\xc3\xa9", "1",   "23",   "1e5", "1.e-2", ".5",  "end",
	};
	struct buf text = { 0 };
	int accepted = 0;
	for (int round = 0; round < 60000; round++) {
		buf_clear(&text);
		for (size_t left = 1 + draw(10); left > 0; left--)
			buf_append_text(&text, PICK(pieces));
		if (!resumes_after_comment(buf_span(&text)))
			accepted += compare_tokens(buf_string(&text));
	}
	buf_release(&text);
	assert_true(accepted > 10000);
}

/* In a pattern, E is an expression, S a statement of a routine's body, and a space any gap. */
static void expand(struct buf *out, const char *pattern, int depth)
{
	static const char *const gaps[] = { " ", " ", "\n", "/*;/*'*/;*/", "--;'\n", " /*$$*/ " };
	static const char *const leaves[] = {
		"1",
		"';'",
		"e'\\';'",
		"'\\'",
		"$$;$$",
		"$a$;$$;$b$a$",
		"\";\"\"\"",
		"a$$",
		"t.end",
		"t.case",
		"begin",
		"atomic",
		"n';'",
		"u&'\\003b'",
		"b'1'",
		"e'a'\n'\\';'",
		"u&'!003b\\'\tuescape\t'!'",
	};
	static const char *const branches[] = {
		"(E)",
		"f(E,E)",
		"E +/*;*/- E",
		"E @--;\nE",
		"case when E then E else E end",
		"(select E end)",
	};
	static const char *const inner[] = {
		"",
		"select E",
		"select E as end",
		"select E case",
		"select E end",
		"return E",
		"select begin atomic",
		"create procedure p() begin atomic S; end",
	};
	for (; *pattern; pattern++) {
		if (*pattern == ' ')
			buf_append_text(out, PICK(gaps));
		else if (*pattern == 'E')
			expand(out, depth < 4 && draw(2) ? PICK(branches) : PICK(leaves),
			       depth + 1);
		else if (*pattern == 'S')
			expand(out, PICK(inner), depth + 1);
		else
			buf_append_byte(out, *pattern);
	}
}

static void compare_split(const char *text)
{
	PgQuerySplitResult result = pg_query_split_with_parser(text);
	if (result.error)
		fail_msg("%s in: %s", result.error->message, text);
	struct sql_scanner scanner = { .text = span_of(text), .dialect = standard };
	struct sql_statement statement;
	for (int i = 0; i < result.n_stmts; i++) {
		size_t start = result.stmts[i]->stmt_location;
		size_t end = start + result.stmts[i]->stmt_len;
		if (!sql_next_statement(&scanner, &statement) || statement.flags & SQL_UNSURE ||
		    statement.start < start || scanner.at != end + 1)
			fail_msg("statement %d differs in: %s", i, text);
	}
	assert_false(sql_has_more(&scanner));
	pg_query_free_split_result(result);
}

static void statements_end_where_the_servers_do(void **state)
{
	(void)state;
	static const char *const statements[] = {
		" ",
		"begin",
		"end",
		"select E, E",
		"select begin atomic",
		"create view v as select begin atomic",
		"create rule r as on insert to t do (select E; ; notify n)",
		"create function begin() returns atomic return E",
		"create function f(begin atomic) returns int begin atomic end",
		"create or replace procedure p() begin atomic S; S; end",
	};
	struct buf text = { 0 };
	for (int round = 0; round < 5000; round++) {
		buf_clear(&text);
		for (size_t left = 1 + draw(4); left > 0; left--) {
			expand(&text, PICK(statements), 0);
			buf_append_byte(&text, ';');
		}
		compare_split(buf_string(&text));
	}
	buf_release(&text);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(tokens_start_where_the_servers_do),
		cmocka_unit_test(statements_end_where_the_servers_do),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The lexer, the statement facts and a transaction's identity. The first byte is the dialect. */
#include "lanes/identity.h"
#include "sql/unquote.h"
#include "target.h"

static void read_tokens(struct span text, struct sql_dialect dialect)
{
	struct lexer lexer;
	char value[32], name[SQL_NAME_SIZE];
	uint32_t end = 0;

	for (lexer_start(&lexer, text, dialect, 0); lexer.token.id != TOKEN_END;
	     lexer_next(&lexer)) {
		const struct token *token = &lexer.token;

		require(end <= token->start && token->start < token->end && token->end <= text.len);
		end = token->end;
		if (token->id == TOKEN_STRING && unquote(&lexer, token, value, sizeof(value)))
			require(strlen(value) < sizeof(value));
		if (token_is_name(token->id)) {
			unquote_name(&lexer, token, name);
			require(strlen(name) < sizeof(name));
		}
	}
}

static void on_mention(void *texts, const struct sql_mention *mention)
{
	buf_append_text(texts, mention->name.text ? mention->name.text : "");
	buf_append_text(texts, mention->value.text ? mention->value.text : "");
}

/* The session core scans with and without mentions, and counts on the same statements. */
static void read_statements(struct span text, struct sql_dialect dialect)
{
	struct buf texts = { 0 };
	struct sql_scanner plain = { .text = text, .dialect = dialect };
	struct sql_scanner curious = { text, dialect, on_mention, &texts, .at = 0 };
	struct sql_statement facts, same;
	bool has_more = true;

	sql_guess_settings(&curious);
	for (uint32_t end = 0; sql_next_statement(&plain, &facts); end = facts.end) {
		require(has_more && sql_next_statement(&curious, &same));
		require(end <= facts.start && facts.start < facts.end && facts.end <= text.len);
		require(same.end == facts.end && same.kind == facts.kind &&
		        same.flags == facts.flags);
		require(facts.body <= text.len && strlen(facts.name) < SQL_NAME_SIZE);
		has_more = sql_has_more(&plain);
	}
	require(!sql_next_statement(&curious, &same));
	sql_write_shape(&texts, text, dialect, 40);
	buf_release(&texts);
}

static void identify(struct span text, struct sql_dialect dialect)
{
	static const struct session_options options = { .max_message_size = 1 << 20 };
	struct session session = { .options = &options, .dialect = dialect };
	struct buf query = { 0 };
	struct message_queue queue = { 0 };
	struct identity identity;

	write_text_message(&query, MSG_QUERY, text);
	queue_offer(&queue, buf_span(&query));
	if (identity_find(&session, false, &queue, &identity))
		require(identity.shape && identity.table && identity.sql.len <= text.len);
	identity_all_tables(&session, buf_span(&query));
	queue_clear(&queue);
	buf_release(&query);

	/* The same bytes as messages, for Parse and for Bind's parameters. */
	queue_offer(&queue, text);
	if (identity_find(&session, true, &queue, &identity))
		require(identity.shape && identity.table);
	queue_free(&queue);
}

void target_run(struct span input)
{
	struct reader reader = reader_of(input);
	unsigned bits = read_u8(&reader);
	struct sql_dialect dialect = { (bits >> 1) % (SQL_ENCODING_JOHAB + 1), bits & 1, 0 };

	read_tokens(reader.rest, dialect);
	read_statements(reader.rest, dialect);
	identify(reader.rest, dialect);
}

void target_seeds(void)
{
	static const char *const texts[] = {
		"BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SAVEPOINT \"s\"; COMMIT AND CHAIN",
		"UPDATE ONLY s.t SET n = n + 1.5e3 WHERE id = $1 /* a /* b */ */ -- c\n",
		"SELECT set_config('a.b', E'\\x41\\n'::text, true), U&'d!0061' UESCAPE '!', B'1'\n'0'",
		"DO $x$ BEGIN SET a.b = 1; PERFORM pg_advisory_lock(1); END $x$",
		"CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END",
		"PREPARE p(int) AS INSERT INTO t VALUES (DEFAULT); EXPLAIN EXECUTE p(1); DEALLOCATE p",
		"SET LOCAL TIME ZONE LOCAL; RESET SESSION AUTHORIZATION; DISCARD ALL; LISTEN U&\"\\0061\"",
		"COPY t FROM STDIN; DECLARE c CURSOR WITH HOLD FOR TABLE t FOR UPDATE SKIP LOCKED",
	};
	struct buf seed = { 0 };

	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		buf_printf(&seed, "%c%s", (char)i, texts[i]);
		add_seed_from(&seed);
	}
	buf_append_byte(&seed, 0);
	write_parse(&seed, span_of(""), span_of("DELETE FROM t WHERE id = $1"), NO_PARAMETER_TYPES);
	buf_append_span(&seed, BYTES("B\0\0\0\x11\0\0\0\0\0\1\0\0\0\1x\0\0"));
	add_seed_from(&seed);
}

#include "hazard/dblink.h"

#include "sql/lexer.h"

/* The connection that was opened last. */
struct connection {
	bool is_awaited;  /* it is open, and every path from its opening is still being followed */
	struct span name; /* as written; empty for the unnamed connection */
	unsigned depth;   /* of the blocks and branches that have been entered since its opening */
};

/* The call's first argument if that is one token and `end` follows, and otherwise empty. */
static struct span read_name(struct lexer *call, unsigned end)
{
	struct span name = span_of("");

	lexer_next(call);
	if (lexer_take(call, '(') && lexer_peek(call) == end) {
		name = lexer_span(call, &call->token);
		lexer_next(call);
	}
	return name;
}

/* A call that is not the end of its statement may be under a WHERE, and never be run. */
static bool closes(const struct connection *connection, struct lexer call)
{
	return connection->is_awaited && connection->depth == 0 &&
	       span_equals(read_name(&call, ')'), connection->name) && lexer_take(&call, ')') &&
	       (token_is_terminator(call.token.id) || call.token.id == KW_INTO);
}

/* RETURN NEXT and RETURN QUERY do not leave the routine. */
static bool jumps(struct lexer lexer)
{
	if (!lexer_is_at(&lexer, "return"))
		return lexer_is_at(&lexer, "exit") || lexer_is_at(&lexer, "continue");
	lexer_next(&lexer);
	return !lexer_is_at(&lexer, "next") && lexer.token.id != KW_QUERY;
}

static void follow_control_flow(struct connection *connection, const struct lexer *lexer,
                                unsigned last)
{
	unsigned id = lexer->token.id;
	bool opens_block = id == KW_IF || id == KW_CASE || id == KW_LOOP || id == KW_BEGIN;
	bool opens_branch = id == KW_ELSE || id == KW_WHEN || lexer_is_at(lexer, "elsif") ||
	                    lexer_is_at(lexer, "elseif");

	/* Another branch of the opening's own block, or a handler, lasts until that block's END. */
	if ((opens_block && last != KW_END) || (opens_branch && connection->depth == 0))
		connection->depth++;
	else if (id == KW_END && connection->depth > 0)
		connection->depth--;
	else if (jumps(*lexer))
		connection->is_awaited = false;
}

unsigned dblink_count_closed(struct span source)
{
	struct connection connection = { 0 };
	struct lexer lexer;
	unsigned count = 0, last = TOKEN_END;

	lexer_start(&lexer, source, (struct sql_dialect){ 0 }, 0);
	for (; lexer.token.id != TOKEN_END; last = lexer.token.id, lexer_next(&lexer)) {
		if (lexer_is_at(&lexer, "dblink_connect") ||
		    lexer_is_at(&lexer, "dblink_connect_u")) {
			struct lexer call = lexer;

			connection = (struct connection){ true, read_name(&call, ','), 0 };
		} else if (lexer_is_at(&lexer, "dblink_disconnect") && closes(&connection, lexer)) {
			connection.is_awaited = false;
			count++;
		} else {
			follow_control_flow(&connection, &lexer, last);
		}
	}
	return count;
}

#include "lanes/identity.h"

#include "base/hash.h"
#include "sql/lexer.h"

enum {
	MAX_MESSAGES = 16,
	MAX_STATEMENTS = 8,
	MAX_SQL_LEN = 8192,
	MAX_VALUE_LEN = 128
};

/* Returns the current token's value, such that 3, '3' and a parameter bound to "3" are equal. */
static struct span value_of(const struct lexer *lexer, struct span arguments)
{
	const struct token *token = &lexer->token;
	struct span text = lexer_span(lexer, token);
	unsigned number = 0;

	if (token->id == TOKEN_STRING)
		return span_after(span_head(lexer->text, token->inner_end), token->inner_start);
	if (token->id == TOKEN_NUMBER)
		return text;
	for (size_t at = 1; at < text.len && number < UINT16_MAX; at++)
		number = number * 10 + (unsigned)(text.data[at] - '0');
	return bound_parameter(arguments, number, &text) && text.data ? text : span_of("");
}

/* Hashes the table name after FROM, JOIN, UPDATE or INTO, without its schema. 0 means no name. */
static uint64_t read_table(struct lexer *lexer)
{
	uint64_t hash = 0;

	lexer_take(lexer, KW_ONLY);
	while (token_is_name(lexer->token.id)) {
		const struct token *token = &lexer->token;
		struct span name = lexer_span(lexer, token);

		hash = 0;
		for (size_t at = 0; at < name.len; at++) {
			if (name.data[at] != '"')
				hash = hash * 31 + (unsigned char)(name.data[at] | ' ');
		}
		lexer_next(lexer);
		if (!lexer_take(lexer, '.'))
			break;
	}
	return hash ? hash_mix(hash, 0) : 0;
}

/*
 * Finds the statement's tables and key. The key leaves out values ahead of WHERE, such as an amount
 * to add, because they do not choose the rows.
 */
static void read_rows(struct identity *identity, struct span arguments)
{
	struct lexer lexer;
	uint64_t values = 0;
	bool filtered = false;

	lexer_start(&lexer, span_head(identity->sql, MAX_SQL_LEN), identity->dialect, 0);
	for (unsigned id, before = 0; (id = lexer.token.id) != TOKEN_END; before = id) {
		if (token_is_value(id))
			values = hash_mix(values, hash_span(span_head(value_of(&lexer, arguments),
			                                              MAX_VALUE_LEN)));
		else if (id == KW_WHERE && !filtered)
			values = 0;
		filtered |= id == KW_WHERE;
		lexer_next(&lexer);

		bool names_table = id == KW_FROM || id == KW_JOIN || id == KW_INTO ||
		                   (id == KW_UPDATE && before != KW_FOR && before != KW_DO);
		uint64_t table = names_table ? read_table(&lexer) : 0;
		if (table) {
			identity->tables |= (uint64_t)1 << (table % 64);
			identity->table = identity->table ? identity->table : table;
		}
		if (id == KW_UPDATE || id == KW_INSERT || id == KW_DELETE || id == KW_MERGE)
			identity->only_reads = false;
	}
	identity->table = identity->table ? identity->table : identity->shape;
	identity->key = values;
}

struct search {
	struct identity *identity;
	struct span arguments;
	bool in_block, read_only, found, found_data, calls, never_waits;
};

/* Identifies the transaction by its first data statement, or by its first other one until then. */
static void consider(struct search *search, const struct sql_statement *facts, struct span text,
                     struct sql_dialect dialect, struct span arguments)
{
	bool is_data = facts->kind == SQL_DATA || facts->kind == SQL_EXECUTE;

	search->never_waits |= facts->marks & SQL_NEVER_WAITS;
	if (facts->kind == SQL_BEGIN || facts->kind == SQL_SET_TRANSACTION) {
		search->in_block = true;
		search->read_only |= facts->modes.read_only == SQL_YES;
	} else if (!search->found_data && (is_data || !search->found) &&
	           facts->kind != SQL_COMMIT && facts->kind != SQL_ROLLBACK) {
		*search->identity = (struct identity){
			.shape = facts->shape | 1,
			.sql = span_after(span_head(text, facts->end), facts->start),
			.dialect = dialect,
		};
		search->arguments = arguments;
		search->found = true;
		search->found_data = is_data;
		search->calls = facts->kind != SQL_DATA || (facts->flags & SQL_CALLS);
	} else {
		search->calls = true;
	}
}

static void consider_query(struct search *search, const struct client_message *message,
                           struct sql_dialect dialect)
{
	const struct sql_statement *facts;
	struct query_walk walk;

	query_walk_start(&walk, message);
	for (int count = 0; count < MAX_STATEMENTS && (facts = query_walk_next(&walk)); count++)
		consider(search, facts, message->sql, dialect, span_of(""));
}

static void consider_prepared(struct search *search, const struct statement *statement,
                              struct span arguments)
{
	if (statement->facts.end > 0)
		consider(search, &statement->facts, statement->sql, statement->dialect, arguments);
}

static void search_request(struct search *search, const struct session *session,
                           struct message_queue *queue)
{
	const struct statement *parsed = NULL;
	struct client_message *message;
	struct span parsed_name = { 0 };

	for (size_t index = 0; index < MAX_MESSAGES; index++) {
		if (queue_peek(queue, index, session, &message) != MESSAGE_READY ||
		    message->frame.type == MSG_SYNC)
			break;
		if (client_message_is_simple(message)) {
			consider_query(search, message, session->dialect);
			return;
		}
		if (message->statement) {
			parsed = message->statement;
			parsed_name = message->name;
		} else if (message->frame.type == MSG_BIND) {
			const struct binding *binding = names_find(&session->names, message->name);

			if (parsed && span_equals(parsed_name, message->name))
				consider_prepared(search, parsed, message->arguments);
			else if (binding)
				consider_prepared(search, binding->statement, message->arguments);
		}
		if (!message_is_whole(&message->frame))
			break;
	}
	/* Inside a block, a Parse alone takes the snapshot. */
	if (!search->found && search->in_block && parsed)
		consider_prepared(search, parsed, span_of(""));
}

bool identity_find(const struct session *session, bool in_block, struct message_queue *queue,
                   struct identity *identity)
{
	struct search search = {
		.identity = identity,
		.in_block = in_block,
		.read_only = session->deferred.modes.read_only == SQL_YES,
	};

	search_request(&search, session, queue);
	if (!search.found)
		return false;
	identity->only_reads = !search.in_block && !search.calls;
	read_rows(identity, search.arguments);
	identity->only_reads |= search.read_only;
	identity->never_waits = search.never_waits;
	return true;
}

uint64_t identity_all_tables(const struct session *session, struct span requests)
{
	struct identity identity = { .dialect = session->dialect };
	struct client_message message;

	for (int count = 0; count < 16 * MAX_MESSAGES; count++) {
		if (client_message_parse(requests, session->options, &message) != MESSAGE_READY)
			break;
		requests = span_after(requests, message.frame.size);

		const struct binding *binding = message.frame.type == MSG_BIND
		                                        ? names_find(&session->names, message.name)
		                                        : NULL;
		identity.sql = binding ? binding->statement->sql : message.sql;
		read_rows(&identity, span_of(""));
	}
	return identity.tables;
}

bool identity_is_strict(const struct session *session)
{
	if (session->deferred.status != TXN_OPEN)
		return false;
	if (session->deferred.modes.isolation != SQL_ISOLATION_UNSET)
		return session->deferred.modes.isolation >= SQL_REPEATABLE_READ;

	const char *level = settings_get(session->settings, "default_transaction_isolation");
	return setting_values_equal(level, "serializable") ||
	       setting_values_equal(level, "repeatable read");
}

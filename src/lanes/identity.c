#include "lanes/identity.h"

#include "base/hash.h"
#include "session/client_message.h"
#include "sql/lexer.h"

enum {
	MAX_MESSAGES = 16,
	MAX_STATEMENTS = 8,
	MAX_SQL_LEN = 8192,
	MAX_VALUE_LEN = 128
};

/* 3 and '3' and a parameter bound to the text 3 are one value. */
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
	return request_parameter(arguments, number, &text) && text.data ? text : span_of("");
}

/* Reads the name behind FROM, JOIN, UPDATE or INTO, without its schema. 0 if there is none. */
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

/* Values ahead of WHERE, such as an amount to add, do not say which rows are touched. */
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
			identity->topic = identity->topic ? identity->topic : table;
		}
		if (id == KW_UPDATE || id == KW_INSERT || id == KW_DELETE || id == KW_MERGE)
			identity->only_reads = false;
	}
	identity->topic = identity->topic ? identity->topic : identity->shape;
	identity->key = values;
}

struct search {
	struct identity *identity;
	struct span arguments;
	bool in_block, read_only, found, found_data, calls, never_waits;
};

/* A statement that is not a data statement stands in until one turns up. */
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

static void consider_text(struct search *search, struct span sql, struct sql_dialect dialect,
                          struct span arguments)
{
	struct sql_scanner scanner = { .text = sql, .dialect = dialect };
	struct sql_statement facts;

	for (int count = 0; count < MAX_STATEMENTS && sql_has_more(&scanner) &&
	                    sql_next_statement(&scanner, &facts);
	     count++)
		consider(search, &facts, sql, dialect, arguments);
}

static void search_request(struct search *search, const struct session *session, struct span input)
{
	struct request request, parse = { .message.type = 0 };

	for (int count = 0; count < MAX_MESSAGES; count++) {
		if (request_peek(input, session->options, &request) != REQUEST_READY ||
		    request.message.type == MSG_SYNC)
			break;
		input = span_after(input, request.message.size);
		if (request.message.type == MSG_QUERY) {
			consider_text(search, request.sql, session->dialect, span_of(""));
			return;
		}
		if (request.message.type == MSG_PARSE)
			parse = request;
		if (request.message.type != MSG_BIND)
			continue;

		const struct binding *binding = names_find(&session->names, request.name);
		if (parse.message.type && span_equals(parse.name, request.name))
			consider_text(search, parse.sql, session->dialect, request.arguments);
		else if (binding)
			consider(search, &binding->statement->facts, binding->statement->sql,
			         binding->statement->dialect, request.arguments);
	}
	/* Inside a block, a Parse alone takes the snapshot. */
	if (!search->found && search->in_block && parse.message.type)
		consider_text(search, parse.sql, session->dialect, span_of(""));
}

bool identity_find(const struct session *session, bool in_block, struct span input,
                   struct identity *identity)
{
	struct search search = {
		.identity = identity,
		.in_block = in_block,
		.read_only = session->deferred.modes.read_only == SQL_YES,
	};

	search_request(&search, session, input);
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
	struct request request;

	for (int count = 0; count < 16 * MAX_MESSAGES; count++) {
		if (request_peek(requests, session->options, &request) != REQUEST_READY)
			break;
		requests = span_after(requests, request.message.size);

		const struct binding *binding = request.message.type == MSG_BIND
		                                        ? names_find(&session->names, request.name)
		                                        : NULL;
		identity.sql = binding ? binding->statement->sql : request.sql;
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

/* Reports each name in a statement, and what the statement would do to a table of that name. */
#include "sql/chars.h"
#include "sql/unquote.h"
#include "sql/walk.h"

uint64_t sql_name_hash(struct span name, enum sql_encoding encoding)
{
	uint64_t hash = 0xcbf29ce484222325u; /* FNV-1a */
	unsigned char last = 0;
	name = span_head(name, SQL_NAME_SIZE - 1);
	for (size_t at = 0; at < name.len; at = char_skip(name, at, encoding)) {
		unsigned char byte = char_lower(name.data[at]);
		if (byte < 0x80 || last < 0x80)
			hash = (hash ^ (byte < 0x80 ? byte : 0x80)) * 0x100000001b3u;
		last = byte;
	}
	return hash;
}

uint64_t names_hash(const struct lexer *lexer, const struct token *token)
{
	char name[SQL_NAME_SIZE];
	if (token->id != TOKEN_QUOTED)
		return sql_name_hash(lexer_span(lexer, token), lexer->dialect.encoding);
	unquote_name(lexer, token, name);
	return sql_name_hash(span_of(name), lexer->dialect.encoding);
}

bool names_is_model_table(struct walk *walk)
{
	unsigned before = walk->name.before, second_before = walk->name.second_before;
	return walk->command == COMMAND_CREATE &&
	       ((before == KW_LIKE && (second_before == '(' || second_before == ',')) ||
	        (before == KW_OF && second_before == KW_PARTITION) ||
	        walk_level(walk)->clause == CLAUSE_INHERITS);
}

static enum sql_mention_kind use_of_name(struct walk *walk)
{
	unsigned before = walk->name.before, second_before = walk->name.second_before;
	if (before == KW_COPY || (before == KW_BINARY && second_before == KW_COPY) ||
	    (before == KW_INTO && (second_before == KW_INSERT || second_before == KW_MERGE)) ||
	    (before == KW_ONLY && second_before == KW_INTO) || names_is_model_table(walk))
		return SQL_MENTION_INSERT;
	if (before == KW_UPDATE || (before == '(' && second_before == KW_ONLY) ||
	    before == KW_ONLY || walk->truncates ||
	    (before == KW_FROM && second_before == KW_DELETE))
		return SQL_MENTION_WRITE;
	return SQL_MENTION_READ;
}

static void report(const struct walk *walk, enum sql_mention_kind kind, uint64_t hash)
{
	walk_mention(walk, &(struct sql_mention){ .kind = kind, .hash = hash });
}

void names_report(struct walk *walk)
{
	const struct token *token = &walk->lexer.token;
	/* SET is not reserved, so it is a table's name where one is due. */
	bool is_set_clause = token->id == KW_SET &&
	                     (use_of_name(walk) == SQL_MENTION_READ ? walk->last != KW_FROM
	                                                            : walk->second_last == KW_DO);

	if (token->id != TOKEN_QUOTED && !walk->name.qualified &&
	    (is_set_clause || token->id == KW_ONLY || token->id == KW_SELECT ||
	     token->id == KW_FROM || token->id == KW_WHERE))
		return;

	uint64_t hash = names_hash(&walk->lexer, token);
	enum sql_mention_kind use = use_of_name(walk);
	if (use != SQL_MENTION_READ)
		walk->target = hash;
	report(walk, use, hash);
	if (walk->name.qualified)
		report(walk, SQL_MENTION_ATTRIBUTE, hash);
	if ((walk->truncates && token->id == KW_CASCADE) || walk_is_at_computed(walk))
		report(walk, SQL_MENTION_ANY_TABLE, 0);
}

void names_report_ddl(struct walk *walk)
{
	if (walk->scanner->wants_names)
		report(walk, SQL_MENTION_DDL, 0);
}

void names_report_defaults(struct walk *walk)
{
	if (walk->target)
		report(walk, SQL_MENTION_INSERT, walk->target);
}

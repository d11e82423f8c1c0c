/*
 * Whether a name before a parenthesis is a call. A call can stand only where an expression may
 * start, which leaves out column lists, aliases, type modifiers and most keywords. In the few
 * places where syntax and a call could both stand, the clause decides.
 */
#include "base/hash.h"
#include "sql/unquote.h"
#include "sql/walk.h"

static bool is_syntax(struct walk *walk)
{
	const struct level *level = walk_level(walk);
	unsigned before = walk->name.before;
	switch (walk->last) {
	case KW_INSERT:
		return before == KW_THEN && level->merges && level->open_cases == 0;
	case KW_CUBE:
	case KW_ROLLUP:
		return level->clause == CLAUSE_GROUP_BY &&
		       (before == KW_BY || before == ',' || before == '(' ||
		        before == KW_DISTINCT || before == KW_ALL);
	default:
		return false;
	}
}

/* An index's table and method, an exclusion constraint's method, a partitioning strategy. */
static bool is_part_of_definition(const struct walk *walk)
{
	if (walk->command == COMMAND_CREATE_INDEX)
		return true;
	if (walk->command != COMMAND_CREATE && walk->command != COMMAND_ALTER)
		return false;
	if (walk->name.before == KW_USING)
		return walk->name.second_before == KW_EXCLUDE;
	return walk->depth == 0 && walk->name.before == KW_BY &&
	       walk->name.second_before == KW_PARTITION;
}

void calls_note(struct walk *walk, uint64_t hash)
{
	uint32_t call = (uint32_t)hash | 1, count = walk->call_count;
	uint32_t *noted = walk->statement->calls, *last = &noted[SQL_NOTED_CALLS - 1];
	for (uint32_t i = 0; i < count; i++) {
		if (walk->calls[i] == call)
			return;
	}
	if (count < WALK_CALLS)
		walk->calls[walk->call_count++] = call;
	if (count < SQL_NOTED_CALLS)
		noted[count] = call;
	else
		*last = (uint32_t)hash_mix(hash_mix(0, *last), call) | 1;
}

void calls_report(struct walk *walk)
{
	const struct word *word = walk->name.token.word;
	uint64_t hash = names_hash(&walk->lexer, &walk->name.token);
	char name[SQL_NAME_SIZE];
	walk_flag(walk, SQL_CALLS | word->call_flags);
	walk_mark(walk, word->roles & WORD_SIGNALS ? SQL_SIGNALS : 0);
	calls_note(walk, hash);
	if (!walk->scanner->on_mention && !walk->in_template)
		return;
	unquote_name(&walk->lexer, &walk->name.token, name);
	if (walk_is_computed(walk, name))
		walk_flag(walk, SQL_OPAQUE | SQL_COMPUTED);
	walk_mention(walk, &(struct sql_mention){
				   .kind = SQL_MENTION_CALL,
				   .name.text = name,
				   .hash = hash,
				   .call_flags = word->call_flags,
				   .opening = walk->lexer.token.id == '(' ? &walk->lexer : NULL,
			   });
}

void calls_check(struct walk *walk)
{
	const struct word *word = walk->name.token.word;
	bool bare = !walk->name.qualified && walk->last != TOKEN_QUOTED;
	/* A function that has flags is taken for a call wherever it stands. */
	if (!word->call_flags) {
		if (!walk->name.is_operand || walk->name.names_cte || is_part_of_definition(walk))
			return;
		if (bare && (word->roles & WORD_SYNTAX || is_syntax(walk)))
			return;
	}
	calls_report(walk);
	if (word->call_flags & SQL_SETS)
		set_config_read(walk);
}

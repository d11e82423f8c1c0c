/*
 * Whether a name before a parenthesis is a call. It can be one only where an expression may start,
 * which leaves out column lists, aliases, type modifiers and most keywords. The few places where
 * syntax and a call could both stand are told apart by the clause.
 */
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

void calls_report(struct walk *walk)
{
	const struct word *word = walk->name.token.word;
	bool builtin = word->roles & WORD_BUILTIN && walk->name.before != KW_CALL &&
	               (!walk->name.qualified || walk->name.in_catalog);
	walk_flag(walk, SQL_CALLS | (builtin ? 0 : SQL_CALLS_UNKNOWN) | word->call_flags);
	if (!walk->scanner->on_mention)
		return;
	char name[SQL_NAME_SIZE];
	unquote_name(&walk->lexer, &walk->name.token, name);
	walk_mention(walk, &(struct sql_mention){
				   .kind = builtin ? SQL_MENTION_BUILTIN : SQL_MENTION_ROUTINE,
				   .name.text = name,
			   });
}

void calls_check(struct walk *walk)
{
	const struct word *word = walk->name.token.word;
	bool bare = !walk->name.qualified && walk->last != TOKEN_QUOTED;
	/* A function that matters is taken for a call wherever it stands. */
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

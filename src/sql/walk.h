/*
 * The state of one pass over a statement, shared by the files of this folder.
 *
 * A statement is read twice. Its head says what it is (command.c, transaction.c, settings.c), and
 * is read with a copy of the lexer. Then every token goes by once, for the facts that may lie
 * anywhere (clauses.c, calls.c) and for the statement's end (facts.c).
 */
#pragma once

#include "sql/lexer.h"

enum command {
	COMMAND_GENERAL,
	COMMAND_CREATE,
	COMMAND_CREATE_INDEX,   /* until its column list */
	COMMAND_CREATE_ROUTINE, /* a function or a procedure, which may hold `;` */
	COMMAND_ALTER,
	COMMAND_COPY,
	COMMAND_DO,
};

enum clause {
	CLAUSE_OTHER,
	CLAUSE_WITH,
	CLAUSE_GROUP_BY,
	CLAUSE_INHERITS,
};

/* What has been seen at one depth of parentheses. All zeros is the cautious reading. */
struct level {
	uint8_t clause;      /* enum clause */
	bool selects : 1;    /* SELECT */
	bool inserts : 1;    /* INSERT INTO */
	bool merges : 1;     /* MERGE INTO */
	bool is_operand : 1; /* no expression can start right after the closing parenthesis */
	bool follows_as : 1;
	uint32_t open_joins; /* joins that still lack their ON or USING */
	uint32_t open_cases;
};

/* Stands in dynamic SQL for a part that is known only at run time. */
#define COMPUTED_PART "__computed__"

enum {
	WALK_LEVELS = 32,
	WALK_CALLS = 32,
};

struct walk {
	struct lexer lexer;
	const struct sql_scanner *scanner;
	struct sql_statement *statement;
	unsigned nesting; /* 0 for a statement, 1 in a body, more in SQL that a body runs */
	bool in_plpgsql;
	bool in_template; /* dynamic SQL, with COMPUTED_PART for whatever is not constant */

	enum command command;
	bool inert; /* nothing here is evaluated, so nothing is a call */
	bool copy_has_direction;
	bool updates, truncates, makes_temp, drops_on_commit;
	bool may_be_filled; /* creates a table or a materialized view, which AS would fill */
	uint64_t target;    /* hashes the name of the latest table that is written */

	/* The ids of the last two tokens. A keyword that follows a dot counts as TOKEN_WORD. */
	uint16_t last, second_last;
	bool expects_operand;
	bool after_cte; /* the last tokens were the end of a WITH query, and perhaps a comma */

	/* The latest name, which may be qualified. */
	struct {
		struct token token; /* its last part */
		bool qualified;
		bool is_operand, names_cte;
		uint16_t before, second_before;
	} name;

	/* Bounds the rereading of set_config() calls that lie within one another. */
	uint32_t arguments_end, arguments_nested;

	uint32_t call_count; /* of `calls` */

	uint32_t depth;
	struct level levels[WALK_LEVELS + 1]; /* the last entry stands for all deeper levels */
	uint32_t calls[WALK_CALLS];           /* the first functions called, each once */
};

static inline struct level *walk_level(struct walk *walk)
{
	if (walk->depth < WALK_LEVELS)
		return &walk->levels[walk->depth];
	walk->levels[WALK_LEVELS] = (struct level){ 0 };
	return &walk->levels[WALK_LEVELS];
}

static inline void walk_flag(struct walk *walk, uint32_t flags)
{
	walk->statement->flags |= flags;
}

static inline void walk_mark(struct walk *walk, uint16_t marks)
{
	walk->statement->marks |= marks;
}

static inline bool walk_is_computed(const struct walk *walk, const char *name)
{
	return walk->in_template && name && strstr(name, COMPUTED_PART);
}

static inline bool walk_is_at_computed(const struct walk *walk)
{
	struct span text = lexer_span(&walk->lexer, &walk->lexer.token);
	return walk->in_template &&
	       memmem(text.data, text.len, COMPUTED_PART, strlen(COMPUTED_PART));
}

static inline void walk_mention(const struct walk *walk, struct sql_mention *mention)
{
	mention->is_nested = walk->nesting > 1;
	if (walk->scanner->on_mention)
		walk->scanner->on_mention(walk->scanner->context, mention);
}

/* Reads the head of the statement that starts at the current token. */
void command_read(struct walk *walk);

/* `head` is on the statement's first word. */
void transaction_read(struct sql_statement *statement, struct lexer *head);
/* Reads transaction modes. True if they are well formed, agree and end the statement. */
bool transaction_read_modes(struct sql_modes *modes, struct lexer *head);

/* `head` is past SET or RESET. */
void settings_read_set(struct walk *walk, struct lexer *head);
void settings_read_reset(struct walk *walk, struct lexer *head);
/* Reports a setting under its real name. */
void settings_mention(struct walk *walk, struct sql_mention mention);
/* The current token is the parenthesis after set_config. */
void set_config_read(struct walk *walk);

/* Takes note of the current token. */
void clauses_step(struct walk *walk);

/* The current token is a parenthesis that follows `walk->name`. */
void calls_check(struct walk *walk);
/* Adds the hash of a function's name to the statement's `calls`. */
void calls_note(struct walk *walk, uint64_t hash);
/* Reports `walk->name` as called. */
void calls_report(struct walk *walk);
/* Reports `walk->name`, which is the current token, for whatever table it may stand for. */
void names_report(struct walk *walk);
/* Reports that the column defaults of the latest table written may be evaluated. */
void names_report_defaults(struct walk *walk);
/* Reports that the statement may fire event triggers. */
void names_report_ddl(struct walk *walk);
/* Whether `walk->name` is a table whose defaults and constraints a new table takes over. */
bool names_is_model_table(struct walk *walk);
uint64_t names_hash(const struct lexer *lexer, const struct token *token);

/* Searches the current token, a string, as the body of a DO block or a routine. */
void body_search(struct walk *outer);
/*
 * Appends the SQL that PL/pgSQL's EXECUTE runs; `lexer` is on that word. False if some part of it
 * could be any text at all, and not just a name or a value.
 */
bool template_read(struct lexer lexer, struct buf *sql);

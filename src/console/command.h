/* The console's commands: their table, who may run them, and how one is read from a query. */
#pragma once

#include "base/list.h"
#include "config/config.h"

struct job;

enum privilege {
	PRIVILEGE_NONE,
	PRIVILEGE_STATS,
	PRIVILEGE_ADMIN
};

struct caller {
	char *user;
	bool is_process_owner;
};

enum privilege privilege_of(const struct caller *caller, const struct config *config);

/* What may follow a command's name. */
enum arguments {
	TAKES_NOTHING,
	TAKES_ONE,
	TAKES_ONE_OR_NONE,
	TAKES_ASSIGNMENT, /* key = value, or key TO value */
	TAKES_ANYTHING,   /* any words, of which only the last is kept */
};

/* What a command does to the console's own connection. */
enum local_effect {
	CHANGES_NOTHING,
	BEGINS_BLOCK,
	ENDS_BLOCK,
	DEALLOCATES,
};

struct command {
	const char *name; /* one word or two; the first is also its tag */
	enum privilege privilege;
	void (*run)(struct job *job);
	const char *columns; /* as in rows.h; NULL if it gives no rows */

	enum arguments arguments;
	const char *usage; /* the arguments, as SHOW HELP lists them */
	/*
	 * A command that waits has `is_done` polled until it is true. `undo` runs if it is
	 * canceled.
	 */
	bool (*is_done)(struct job *job);
	void (*undo)(struct job *job);

	/* The command exists only because drivers send it, and SHOW HELP leaves it out. */
	bool is_for_drivers;
	enum local_effect effect;
	const char *constant;
};

/* The first command that matches a query is taken. The table ends in a command with no name. */
extern const struct command commands[];

struct invocation {
	const struct command *command; /* NULL for an empty query */
	char *argument, *value;        /* NULL when absent */
};

/*
 * Returns NULL on success. Otherwise returns what is wrong, for the caller to free, and leaves
 * `invocation` empty.
 */
char *invocation_parse(struct invocation *invocation, const char *query);
struct invocation invocation_copy(const struct invocation *invocation);
void invocation_free(struct invocation *invocation);

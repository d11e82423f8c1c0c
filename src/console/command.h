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
	TAKES_ANYTHING,   /* of which only the last word is kept */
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
	const char *usage; /* of the arguments */
	/* For a command that waits: polled until it is true. `undo` follows a cancel. */
	bool (*is_done)(struct job *job);
	void (*undo)(struct job *job);

	/* These are there only because drivers send them, and SHOW HELP leaves them out. */
	bool is_for_drivers;
	enum local_effect effect;
	const char *constant;
};

/* The first that matches is taken. It ends in one with no name. */
extern const struct command commands[];

struct invocation {
	const struct command *command; /* NULL for an empty query */
	char *argument, *value;        /* NULL when absent */
};

/* Returns what is wrong, for the caller to free, and then leaves `invocation` empty. */
char *invocation_parse(struct invocation *invocation, const char *query);
struct invocation invocation_copy(const struct invocation *invocation);
void invocation_free(struct invocation *invocation);

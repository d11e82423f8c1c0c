/* Takes the client's messages to the backend. */
#pragma once

#include "state/inspect.h"

/* Takes from the queue as many messages as can be sent now. */
void link_take_requests(struct link *link, struct message_queue *queue);
/*
 * Copies out the name of a database that a statement just sent needs to have no other connection
 * to. Returns false if there is none, or if the name has already been taken.
 */
bool link_take_database_to_vacate(struct link *link, char name[SQL_NAME_SIZE]);

/*
 * The rest of this file is for forward/ only. A forward_ function that sends and returns bool gives
 * false if the message must be offered again after a barrier. What was sent for the message until
 * then stands, so the steps before that point are safe to repeat.
 */

bool forward_query(struct link *link, const struct client_message *message);
bool forward_function_call(struct link *link, const struct client_message *message);

bool forward_parse(struct link *link, const struct client_message *message);
bool forward_bind(struct link *link, const struct client_message *message);
bool forward_describe(struct link *link, const struct client_message *message);
bool forward_execute(struct link *link, const struct client_message *message);
bool forward_close(struct link *link, const struct client_message *message);

/*
 * What a request's first message tells about the request. Zeroed if the message has no statement.
 */
struct request_start {
	uint32_t flags;
	uint16_t marks;
	bool begins_block; /* the message has a BEGIN */
};

/* Opens a request if none is open, and sends what must go ahead of it. */
bool forward_begin(struct link *link, const struct request_start *start);
/*
 * Acts on the marks of statements that are about to be sent: notes a database to vacate, and
 * readies signals. `marks` has the marks of all of them.
 */
bool forward_marks(struct link *link, const struct sql_statement *first, uint16_t marks,
                   struct span sql, struct sql_dialect dialect, struct span arguments);
/*
 * Whether a message that can commit may be sent now. If not, because a replay is unverified, the
 * request is held.
 */
bool forward_may_commit(struct link *link);

/* Returns the flags that a statement gets from the prepared statement that it runs, if any. */
uint32_t forward_target_flags(const struct link *link, const struct sql_statement *facts);
/* Inspects the prepared statement that a statement runs, if it runs one. */
void forward_inspect_target(const struct inspection *execute);
/* Sets on `entry` what the statement changes once it has succeeded. */
void forward_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                    struct span sql);
/* Whether forward_expect() has anything to set for the statement. */
bool forward_has_effect(const struct sql_statement *facts);

static inline bool kind_commits(enum sql_kind kind)
{
	return kind == SQL_COMMIT || kind == SQL_PREPARE_TRANSACTION;
}

static inline bool kind_changes_names(enum sql_kind kind)
{
	return kind == SQL_PREPARE || kind == SQL_DEALLOCATE || kind == SQL_DEALLOCATE_ALL ||
	       kind == SQL_DISCARD_ALL;
}

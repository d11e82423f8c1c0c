/* Takes the client's messages to the backend. */
#pragma once

#include "state/inspect.h"

/* Takes from the queue as many messages as can be sent now. */
void link_take_requests(struct link *link, struct message_queue *queue);
/* Gives, once, the database that a statement just sent needs to have no other connection to. */
bool link_take_database_to_vacate(struct link *link, char name[SQL_NAME_SIZE]);

/*
 * The rest is internal to forward/. A function that returns bool gives false if the message must be
 * offered again after a barrier. What was sent on its behalf until then stands, so the steps before
 * that point are safe to repeat.
 */

bool forward_query(struct link *link, const struct client_message *message);
bool forward_function_call(struct link *link, const struct client_message *message);

bool forward_parse(struct link *link, const struct client_message *message);
bool forward_bind(struct link *link, const struct client_message *message);
bool forward_describe(struct link *link, const struct client_message *message);
bool forward_execute(struct link *link, const struct client_message *message);
bool forward_close(struct link *link, const struct client_message *message);

/* What a message that may open a request says about it. Zeroed for one that has no statement. */
struct request_start {
	uint32_t flags;
	uint16_t marks;
	bool begins_block;
};

/* Sends what must go ahead of a request. */
bool forward_begin(struct link *link, const struct request_start *start);
/* For statements that are about to be sent, and that have these marks between them. */
bool forward_marks(struct link *link, const struct sql_statement *first, uint16_t marks,
                   struct span sql, struct sql_dialect dialect, struct span arguments);
/* Whether something that can commit may be sent now. */
bool forward_may_commit(struct link *link);

/* The flags that a statement gets from the prepared statement that it runs, if it runs one. */
uint32_t forward_target_flags(const struct link *link, const struct sql_statement *facts);
/* Notices the prepared statement that a statement runs, if it runs one. */
void forward_inspect_target(const struct inspection *execute);
/* Sets on `entry` what the statement changes once it has succeeded. */
void forward_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                    struct span sql);
/* Whether forward_expect() has anything to set for it. */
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

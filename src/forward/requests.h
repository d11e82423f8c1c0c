/*
 * Takes one of the client's messages to the backend. Internal to session/.
 *
 * Each returns false if the message must be offered again after a barrier. What was sent on its
 * behalf until then stands, so the steps before that point are safe to repeat.
 */
#pragma once

#include "state/inspect.h"

bool forward_query(struct link *link, const struct request *request);
bool forward_function_call(struct link *link, const struct request *request);

bool forward_parse(struct link *link, const struct request *request);
bool forward_bind(struct link *link, const struct request *request);
bool forward_describe(struct link *link, const struct request *request);
bool forward_execute(struct link *link, const struct request *request);
bool forward_close(struct link *link, const struct request *request);

/* What a message that may open a request says about it. Zeroed for one that has no statement. */
struct opening {
	uint32_t flags;
	uint16_t marks;
	bool begins_block;
};

/* Sends what must go ahead of a request. */
bool forward_begin(struct link *link, const struct opening *opening);
/* For statements with these marks that are about to be sent. */
bool forward_marks(struct link *link, uint16_t marks, struct span sql, struct sql_dialect dialect,
                   struct span arguments);
/* Whether something that can commit may be sent now. */
bool forward_may_commit(struct link *link);

/* The prepared statement that EXECUTE runs, or NULL. */
struct statement *forward_target(const struct link *link, const struct sql_statement *facts);
/* The flags that a statement gets from the prepared statement that it runs, if it runs one. */
uint32_t forward_target_flags(const struct link *link, const struct sql_statement *facts);
/* Notices the prepared statement that a statement runs, if it runs one. */
void forward_inspect_target(const struct inspection *execute);
/* Sets on `entry` what the statement changes once it has succeeded. */
void forward_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                    struct span sql);
/* Whether forward_expect() has anything to set for it. */
bool forward_has_effect(const struct sql_statement *facts);

void forward_forget_portals(struct link *link);

static inline bool kind_commits(enum sql_kind kind)
{
	return kind == SQL_COMMIT || kind == SQL_PREPARE_TRANSACTION;
}

static inline bool kind_changes_names(enum sql_kind kind)
{
	return kind == SQL_PREPARE || kind == SQL_DEALLOCATE || kind == SQL_DEALLOCATE_ALL ||
	       kind == SQL_DISCARD_ALL;
}

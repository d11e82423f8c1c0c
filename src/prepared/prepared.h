/*
 * Puts a client's prepared statements on its backend when they are needed, and follows what the
 * replies say about them.
 *
 * A statement that is prepared again must give the columns that it gave the first time, or the
 * client would misread its rows. So the link waits for the new description, once for each
 * statement and backend, and otherwise fails as the server does after such a change.
 */
#pragma once

#include "link/link.h"

/*
 * prepared_locate(), prepared_alias() and prepared_expose() return false if the link must wait
 * before going on.
 */

/* Sends a client's Parse of a new name. */
void prepared_define(struct link *link, struct binding *binding);

/*
 * Readies the statement that the client calls `name`, and gives the name that it has on the
 * backend. For a name that the client does not have, the server's own error will follow.
 */
bool prepared_locate(struct link *link, struct span name, struct span *located,
                     const struct slot **slot);

enum alias_need {
	ALIAS_NAME,   /* the name must exist exactly if the client has it */
	ALIAS_INLINE, /* it must run the client's statement; a failure to prepare is the client's */
	ALIAS_ISOLATED, /* it must run it too, but that failure spares the transaction */
};

/* Makes `name` mean on the backend what it means to the client. */
bool prepared_alias(struct link *link, struct span name, enum alias_need need);

/* Whether the client has a statement of that name that prepared_alias() would have to prepare. */
bool prepared_lacks_alias(const struct link *link, struct span name);

/* Closes other clients' aliases when there are too many. */
void prepared_trim_aliases(struct link *link);

/*
 * Gives the client's statements their own names on the backend, for SQL that may list them or reach
 * them from inside a routine. `sql` must be terminated.
 */
bool prepared_expose(struct link *link, uint32_t flags, struct span sql);

/* Sets on `entry` what a PREPARE, DEALLOCATE or DISCARD ALL changes once it has succeeded. */
void prepared_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                     struct span sql);

/* Records that the backend has the binding's statement under the binding's own name. */
void prepared_note_alias(struct link *link, struct binding *binding);
/* Applies the effect of an entry whose message has succeeded. */
void prepared_confirmed(struct link *link, struct owed *entry);
/* Applies the server's description of the statement that `entry` asked about. */
void prepared_described(struct link *link, struct owed *entry, struct description description);
/* Cleans up after an entry whose message failed or was skipped. */
void prepared_dropped(struct link *link, struct owed *entry);
/* Records that the server has dropped every statement. */
void prepared_all_gone(struct link *link);

/* Returns the number that tells apart statements that were parsed under different settings. */
uint64_t prepared_context(const struct link *link);

/* Returns the prepared statement that an EXECUTE runs, or NULL. */
struct statement *prepared_target(const struct link *link, const struct sql_statement *facts);

/* Writes messages to the backend, each with its entry in the ledger. */
#pragma once

#include "link/link.h"

/*
 * Records the reply that is owed to the message just written. The pointer that it returns lasts
 * until the next entry is added.
 */
struct owed *send_owe(struct link *link, enum owed_kind kind, enum route route);

/* Forwards a client's message as it is, and arranges to stream its rest. */
struct owed *send_forward(struct link *link, const struct client_message *message,
                          enum owed_kind kind);
/* Arranges to stream the part of `message` that has not come yet. */
void send_rest(struct link *link, const struct client_message *message);

/*
 * Runs one statement with no Sync, so that its failure stops all that follows, and returns the
 * entry of its Execute. This replaces the unnamed statement and portal, so use it only while the
 * client has no portal: outside a block, before anything is bound.
 */
struct owed *send_statement(struct link *link, enum route route, struct span sql);
/*
 * Runs one statement with no Sync under a name of the pooler's, which leaves the client's unnamed
 * statement and portals alone. Returns the entry of its Execute.
 */
struct owed *send_statement_aside(struct link *link, enum route route, struct span sql);

/*
 * Ends the implicit transaction that send_statement_aside() has opened ahead of a client's
 * statement, if nothing of the client's is in it. Outside a block, any Execute makes the server
 * treat what follows as a pipeline: CALL and VACUUM cannot run there, and from PostgreSQL 18 a
 * Query does not commit.
 */
void send_fresh_start(struct link *link);

static inline struct owed *send_sql(struct link *link, enum route route, const char *sql)
{
	return send_statement(link, route, span_of(sql));
}

struct owed *send_query(struct link *link, enum route route, const char *sql);
void send_sync(struct link *link, enum route route);
struct owed *send_close(struct link *link, enum route route, struct span name);

/*
 * Sends a message that is sure to fail, so that the server aborts the transaction as at any error.
 */
struct owed *send_failure(struct link *link, enum route route);
/* Fails the client's request with `error`, in its place among the replies. */
void send_refusal(struct link *link, const struct error_fields *error);
/* Refuses the request if the client has no room for these statements, and returns true if so. */
bool send_refusal_if_full(struct link *link, size_t statement_count, size_t bytes);

/* Stops taking the client's messages until every reply has come. */
void send_barrier(struct link *link);
/* Has the server send the replies that it owes. */
void send_flush(struct link *link);
/* Forwards the client's own Flush. */
void send_client_flush(struct link *link);
/* Waits for the reply to an Execute whose COPY FROM STDIN the client has just ended. */
void send_barrier_after_copy(struct link *link);
/* Records that the server, after an error, ignores everything up to a Sync. */
void send_note_skipping(struct link *link);
/* Closes the statement that send_statement_aside() leaves behind when it fails. */
void send_close_leftovers(struct link *link);

/* Appends a string constant of ASCII only, which gives `bytes` whatever the client's settings. */
void quote_constant(struct buf *out, const char *bytes);

/* Records that `entry` belongs to a DISCARD SEQUENCES that has just been sent. */
static inline void send_discards_sequences(struct link *link, struct owed *entry)
{
	entry->effect = EFFECT_DISCARD_SEQUENCES;
	mirror_note_sequences_discarded(&link->mirror);
}

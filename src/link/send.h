/* Messages to the backend, each with its entry in the ledger. Internal to session/. */
#pragma once

#include "link/link.h"

/* Records the reply that a message just written is owed. The pointer lasts until the next one. */
struct owed *send_owe(struct link *link, enum owed_kind kind, enum route route);

/* Forwards a client's message as it is, and arranges to stream its rest. */
struct owed *send_forward(struct link *link, const struct client_message *message,
                          enum owed_kind kind);
/* Arranges to stream what has not come of `request`. */
void send_rest(struct link *link, const struct client_message *message);

/*
 * Runs one statement with no Sync, so that its failure stops all that follows, and returns the
 * entry of its Execute. This replaces the unnamed statement and portal, so it is for when the
 * client has no portal: outside a block, before anything is bound.
 */
struct owed *send_statement(struct link *link, enum route route, struct span sql);
/* The same where the client may have portals. */
struct owed *send_statement_aside(struct link *link, enum route route, struct span sql);

/*
 * Call it after send_statement_aside() ahead of a client's statement. Outside a block, any Execute
 * makes the server treat what follows as a pipeline: CALL and VACUUM cannot run there, and from
 * PostgreSQL 18 a Query does not commit. So this ends that transaction, if it has nothing of the
 * client's in it.
 */
void send_fresh_start(struct link *link);

static inline struct owed *send_sql(struct link *link, enum route route, const char *sql)
{
	return send_statement(link, route, span_of(sql));
}

struct owed *send_query(struct link *link, enum route route, const char *sql);
void send_sync(struct link *link, enum route route);
struct owed *send_close(struct link *link, enum route route, struct span name);

/* Makes the server fail, as it would at an error of its own. */
struct owed *send_failure(struct link *link, enum route route);
/* Fails the client's request with `error`, in its place among the replies. */
void send_refusal(struct link *link, const struct error_fields *error);
/* Refuses the request if the client has no room for these statements, and returns true if so. */
bool send_refusal_if_full(struct link *link, size_t statement_count, size_t bytes);

/* Takes no more from the client until every reply has come. */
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

/* `entry` is that of a DISCARD SEQUENCES that has just been sent. */
static inline void send_discards_sequences(struct link *link, struct owed *entry)
{
	entry->effect = EFFECT_DISCARD_SEQUENCES;
	mirror_note_sequences_discarded(&link->mirror);
}

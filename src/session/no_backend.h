/*
 * Answers the requests that need no backend, for a client that has none: a plain BEGIN and its SET
 * TRANSACTION, the end of a block in which nothing ran, DISCARD ALL, Close and Sync.
 */
#pragma once

#include "session/message_queue.h"

enum no_backend_stop {
	STOP_NEEDS_INPUT,
	STOP_NEEDS_BACKEND, /* for the request that is now first in the queue */
	STOP_ENDS,          /* the client sent Terminate */
	STOP_MALFORMED,     /* the error is in `out` */
};

/* Takes from the queue whatever it can answer into `out`, and says why it stopped. */
enum no_backend_stop no_backend_answer(struct session *session, struct message_queue *queue,
                                       struct buf *out);

/* Takes from the queue only what remains of a request that has failed with no backend. */
void no_backend_skip(struct session *session, struct message_queue *queue, struct buf *out);

/*
 * Answers the first request if it only names a statement which the pool has prepared before, and
 * returns whether it did. Use it when no backend is free: libpq's PQprepare() blocks, so a thread
 * with many connections would wait for a backend that only it can give back. The answer promises
 * nothing: the server parses the statement, as written, at its first use.
 */
bool no_backend_prepare(struct session *session, struct message_queue *queue, struct buf *out);

/*
 * Fails the request that is waiting for a backend, with the state that an error would leave.
 * no_backend_answer() then takes the request itself.
 */
void no_backend_fail(struct session *session, const char *sqlstate, const char *message,
                     struct buf *out);

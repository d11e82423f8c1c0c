/*
 * The requests that a client with no backend gets answered without one: a plain BEGIN and its
 * SET TRANSACTION, the end of a block in which nothing ran, DISCARD ALL, Close and Sync.
 */
#pragma once

#include "session/client_message.h"

enum no_backend_stop {
	STOP_NEEDS_INPUT,
	STOP_NEEDS_BACKEND, /* for the request at the front of what was not taken */
	STOP_ENDS,          /* Terminate */
	STOP_MALFORMED,     /* the error is in `out` */
};

/* Answers what it can of `input` into `out`, and returns how much it took. */
size_t no_backend_answer(struct session *session, struct span input, struct buf *out,
                         enum no_backend_stop *stop);

/* Takes only what remains of a request that has failed with no backend. */
size_t no_backend_skip(struct session *session, struct span input, struct buf *out);

/*
 * Answers a request that only names a statement which the pool has prepared before, and returns
 * its size, or 0 for any other request. This is for when no backend is free: libpq's PQprepare()
 * blocks, so a thread with many connections would wait for a backend that only it can give back.
 * The answer promises nothing: the server parses the statement, as written, at its first use.
 */
size_t no_backend_prepare(struct session *session, struct span input, struct buf *out);

/* The flags of the SQL in the message at the front of `input`. */
uint32_t local_next_flags(const struct session *session, struct span input);
/* Whether that message may need the session's currval() values, or add to them. */
bool local_may_use_sequences(const struct session *session, struct span input);

/*
 * Fails the request that is waiting for a backend, with the state that an error would leave.
 * no_backend_answer() then takes the request itself.
 */
void no_backend_fail(struct session *session, const char *sqlstate, const char *message,
                     struct buf *out);

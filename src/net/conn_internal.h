/* The functions that conn.c, conn_input.c and conn_batch.c share. No other file uses them. */
#pragma once

#include "net/conn.h"
#include "tls/tls_stream.h"

enum state {
	CLOSED,
	CONNECTING,
	OPEN,
	/* The conn failed inside a call by its owner, who is told at the end of the turn. */
	FAILED,
	/* on_close is running. */
	ENDED
};

static inline bool conn_is_in_handshake(const struct conn *conn)
{
	return conn->tls && !conn->tls->is_established;
}

static inline bool conn_has_input_room(const struct conn *conn)
{
	return buf_len(&conn->in) < conn->input_limit;
}

/* conn.c: the state, the event and output. */
void conn_mark_dirty(struct conn *conn);
void conn_watch(struct conn *conn);
void conn_end(struct conn *conn, int error);
int conn_pending_error(const struct conn *conn);

/* conn_input.c: reading, decrypting and delivering. */
void conn_on_readable(struct conn *conn);
void conn_begin_handshake(struct conn *conn);
void conn_drop_input(struct conn *conn);

/* conn_batch.c: a turn's small reads and writes, done together where the worker has a ring. */
/* Returns true if the batch takes care of calling conn_on_readable(), now or later in this turn. */
bool conn_read_in_batch(struct conn *conn);
/* Acts as recv(), but first returns what a batch has read. `room` is at least 8 KiB. */
ssize_t conn_recv(struct conn *conn, char *place, size_t room);
/*
 * Marks the conn readable if a batch has read input for it, since the kernel no longer reports that
 * input.
 */
void conn_recall_read_ahead(struct conn *conn);
/* Takes the conn out of this turn's batch. What was read for it stays with it. */
void conn_leave_batch(struct conn *conn);
/* Returns the errno that a batch has read in place of input, or 0. */
int conn_read_ahead_error(const struct conn *conn);
void conn_drop_read_ahead(struct conn *conn);
/* Sends what it can of these dirty conns' output. Runs no callback, and leaves them dirty. */
void conns_write_ahead(struct list *conns);

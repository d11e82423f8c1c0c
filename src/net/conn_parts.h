/* What the two halves of a conn ask of each other. Not for use outside them. */
#pragma once

#include "net/conn.h"
#include "net/tls_stream.h"

enum state {
	CLOSED,
	CONNECTING,
	OPEN,
	/* It failed inside a call by its owner, who is told at the end of the turn. */
	FAILED,
	/* Inside on_close. */
	ENDED
};

static inline bool conn_is_shaking_hands(const struct conn *conn)
{
	return conn->tls && !conn->tls->is_established;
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

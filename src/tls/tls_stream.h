/*
 * One TLS connection as a filter of bytes, with no socket. net/conn.c drives it, and other folders
 * use net/conn_tls.h.
 */
#pragma once

#include "base/buf.h"
#include "tls/tls.h"

enum {
	/* The most plain text in a record, and so the most that a stream holds back. */
	TLS_RECORD_BYTES = 16 * 1024
};

struct tls_stream {
	struct ssl_st *ssl;
	/* Bytes that are waiting to be written to the socket. */
	struct buf wire;
	/* Bytes from the socket that were read before the stream began. */
	struct buf early;
	struct span feed;
	/* Why the stream failed, or NULL. */
	char *failure;
	char *description;
	bool has_begun, is_established;
	/* The stream has failed, or the peer has sent close_notify. No more input will come. */
	bool has_ended;
};

/* Never returns NULL, but the stream may have failed already. */
struct tls_stream *tls_stream_new(struct tls_context *context, const char *host);
/* Accepts NULL. */
void tls_stream_free(struct tls_stream *stream);

/*
 * Takes all of `bytes`, for the handshake or as data, and returns how much plain text it has put at
 * `plain`, which has room for TLS_RECORD_BYTES more than `bytes`. To work in place, put `bytes`
 * that far after `plain`. The call may add to `wire`.
 */
size_t tls_stream_decrypt(struct tls_stream *stream, struct span bytes, char *plain);
/* Moves up to `most` bytes from `plain` to `wire`. The stream must be established. */
void tls_stream_encrypt(struct tls_stream *stream, struct buf *plain, size_t most);
/* Adds the closing alert to `wire`, once. */
void tls_stream_send_close_notify(struct tls_stream *stream);

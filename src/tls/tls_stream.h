/* One TLS connection as a filter of bytes, with no socket. For conn.c; others use conn_tls.h. */
#pragma once

#include "base/buf.h"
#include "tls/tls.h"

enum {
	/* The most plain text in a record, and so the most that a stream holds back. */
	TLS_RECORD_BYTES = 16 * 1024
};

struct tls_stream {
	struct ssl_st *ssl;
	/* Bytes for the socket. */
	struct buf wire;
	/* Bytes from the socket that were read before the stream began. */
	struct buf early;
	struct span feed;
	/* Why it failed, or NULL. */
	char *failure;
	char *description;
	bool has_begun, is_established;
	/* It has failed, or the peer has said goodbye. No more input will come of it. */
	bool has_ended;
};

/* Never NULL, but it may have failed already. */
struct tls_stream *tls_stream_new(struct tls_context *context, const char *host);
/* Takes NULL. */
void tls_stream_free(struct tls_stream *stream);

/*
 * Takes all of `bytes`, for the handshake or as data, and returns how much plain text it has put at
 * `plain`, which has room for TLS_RECORD_BYTES more than `bytes`. To work in place, put `bytes`
 * that far after `plain`. It may add to `wire`.
 */
size_t tls_stream_decrypt(struct tls_stream *stream, struct span bytes, char *plain);
/* Moves up to `most` bytes from `plain` to `wire`. For a stream that is established. */
void tls_stream_encrypt(struct tls_stream *stream, struct buf *plain, size_t most);
/* Adds the closing alert to `wire`, once. */
void tls_stream_send_close_notify(struct tls_stream *stream);

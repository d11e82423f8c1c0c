#include "tls/tls_stream.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>

enum {
	/* Only a peer that keeps provoking alerts and does not read them reaches this limit. */
	MOST_UNSENT = 1024 * 1024
};

static BIO_METHOD *method;

static int read_feed(BIO *bio, char *place, size_t room, size_t *got)
{
	struct tls_stream *stream = BIO_get_data(bio);
	struct span bytes = span_head(stream->feed, room);

	BIO_clear_retry_flags(bio);
	*got = bytes.len;
	if (bytes.len == 0) {
		BIO_set_retry_read(bio);
		return 0;
	}
	memcpy(place, bytes.data, bytes.len);
	stream->feed = span_after(stream->feed, bytes.len);
	return 1;
}

static int write_wire(BIO *bio, const char *bytes, size_t len, size_t *written)
{
	struct tls_stream *stream = BIO_get_data(bio);

	buf_append(&stream->wire, bytes, len);
	*written = len;
	return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
	(void)bio, (void)number, (void)pointer;
	return command == BIO_CTRL_FLUSH;
}

static void make_method(void)
{
	method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "pgencore");
	if (!method)
		return;
	BIO_meth_set_read_ex(method, read_feed);
	BIO_meth_set_write_ex(method, write_wire);
	BIO_meth_set_ctrl(method, control);
}

static void fail(struct tls_stream *stream, const char *cause, const char *detail)
{
	stream->has_ended = true;
	if (!stream->failure)
		stream->failure = xasprintf("TLS %s: %s%s%s",
		                            stream->is_established ? "error" : "handshake failed",
		                            cause, *detail ? ": " : "", detail);
}

struct tls_stream *tls_stream_new(struct tls_context *context, const char *host)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct tls_stream *stream = xcalloc(1, sizeof(*stream));

	pthread_once(&once, make_method);
	stream->ssl = tls_context_open(context, host);

	BIO *bio = stream->ssl && method ? BIO_new(method) : NULL;
	if (bio) {
		BIO_set_data(bio, stream);
		SSL_set_bio(stream->ssl, bio, bio);
	} else {
		fail(stream, "cannot begin", tls_take_error());
	}
	return stream;
}

void tls_stream_free(struct tls_stream *stream)
{
	if (!stream)
		return;
	SSL_free(stream->ssl);
	buf_release(&stream->wire);
	buf_release(&stream->early);
	free(stream->failure);
	free(stream->description);
	free(stream);
}

/* Records whether an OpenSSL call that did not succeed has ended the stream or failed it. */
static void note_outcome(struct tls_stream *stream)
{
	if (SSL_get_shutdown(stream->ssl) & SSL_RECEIVED_SHUTDOWN && !ERR_peek_error()) {
		stream->has_ended = true;
	} else if (!SSL_want_read(stream->ssl) || ERR_peek_error()) {
		long verdict = SSL_get_verify_result(stream->ssl);
		bool mattered = verdict != X509_V_OK && SSL_get_verify_mode(stream->ssl);

		fail(stream, tls_take_error(),
		     mattered ? X509_verify_cert_error_string(verdict) : "");
	}
}

static void continue_handshake(struct tls_stream *stream)
{
	ERR_clear_error();
	if (SSL_do_handshake(stream->ssl) == 1)
		stream->is_established = true;
	else
		note_outcome(stream);
}

size_t tls_stream_decrypt(struct tls_stream *stream, struct span bytes, char *plain)
{
	size_t total = 0;

	if (stream->has_ended)
		return 0;
	stream->feed = bytes;
	if (!stream->is_established)
		continue_handshake(stream);
	/*
	 * Each read takes a whole record, so OpenSSL never keeps plain text that nobody asks for.
	 */
	for (size_t got; stream->is_established && stream->feed.len; total += got) {
		/*
		 * Other users of OpenSSL on this thread, such as libpq, may have left errors
		 * behind.
		 */
		if (ERR_peek_error())
			ERR_clear_error();
		if (!SSL_read_ex(stream->ssl, plain + total, TLS_RECORD_BYTES, &got)) {
			note_outcome(stream);
			break;
		}
	}
	stream->feed = span_of("");
	if (buf_len(&stream->wire) > MOST_UNSENT)
		fail(stream, "the peer does not read", "");
	return total;
}

void tls_stream_encrypt(struct tls_stream *stream, struct buf *plain, size_t most)
{
	struct span bytes = span_head(buf_span(plain), most);
	size_t written;

	if (bytes.len && !stream->failure &&
	    !SSL_write_ex(stream->ssl, bytes.data, bytes.len, &written))
		fail(stream, tls_take_error(), "");
	buf_consume(plain, bytes.len);
}

void tls_stream_send_close_notify(struct tls_stream *stream)
{
	if (!stream->is_established || stream->failure ||
	    SSL_get_shutdown(stream->ssl) & SSL_SENT_SHUTDOWN)
		return;
	if (SSL_shutdown(stream->ssl) < 0)
		ERR_clear_error();
}

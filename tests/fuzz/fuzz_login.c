/*
 * SCRAM, md5 and plain passwords, in both roles. The two exchanges talk to each other, and the
 * input edits the messages between them, so that it reaches the steps behind a random nonce.
 */
#include "auth/backend_auth.h"
#include "auth/client_auth.h"
#include "target.h"

enum {
	ITERATIONS = 2,
	MAX_ITERATION_DIGITS = 3
};

/* The settings, in the first byte. Its lowest two bits are the method. */
enum {
	WRONG_PASSWORD = 1 << 2,
	UNKNOWN_USER = 1 << 3,
	CHECKER_HAS_TLS = 1 << 4,
	PROVER_HAS_TLS = 1 << 5,
};

struct talk {
	struct client_auth *checker;
	struct backend_auth *prover;
	enum auth_verdict checked, proved;
	struct buf to_checker, to_prover;
	struct reader edits;
	bool edited;
};

/* An edit is four bytes and then text: a change of type, where, how much to cut, and to add. */
static struct message take_edited(struct talk *talk, struct buf *from)
{
	struct message message;
	struct buf out = { 0 };

	require(message_peek(buf_span(from), &message) == FRAME_WHOLE);

	struct span body = message_body(&message).rest;
	size_t mark = message_begin(&out, (char)(message.type ^ read_u8(&talk->edits)));
	size_t at = read_u8(&talk->edits), cut = read_u8(&talk->edits);

	buf_append_span(&out, span_head(body, at));
	buf_append_span(&out, read_bytes(&talk->edits, read_u8(&talk->edits)));
	buf_append_span(&out, span_after(body, at + cut));
	message_end(&out, mark);
	talk->edited |= !span_equals(buf_span(&out), message.bytes);
	buf_consume(from, message.size);

	size_t len = buf_len(&out);
	message_peek((struct span){ memcpy(xmalloc(len), buf_span(&out).data, len), len },
	             &message);
	buf_release(&out);
	return message;
}

static void derive(struct derivation *derivation)
{
	derivation_run(derivation);
	derivation_unref(derivation);
}

/* A server may ask for a million rounds, which is allowed, and too slow to try here. */
static bool is_slow(struct span message)
{
	const char *count = memmem(message.data, message.len, ",i=", 3);

	return count && message.data + message.len - count > 3 + MAX_ITERATION_DIGITS;
}

static void tell_prover(struct talk *talk)
{
	struct message message = take_edited(talk, &talk->to_prover);

	talk->proved = backend_auth_receive(talk->prover, &message, &talk->to_checker);
	if (talk->proved == AUTH_DERIVE && is_slow(message.bytes)) {
		derivation_unref(backend_auth_derivation(talk->prover));
	} else if (talk->proved == AUTH_DERIVE) {
		derive(backend_auth_derivation(talk->prover));
		talk->proved = backend_auth_resume(talk->prover, &talk->to_checker);
	}
	free((char *)message.bytes.data);
}

static void tell_checker(struct talk *talk)
{
	struct message message = take_edited(talk, &talk->to_checker);

	talk->checked = client_auth_receive(talk->checker, &message, &talk->to_prover);
	free((char *)message.bytes.data);
}

static void converse(struct talk *talk)
{
	talk->checked = client_auth_start(talk->checker, &talk->to_prover);
	for (;;) {
		if (talk->checked == AUTH_DERIVE) {
			derive(client_auth_derivation(talk->checker));
			talk->checked = client_auth_resume(talk->checker, &talk->to_prover);
		} else if (buf_len(&talk->to_prover) && talk->proved == AUTH_CONTINUE) {
			tell_prover(talk);
		} else if (buf_len(&talk->to_checker) && talk->checked == AUTH_CONTINUE) {
			tell_checker(talk);
		} else {
			return;
		}
	}
}

static void judge(const struct talk *talk, unsigned bits, enum client_auth_method method)
{
	bool knows = !(bits & (WRONG_PASSWORD | UNKNOWN_USER));

	if (talk->checked == AUTH_FAILED)
		require(strlen(client_auth_failure(talk->checker)->sqlstate) == 5);
	if (talk->proved == AUTH_FAILED)
		require(*backend_auth_failure(talk->prover)->message);
	/* An edit can spell out a plain password, but not a proof. */
	if (!knows && (method == CLIENT_AUTH_MD5 || method == CLIENT_AUTH_SCRAM))
		require(talk->checked != AUTH_OK);
	if (knows && !talk->edited)
		require(talk->checked == AUTH_OK && talk->proved == AUTH_OK);
}

void target_run(struct span input)
{
	struct talk talk = { .edits = reader_of(input) };
	unsigned bits = read_u8(&talk.edits);
	struct secret *known = secret_from_password(span_of("sesame"));
	struct secret *offered =
		secret_from_password(span_of(bits & WRONG_PASSWORD ? "barley" : "sesame"));
	struct client_auth_options options = {
		.method = bits & 3,
		.user = "alice",
		.secret = bits & UNKNOWN_USER ? NULL : known,
		.scram_iterations = ITERATIONS,
		.binding = span_of(bits & CHECKER_HAS_TLS ? "certificate" : ""),
	};

	talk.checker = client_auth_new(&options);
	talk.prover = backend_auth_new("alice", offered,
	                               span_of(bits & PROVER_HAS_TLS ? "certificate" : ""));
	converse(&talk);
	judge(&talk, bits, options.method);
	client_auth_free(talk.checker);
	backend_auth_free(talk.prover);
	secret_unref(known);
	secret_unref(offered);
	buf_release(&talk.to_checker);
	buf_release(&talk.to_prover);
}

void target_seeds(void)
{
	for (char bits = 0; bits < 64; bits++)
		add_seed((struct span){ (char[25]){ bits }, 25 });
}

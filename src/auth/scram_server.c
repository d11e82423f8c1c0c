#include "auth/scram_server.h"

#include "auth/request.h"

void scram_server_release(struct scram_server *server)
{
	buf_release(&server->binding);
	buf_release(&server->nonce);
	buf_release(&server->transcript);
	explicit_bzero(server, sizeof(*server));
}

static bool offers_binding(const struct scram_server *server)
{
	return buf_len(&server->binding) > 0;
}

void scram_server_offer(const struct scram_server *server, struct buf *out)
{
	size_t mark = auth_request_begin(out, REQUEST_SASL);

	if (offers_binding(server))
		write_string(out, span_of(SCRAM_MECHANISM_PLUS));
	write_string(out, span_of(SCRAM_MECHANISM));
	buf_append_byte(out, '\0');
	message_end(out, mark);
}

const char *scram_server_read_mechanism(struct scram_server *server, struct span mechanism)
{
	if (offers_binding(server) && span_is(mechanism, SCRAM_MECHANISM_PLUS))
		server->binding_flag = 'p';
	else if (!span_is(mechanism, SCRAM_MECHANISM))
		return "client selected an invalid SASL authentication mechanism";
	return NULL;
}

static const char *read_header(struct scram_server *server, struct reader *reader)
{
	struct span flag = scram_read_until(reader, ',');

	if (server->binding_flag == 'p') {
		if (!span_is(flag, SCRAM_BINDING_FLAG))
			return "SCRAM-SHA-256-PLUS needs channel binding of type tls-server-end-point";
	} else if (span_is(flag, "n")) {
		server->binding_flag = 'n';
	} else if (span_is(flag, "y")) {
		/*
		 * The client supports channel binding but saw no offer, so any offer was removed on
		 * the way.
		 */
		if (offers_binding(server))
			return "SCRAM channel binding negotiation error: it was offered, but the client did not see the offer";
		server->binding_flag = 'y';
	} else {
		return "malformed SCRAM message: unexpected channel binding flag";
	}
	if (scram_read_until(reader, ',').len > 0)
		return "a SCRAM authorization identity is not supported";
	return NULL;
}

const char *scram_server_read_first(struct scram_server *server, struct span message)
{
	struct reader reader = reader_of(message);
	const char *problem = read_header(server, &reader);

	if (problem)
		return problem;
	buf_append_span(&server->transcript, reader.rest);
	/* As in PostgreSQL, the name that counts is the one in the start-up packet. */
	scram_read_attribute(&reader, 'n');
	buf_append_span(&server->nonce, scram_read_nonce(&reader));
	scram_skip_extensions(&reader);
	return reader_done(&reader) ? NULL : "malformed SCRAM message: expected a name and a nonce";
}

void scram_server_challenge(struct scram_server *server, struct scram_params params,
                            struct buf *out)
{
	struct buf *transcript = &server->transcript;

	scram_append_nonce(&server->nonce);
	buf_append_byte(transcript, ',');

	size_t start = buf_len(transcript);
	buf_printf(transcript, "r=%s,s=", buf_string(&server->nonce));
	base64_encode(transcript, params.salt);
	buf_printf(transcript, ",i=%u", params.iterations);
	write_auth_request(out, REQUEST_SASL_CONTINUE, span_after(buf_span(transcript), start));
}

static bool binding_matches(const struct scram_server *server, struct span received)
{
	struct buf expected = { 0 };

	scram_append_binding(&expected, server->binding_flag, buf_span(&server->binding));

	bool matches = span_equals(received, buf_span(&expected));
	buf_release(&expected);
	return matches;
}

const char *scram_server_read_final(struct scram_server *server, struct span message)
{
	struct reader reader = reader_of(message);
	struct span binding = scram_read_attribute(&reader, 'c');
	struct span nonce = scram_read_nonce(&reader);

	scram_skip_extensions(&reader);

	size_t proof_start = message.len - reader.rest.len;
	struct span proof = scram_read_attribute(&reader, 'p');
	if (!reader_done(&reader) || !base64_decode_digest(&server->proof, proof))
		return "malformed SCRAM message: expected channel binding, a nonce and a proof";
	if (!binding_matches(server, binding))
		return "SCRAM channel binding check failed";
	if (!span_equals(nonce, buf_span(&server->nonce)))
		return "invalid SCRAM response: the nonce does not match";
	buf_append_byte(&server->transcript, ',');
	buf_append_span(&server->transcript, span_head(message, proof_start - strlen(",")));
	return NULL;
}

bool scram_server_check(const struct scram_server *server, struct scram_keys *keys)
{
	return scram_check_proof(keys, buf_span(&server->transcript), &server->proof);
}

void scram_server_sign(const struct scram_server *server, const struct scram_keys *keys,
                       struct buf *out)
{
	struct digest signature;
	size_t mark = auth_request_begin(out, REQUEST_SASL_FINAL);

	scram_sign(keys, buf_span(&server->transcript), &signature);
	buf_append_text(out, "v=");
	base64_encode(out, digest_span(&signature));
	message_end(out, mark);
}

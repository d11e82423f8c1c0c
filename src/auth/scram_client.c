#include "auth/scram_client.h"

#include "wire/writer.h"

void scram_client_release(struct scram_client *client)
{
	buf_release(&client->binding);
	buf_release(&client->nonce);
	buf_release(&client->transcript);
	buf_release(&client->salt);
	explicit_bzero(client, sizeof(*client));
}

const char *scram_client_read_offer(struct scram_client *client, struct span mechanisms)
{
	struct reader reader = reader_of(mechanisms);
	bool can_bind = buf_len(&client->binding) > 0;
	bool bound = false, unbound = false;

	for (struct span name = read_string(&reader); name.len; name = read_string(&reader)) {
		bound |= span_is(name, SCRAM_MECHANISM_PLUS);
		unbound |= span_is(name, SCRAM_MECHANISM);
	}
	if (!reader_done(&reader))
		return "the server sent a malformed list of SASL mechanisms";
	if (bound && can_bind)
		client->binding_flag = 'p';
	else if (unbound)
		client->binding_flag = can_bind ? 'y' : 'n';
	else
		return "the server offers no supported SASL mechanism";
	return NULL;
}

void scram_client_begin(struct scram_client *client, struct buf *out)
{
	const char *header = scram_header(client->binding_flag);
	bool bound = client->binding_flag == 'p';
	size_t mark = message_begin(out, MSG_PASSWORD);

	scram_append_nonce(&client->nonce);
	/* The user name is left empty, because PostgreSQL takes it from the start-up packet. */
	buf_printf(&client->transcript, "n=,r=%s", buf_string(&client->nonce));

	write_string(out, span_of(bound ? SCRAM_MECHANISM_PLUS : SCRAM_MECHANISM));
	write_u32(out, (uint32_t)(strlen(header) + buf_len(&client->transcript)));
	buf_append_text(out, header);
	buf_append_span(out, buf_span(&client->transcript));
	message_end(out, mark);
}

const char *scram_client_read_challenge(struct scram_client *client, struct span message)
{
	struct reader reader = reader_of(message);
	struct span nonce = scram_read_nonce(&reader);
	struct span salt = scram_read_attribute(&reader, 's');

	client->iterations = scram_parse_iterations(scram_read_attribute(&reader, 'i'));
	scram_skip_extensions(&reader);
	if (!reader_done(&reader) || !client->iterations || !base64_decode(&client->salt, salt))
		return "the server sent a malformed SCRAM challenge";
	if (nonce.len <= buf_len(&client->nonce) ||
	    !span_starts_with(nonce, buf_string(&client->nonce)))
		return "the server's SCRAM nonce does not extend the one that it was sent";

	buf_clear(&client->nonce);
	buf_append_span(&client->nonce, nonce);
	buf_append_byte(&client->transcript, ',');
	buf_append_span(&client->transcript, message);
	return NULL;
}

struct scram_params scram_client_params(const struct scram_client *client)
{
	return (struct scram_params){ buf_span(&client->salt), client->iterations };
}

void scram_client_prove(struct scram_client *client, const struct scram_keys *keys, struct buf *out)
{
	struct buf *transcript = &client->transcript;
	struct digest proof;

	buf_append_byte(transcript, ',');

	size_t start = buf_len(transcript);
	buf_append_text(transcript, "c=");
	scram_append_binding(transcript, client->binding_flag, buf_span(&client->binding));
	buf_printf(transcript, ",r=%s", buf_string(&client->nonce));
	scram_prove(keys, buf_span(transcript), &proof);
	scram_sign(keys, buf_span(transcript), &client->signature);

	size_t mark = message_begin(out, MSG_PASSWORD);
	buf_append_span(out, span_after(buf_span(transcript), start));
	buf_append_text(out, ",p=");
	base64_encode(out, digest_span(&proof));
	message_end(out, mark);
}

const char *scram_client_read_signature(const struct scram_client *client, struct span message)
{
	struct reader reader = reader_of(message);
	struct span encoded = scram_read_attribute(&reader, 'v');
	struct digest signature;

	scram_skip_extensions(&reader);
	if (span_starts_with(message, "e="))
		return "the server refused the SCRAM proof";
	if (!reader_done(&reader) || !base64_decode_digest(&signature, encoded))
		return "the server sent a malformed SCRAM signature";
	if (!crypto_equals(digest_span(&signature), digest_span(&client->signature)))
		return "the server's SCRAM signature is wrong: it does not know the password";
	return NULL;
}

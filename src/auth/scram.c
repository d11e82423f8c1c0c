#include "auth/scram.h"

#include <limits.h>

#include "auth/saslprep.h"

enum {
	NONCE_BYTES = 18
};

bool scram_params_equal(struct scram_params a, struct scram_params b)
{
	return a.iterations == b.iterations && span_equals(a.salt, b.salt);
}

bool scram_derive(const char *password, struct scram_params params, struct scram_keys *keys)
{
	char *normalized = saslprep(password);
	struct digest salted;
	bool derived = crypto_pbkdf2(span_of(normalized ? normalized : password), params.salt,
	                             params.iterations, &salted);

	if (derived) {
		crypto_hmac(&salted, span_of("Client Key"), &keys->client);
		crypto_hmac(&salted, span_of("Server Key"), &keys->server);
		crypto_sha256(digest_span(&keys->client), &keys->stored);
	}
	explicit_bzero(&salted, sizeof(salted));
	free_secret(normalized);
	return derived;
}

/* Turns a client key into a proof, and a proof back into the key. */
static void mask(const struct digest *stored, struct span transcript, const struct digest *in,
                 struct digest *out)
{
	crypto_hmac(stored, transcript, out);
	for (size_t i = 0; i < DIGEST_LEN; i++)
		out->bytes[i] ^= in->bytes[i];
}

void scram_prove(const struct scram_keys *keys, struct span transcript, struct digest *proof)
{
	mask(&keys->stored, transcript, &keys->client, proof);
}

bool scram_check_proof(struct scram_keys *keys, struct span transcript, const struct digest *proof)
{
	struct digest stored;

	mask(&keys->stored, transcript, proof, &keys->client);
	crypto_sha256(digest_span(&keys->client), &stored);
	return crypto_equals(digest_span(&stored), digest_span(&keys->stored));
}

void scram_sign(const struct scram_keys *keys, struct span transcript, struct digest *signature)
{
	crypto_hmac(&keys->server, transcript, signature);
}

void scram_append_nonce(struct buf *out)
{
	char bytes[NONCE_BYTES];

	crypto_random(bytes, sizeof(bytes));
	base64_encode(out, (struct span){ bytes, sizeof(bytes) });
}

const char *scram_header(char flag)
{
	if (flag == 'p')
		return SCRAM_BINDING_FLAG ",,";
	return flag == 'y' ? "y,," : "n,,";
}

void scram_append_binding(struct buf *out, char flag, struct span binding)
{
	struct buf input = { 0 };

	buf_append_text(&input, scram_header(flag));
	if (flag == 'p')
		buf_append_span(&input, binding);
	base64_encode(out, buf_span(&input));
	buf_release(&input);
}

struct span scram_read_until(struct reader *reader, char delimiter)
{
	struct span rest = reader->rest;
	const char *end = rest.len ? memchr(rest.data, delimiter, rest.len) : NULL;

	if (!end)
		return read_rest(reader);

	struct span field = read_bytes(reader, (size_t)(end - rest.data));
	read_u8(reader);
	/* A delimiter must be followed by another field. */
	return reader->rest.len ? field : reader_fail(reader);
}

struct span scram_read_attribute(struct reader *reader, char name)
{
	if (read_u8(reader) != (uint8_t)name || read_u8(reader) != '=')
		return reader_fail(reader);

	struct span value = scram_read_until(reader, ',');
	return memchr(value.data, '\0', value.len) ? reader_fail(reader) : value;
}

struct span scram_read_nonce(struct reader *reader)
{
	struct span nonce = scram_read_attribute(reader, 'r');

	for (size_t i = 0; i < nonce.len; i++) {
		if (nonce.data[i] <= ' ' || nonce.data[i] > '~')
			return reader_fail(reader);
	}
	return nonce.len ? nonce : reader_fail(reader);
}

void scram_skip_extensions(struct reader *reader)
{
	while (reader->rest.len && !span_starts_with(reader->rest, "p=")) {
		struct reader ahead = *reader;
		char name = (char)read_u8(&ahead);

		if ((name >= 'a' && name <= 'z') || (name >= 'A' && name <= 'Z'))
			scram_read_attribute(reader, name);
		else
			reader_fail(reader);
	}
}

unsigned scram_parse_iterations(struct span text)
{
	uint64_t count = 0;

	for (size_t i = 0; i < text.len; i++) {
		if (text.data[i] < '0' || text.data[i] > '9')
			return 0;
		count = count * 10 + (uint64_t)(text.data[i] - '0');
		if (count > INT_MAX)
			return 0;
	}
	return (unsigned)count;
}

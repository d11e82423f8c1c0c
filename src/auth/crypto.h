/*
 * The hashes, random bytes and encodings that logins need, over OpenSSL. Any thread may call them.
 */
#pragma once

#include "base/buf.h"

enum {
	DIGEST_LEN = 32,
	MD5_HEX_LEN = 32
};

/* A SHA-256 value. */
struct digest {
	unsigned char bytes[DIGEST_LEN];
};

static inline struct span digest_span(const struct digest *digest)
{
	return (struct span){ (const char *)digest->bytes, DIGEST_LEN };
}

void crypto_random(void *bytes, size_t len);
/* Compares in a time that depends only on the lengths. */
bool crypto_equals(struct span a, struct span b);

void crypto_sha256(struct span data, struct digest *out);
void crypto_hmac(const struct digest *key, struct span data, struct digest *out);
/* Hashes `data` under a key that only this process knows. Each `purpose` gives unrelated values. */
void crypto_fingerprint(const char *purpose, struct span data, struct digest *out);

/* These two fail where OpenSSL's policy, such as FIPS mode, forbids the call. */
bool crypto_md5_hex(struct span first, struct span second, char hex[MD5_HEX_LEN]);
bool crypto_pbkdf2(struct span password, struct span salt, unsigned iterations, struct digest *out);

void base64_encode(struct buf *out, struct span bytes);
/* Appends the bytes. Refuses text that is empty, unpadded or has white space. */
bool base64_decode(struct buf *out, struct span text);
bool base64_decode_digest(struct digest *out, struct span text);

#include "auth/crypto.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <pthread.h>

#include "base/log.h"

/*
 * The algorithms are fetched once, because a look-up takes a global lock and costs more than
 * hashing a login message.
 */
static struct {
	EVP_MD *sha256, *md5;
	EVP_MAC_CTX *hmac; /* only ever copied */
	struct digest process_key;
} shared;

static pthread_once_t shared_once = PTHREAD_ONCE_INIT;

/* Aborts if a call failed that no input can fail, but only a lack of memory or a broken OpenSSL. */
static void require(bool succeeded, const char *what)
{
	if (succeeded)
		return;
	log_error("OpenSSL cannot provide %s", what);
	abort();
}

/* Clears the thread's error queue after a failure, which would be blamed on its next TLS call. */
static bool tolerate(bool succeeded)
{
	if (!succeeded)
		ERR_clear_error();
	return succeeded;
}

static void fetch_algorithms(void)
{
	char digest_name[] = "SHA256";
	OSSL_PARAM params[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest_name, 0),
		OSSL_PARAM_construct_end(),
	};
	EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);

	crypto_random(&shared.process_key, DIGEST_LEN);
	shared.sha256 = EVP_MD_fetch(NULL, digest_name, NULL);
	shared.hmac = hmac ? EVP_MAC_CTX_new(hmac) : NULL;
	EVP_MAC_free(hmac);
	require(shared.sha256 && shared.hmac &&
	                EVP_MAC_init(shared.hmac, shared.process_key.bytes, DIGEST_LEN, params),
	        "HMAC-SHA-256");
	shared.md5 = EVP_MD_fetch(NULL, "MD5", NULL);
	tolerate(shared.md5 != NULL);
}

static const unsigned char *bytes_of(struct span span)
{
	return (const unsigned char *)span.data;
}

void crypto_random(void *bytes, size_t len)
{
	require(RAND_bytes(bytes, (int)len) == 1, "random bytes");
}

bool crypto_equals(struct span a, struct span b)
{
	return a.len == b.len && CRYPTO_memcmp(a.data, b.data, a.len) == 0;
}

void crypto_sha256(struct span data, struct digest *out)
{
	pthread_once(&shared_once, fetch_algorithms);
	require(EVP_Digest(data.data, data.len, out->bytes, NULL, shared.sha256, NULL), "SHA-256");
}

void crypto_hmac(const struct digest *key, struct span data, struct digest *out)
{
	pthread_once(&shared_once, fetch_algorithms);

	EVP_MAC_CTX *context = EVP_MAC_CTX_dup(shared.hmac);
	size_t len;

	require(context && EVP_MAC_init(context, key->bytes, DIGEST_LEN, NULL) &&
	                EVP_MAC_update(context, bytes_of(data), data.len) &&
	                EVP_MAC_final(context, out->bytes, &len, DIGEST_LEN),
	        "HMAC-SHA-256");
	EVP_MAC_CTX_free(context);
}

void crypto_fingerprint(const char *purpose, struct span data, struct digest *out)
{
	struct digest key;

	pthread_once(&shared_once, fetch_algorithms);
	crypto_hmac(&shared.process_key, span_of(purpose), &key);
	crypto_hmac(&key, data, out);
	explicit_bzero(&key, sizeof(key));
}

bool crypto_md5_hex(struct span first, struct span second, char hex[MD5_HEX_LEN])
{
	static const char digits[] = "0123456789abcdef";
	unsigned char sum[MD5_HEX_LEN / 2] = { 0 };

	pthread_once(&shared_once, fetch_algorithms);

	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool hashed = context && shared.md5 && EVP_DigestInit_ex(context, shared.md5, NULL) &&
	              EVP_DigestUpdate(context, first.data, first.len) &&
	              EVP_DigestUpdate(context, second.data, second.len) &&
	              EVP_DigestFinal_ex(context, sum, NULL);

	EVP_MD_CTX_free(context);
	for (size_t i = 0; i < sizeof(sum); i++) {
		hex[2 * i] = digits[sum[i] >> 4];
		hex[2 * i + 1] = digits[sum[i] & 15];
	}
	explicit_bzero(sum, sizeof(sum));
	return tolerate(hashed);
}

bool crypto_pbkdf2(struct span password, struct span salt, unsigned iterations, struct digest *out)
{
	pthread_once(&shared_once, fetch_algorithms);
	return tolerate(PKCS5_PBKDF2_HMAC(password.data, (int)password.len, bytes_of(salt),
	                                  (int)salt.len, (int)iterations, shared.sha256, DIGEST_LEN,
	                                  out->bytes));
}

void base64_encode(struct buf *out, struct span bytes)
{
	unsigned char *text = (unsigned char *)buf_reserve(out, (bytes.len + 2) / 3 * 4 + 1);

	buf_commit(out, (size_t)EVP_EncodeBlock(text, bytes_of(bytes), (int)bytes.len));
}

static bool is_base64_digit(char c)
{
	return (c >= 'A' && c <= 'Z') || (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') ||
	       c == '+' || c == '/';
}

/*
 * The text is checked first, because OpenSSL's decoder skips white space, takes '=' anywhere and
 * counts padding as data.
 */
bool base64_decode(struct buf *out, struct span text)
{
	size_t digits = 0;

	while (digits < text.len && is_base64_digit(text.data[digits]))
		digits++;

	struct span padding = span_after(text, digits);
	if (text.len == 0 || text.len % 4 != 0 ||
	    !span_equals(padding, span_head(span_of("=="), padding.len)))
		return false;

	unsigned char *bytes = (unsigned char *)buf_reserve(out, text.len);
	int len = EVP_DecodeBlock(bytes, bytes_of(text), (int)text.len);
	if (len < 0)
		return false;
	buf_commit(out, digits * 3 / 4);
	return true;
}

bool base64_decode_digest(struct digest *out, struct span text)
{
	struct buf bytes = { 0 };
	bool valid = base64_decode(&bytes, text) && buf_len(&bytes) == DIGEST_LEN;

	if (valid)
		memcpy(out->bytes, buf_span(&bytes).data, DIGEST_LEN);
	buf_wipe(&bytes);
	return valid;
}

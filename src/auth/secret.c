#include "auth/secret.h"

#include <pthread.h>
#include <stdatomic.h>

#include "auth/saslprep.h"
#include "auth/secret_keys.h"

#define MD5_PREFIX "md5"
#define VERIFIER_PREFIX SCRAM_MECHANISM "$"

enum {
	/* A password needs one key set for clients, and one for each cluster that it logs in to. */
	KEY_SETS_MAX = 256
};

struct key_set {
	struct key_set *next;
	struct scram_params params;
	struct scram_keys keys;
	char salt[];
};

struct secret {
	atomic_uint references;
	enum secret_kind kind;
	char *text;
	size_t len;

	/*
	 * This lock is held during PBKDF2, so that a burst of logins runs it once. No worker takes
	 * the lock.
	 */
	pthread_mutex_t derive_lock;

	pthread_mutex_t lock;     /* guards the rest, briefly */
	struct key_set *key_sets; /* newest first; a verifier has exactly one, for life */
	bool knows_client_key, knows_password;
	struct digest password_fingerprint;
};

static void free_key_sets(struct key_set *set)
{
	for (struct key_set *next; set; set = next) {
		next = set->next;
		explicit_bzero(set, sizeof(*set));
		free(set);
	}
}

static void add_key_set(struct secret *secret, struct scram_params params,
                        const struct scram_keys *keys)
{
	struct key_set *set = xmalloc(sizeof(*set) + params.salt.len);

	*set = (struct key_set){ .params = params, .keys = *keys };
	set->params.salt.data = memcpy(set->salt, params.salt.data, params.salt.len);

	pthread_mutex_lock(&secret->lock);
	set->next = secret->key_sets;
	secret->key_sets = set;
	for (unsigned count = 1; set->next && count < KEY_SETS_MAX; count++)
		set = set->next;
	free_key_sets(set->next);
	set->next = NULL;
	pthread_mutex_unlock(&secret->lock);
}

struct secret *secret_from_password(struct span password)
{
	struct secret *secret = xcalloc(1, sizeof(*secret));

	atomic_init(&secret->references, 1);
	secret->kind = SECRET_PLAIN;
	secret->text = xmemdup(password.data, password.len);
	secret->len = password.len;
	pthread_mutex_init(&secret->derive_lock, NULL);
	pthread_mutex_init(&secret->lock, NULL);
	return secret;
}

static bool is_md5_hash(const struct secret *secret)
{
	return span_starts_with(secret_text(secret), MD5_PREFIX) &&
	       secret->len == strlen(MD5_PREFIX) + MD5_HEX_LEN &&
	       strspn(secret->text + strlen(MD5_PREFIX), "0123456789abcdef") == MD5_HEX_LEN;
}

/* A verifier has the form SCRAM-SHA-256$iterations:salt$stored:server. */
static bool read_verifier(struct secret *secret)
{
	struct reader reader = reader_of(secret_text(secret));
	struct scram_keys keys = { 0 };
	struct buf salt = { 0 };

	if (!span_is(scram_read_until(&reader, '$'), SCRAM_MECHANISM))
		return false;

	unsigned iterations = scram_parse_iterations(scram_read_until(&reader, ':'));
	bool valid = iterations && base64_decode(&salt, scram_read_until(&reader, '$')) &&
	             base64_decode_digest(&keys.stored, scram_read_until(&reader, ':')) &&
	             base64_decode_digest(&keys.server, read_rest(&reader));

	if (valid)
		add_key_set(secret, (struct scram_params){ buf_span(&salt), iterations }, &keys);
	explicit_bzero(&keys, sizeof(keys));
	buf_release(&salt);
	return valid;
}

struct secret *secret_parse(struct span text)
{
	struct secret *secret = secret_from_password(text);

	if (is_md5_hash(secret))
		secret->kind = SECRET_MD5;
	else if (read_verifier(secret))
		secret->kind = SECRET_SCRAM;
	return secret;
}

struct secret *secret_ref(struct secret *secret)
{
	if (secret)
		atomic_fetch_add(&secret->references, 1);
	return secret;
}

void secret_unref(struct secret *secret)
{
	if (!secret || atomic_fetch_sub(&secret->references, 1) > 1)
		return;
	free_key_sets(secret->key_sets);
	pthread_mutex_destroy(&secret->derive_lock);
	pthread_mutex_destroy(&secret->lock);
	explicit_bzero(secret->text, secret->len);
	free(secret->text);
	explicit_bzero(secret, sizeof(*secret));
	free(secret);
}

enum secret_kind secret_kind(const struct secret *secret)
{
	return secret->kind;
}

struct span secret_text(const struct secret *secret)
{
	return (struct span){ secret->text, secret->len };
}

const char *secret_password(const struct secret *secret)
{
	return secret && secret->kind == SECRET_PLAIN ? secret->text : NULL;
}

bool secret_equals(const struct secret *a, const struct secret *b)
{
	return a->kind == b->kind && crypto_equals(secret_text(a), secret_text(b));
}

bool secret_awaits_client(struct secret *secret)
{
	pthread_mutex_lock(&secret->lock);
	bool awaits = secret->kind == SECRET_SCRAM && !secret->knows_client_key;
	pthread_mutex_unlock(&secret->lock);
	return awaits;
}

const char *secret_warning(const struct secret *secret)
{
	if (secret->kind != SECRET_PLAIN)
		return NULL;
	if (span_starts_with(secret_text(secret), VERIFIER_PREFIX))
		return "the secret is not a well-formed SCRAM verifier, so it is taken as a plain password";
	for (size_t i = 0; !saslprep_available && i < secret->len; i++) {
		if (secret->text[i] & 0x80)
			return "the password is not ASCII and this build has no SASLprep (libidn), so SCRAM works only if it is already normalized";
	}
	return NULL;
}

bool secret_md5_response(const struct secret *secret, const char *user, struct span salt,
                         struct md5_response *response)
{
	char hash[MD5_HEX_LEN];
	bool hashed = true;

	if (secret->kind == SECRET_MD5)
		memcpy(hash, secret->text + strlen(MD5_PREFIX), MD5_HEX_LEN);
	else
		hashed = crypto_md5_hex(secret_text(secret), span_of(user), hash);
	*response = (struct md5_response){ MD5_PREFIX };
	hashed = hashed && crypto_md5_hex((struct span){ hash, MD5_HEX_LEN }, salt,
	                                  response->text + strlen(MD5_PREFIX));
	explicit_bzero(hash, sizeof(hash));
	return hashed;
}

static bool matches_md5_hash(const struct secret *secret, const char *user, struct span password)
{
	char hash[MD5_HEX_LEN];
	bool matches = crypto_md5_hex(password, span_of(user), hash) &&
	               crypto_equals((struct span){ hash, MD5_HEX_LEN },
	                             span_after(secret_text(secret), strlen(MD5_PREFIX)));

	explicit_bzero(hash, sizeof(hash));
	return matches;
}

/* Comparing fingerprints gives away neither the password's bytes nor its length. */
bool secret_matches_password(struct secret *secret, const char *user, struct span password)
{
	struct digest offered, expected;
	bool known = true;

	if (secret->kind == SECRET_MD5)
		return matches_md5_hash(secret, user, password);
	if (secret->kind == SECRET_PLAIN) {
		crypto_fingerprint("password", secret_text(secret), &expected);
	} else {
		pthread_mutex_lock(&secret->lock);
		known = secret->knows_password;
		expected = secret->password_fingerprint;
		pthread_mutex_unlock(&secret->lock);
	}
	crypto_fingerprint("password", password, &offered);
	return crypto_equals(digest_span(&offered), digest_span(&expected)) && known;
}

struct scram_params secret_scram_params(const struct secret *secret)
{
	return secret->key_sets->params;
}

void secret_learn_client_key(struct secret *secret, const struct digest *client_key)
{
	pthread_mutex_lock(&secret->lock);
	secret->key_sets->keys.client = *client_key;
	secret->knows_client_key = true;
	pthread_mutex_unlock(&secret->lock);
}

void secret_learn_password(struct secret *secret, struct span password)
{
	struct digest fingerprint;

	crypto_fingerprint("password", password, &fingerprint);
	pthread_mutex_lock(&secret->lock);
	secret->password_fingerprint = fingerprint;
	secret->knows_password = true;
	pthread_mutex_unlock(&secret->lock);
}

bool secret_find_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys)
{
	pthread_mutex_lock(&secret->lock);

	const struct key_set *set = secret->key_sets;
	while (set && !scram_params_equal(set->params, params))
		set = set->next;
	if (set)
		*keys = set->keys;
	pthread_mutex_unlock(&secret->lock);
	return set != NULL;
}

bool secret_derive_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys)
{
	pthread_mutex_lock(&secret->derive_lock);

	bool found = secret_find_keys(secret, params, keys);
	if (!found && scram_derive(secret->text, params, keys)) {
		add_key_set(secret, params, keys);
		found = true;
	}
	pthread_mutex_unlock(&secret->derive_lock);
	return found;
}

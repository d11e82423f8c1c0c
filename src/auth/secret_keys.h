/* What the exchanges may ask of a secret. Not for use outside this folder. */
#pragma once

#include "auth/derivation.h"
#include "auth/scram.h"
#include "auth/secret.h"

/* The text is "md5", the hexadecimal digits and a terminator. */
struct md5_response {
	char text[3 + MD5_HEX_LEN + 1];
};

/* Returns the password, the hash or the verifier. The span is also a C string. */
struct span secret_text(const struct secret *secret);

/*
 * Computes the answer to an md5 challenge, from a password or an md5 hash. Fails if OpenSSL has no
 * MD5.
 */
bool secret_md5_response(const struct secret *secret, const char *user, struct span salt,
                         struct md5_response *response);

/*
 * Compares cheaply, with no derivation. A verifier matches only a password that
 * secret_learn_password() was given.
 */
bool secret_matches_password(struct secret *secret, const char *user, struct span password);

/* Returns the salt and the iteration count of a secret that is a verifier. */
struct scram_params secret_scram_params(const struct secret *secret);
/* These two let a verifier remember a client key or a password, after a login has proved it. */
void secret_learn_client_key(struct secret *secret, const struct digest *client_key);
void secret_learn_password(struct secret *secret, struct span password);

/*
 * Looks up keys that are already known, which is cheap. A verifier's keys lack the client key until
 * a client has logged in.
 */
bool secret_find_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys);
/*
 * Derives the keys of a plain password, which is slow the first time. The secret then remembers
 * them.
 */
bool secret_derive_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys);

/* Wraps a call of secret_derive_keys() for another thread to run. */
struct derivation *derivation_new(struct secret *password, struct scram_params params);
struct derivation *derivation_ref(struct derivation *derivation);
/* Returns NULL if the derivation has not run, or has failed. */
const struct scram_keys *derivation_keys(const struct derivation *derivation);

/* What the exchanges may ask of a secret. Not for use outside this folder. */
#pragma once

#include "auth/derivation.h"
#include "auth/scram.h"
#include "auth/secret.h"

/* "md5", the digits and a terminator. */
struct md5_response {
	char text[3 + MD5_HEX_LEN + 1];
};

/* The password, the hash or the verifier. It is also a C string. */
struct span secret_text(const struct secret *secret);

/* The answer to an md5 challenge, from a password or an md5 hash. Fails if OpenSSL has no MD5. */
bool secret_md5_response(const struct secret *secret, const char *user, struct span salt,
                         struct md5_response *response);

/* Cheap. For a verifier, it is true only of a password that secret_learn_password() was given. */
bool secret_matches_password(struct secret *secret, const char *user, struct span password);

/* For a verifier. */
struct scram_params secret_scram_params(const struct secret *secret);
/* For a verifier, after a login that proved them. */
void secret_learn_client_key(struct secret *secret, const struct digest *client_key);
void secret_learn_password(struct secret *secret, struct span password);

/* Cheap: gives keys that are at hand. A verifier's lack the client key while it awaits a client. */
bool secret_find_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys);
/* For a password. Slow unless the keys are at hand, which they are afterwards. */
bool secret_derive_keys(struct secret *secret, struct scram_params params, struct scram_keys *keys);

/* A secret_derive_keys() for another thread to run. */
struct derivation *derivation_new(struct secret *password, struct scram_params params);
struct derivation *derivation_ref(struct derivation *derivation);
/* NULL if it has not run, or failed. */
const struct scram_keys *derivation_keys(const struct derivation *derivation);

/*
 * What the pooler knows of one user's password. A secret is reference-counted, may be used from any
 * thread, and is wiped when freed. Its text never changes, but it remembers the keys derived from
 * it and the key learnt from a client's login, so keep the old object while secret_equals() holds.
 */
#pragma once

#include "base/span.h"

enum secret_kind {
	SECRET_PLAIN,
	SECRET_MD5,
	SECRET_SCRAM
};

struct secret;

/*
 * Tells the kind from the form, as PostgreSQL does: what is not a well-formed hash is a password.
 */
struct secret *secret_parse(struct span text);
/*
 * Takes the text as a plain password, whatever it looks like. No client can log in with an empty
 * one.
 */
struct secret *secret_from_password(struct span password);

/* Both functions accept NULL. */
struct secret *secret_ref(struct secret *secret);
void secret_unref(struct secret *secret);

enum secret_kind secret_kind(const struct secret *secret);
/* Returns the text of a plain password, or else NULL. Accepts NULL. */
const char *secret_password(const struct secret *secret);
bool secret_equals(const struct secret *a, const struct secret *b);

/*
 * Returns true for a SCRAM verifier that cannot log in to a server until a client has logged in
 * with it.
 */
bool secret_awaits_client(struct secret *secret);

/* Returns why the secret may not work as its owner expects, as a static string, or NULL. */
const char *secret_warning(const struct secret *secret);

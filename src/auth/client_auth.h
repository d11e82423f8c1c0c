/*
 * Checks a client's password: the pooler in the role of the server.
 *
 *   method    plain secret   md5 hash   SCRAM verifier
 *   password  yes            yes        yes
 *   md5       yes            yes        runs SCRAM instead
 *   scram     yes            no         yes
 *
 * A user with no secret, or with one that cannot serve the method, is taken through the same
 * messages as any other and then fails as a wrong password does.
 */
#pragma once

#include "auth/exchange.h"

enum client_auth_method {
	CLIENT_AUTH_TRUST,
	CLIENT_AUTH_PASSWORD,
	CLIENT_AUTH_MD5,
	CLIENT_AUTH_SCRAM,
};

struct client_auth_options {
	enum client_auth_method method; /* trust admits anyone, with or without a secret */
	const char *user;
	struct secret *secret;       /* NULL for an unknown user */
	enum secret_kind usual_kind; /* an unknown user acts as if it had this kind of secret */
	unsigned scram_iterations;   /* where no verifier sets them; 0 for the default */
	struct span binding;         /* tls-server-end-point data; empty without TLS */
};

struct client_auth;

/* Copies the options, and takes its own reference to the secret. */
struct client_auth *client_auth_new(const struct client_auth_options *options);
/* May be called at any point of the exchange. Accepts NULL. */
void client_auth_free(struct client_auth *auth);

/*
 * With AUTH_OK, AuthenticationOk has been written. With AUTH_FAILED, the caller writes the error.
 */
enum auth_verdict client_auth_start(struct client_auth *auth, struct buf *out);
enum auth_verdict client_auth_receive(struct client_auth *auth, const struct message *message,
                                      struct buf *out);

/*
 * Call this after AUTH_DERIVE. The caller owns the reference, runs the derivation and then resumes.
 */
struct derivation *client_auth_derivation(struct client_auth *auth);
enum auth_verdict client_auth_resume(struct client_auth *auth, struct buf *out);

/* Returns the reason for AUTH_FAILED. */
const struct auth_failure *client_auth_failure(const struct client_auth *auth);

/* The two exchanges joined to each other, one message at a time. */
#pragma once

#include "auth/backend_auth.h"
#include "auth/client_auth.h"

/* The checker is the client-facing exchange, and the prover is the backend-facing one. */
struct login {
	struct client_auth *checker;
	struct backend_auth *prover;
	enum auth_verdict checked, proved;
	struct buf to_checker, to_prover;
	unsigned derivations;
};

/* Alice's secret for `password`. */
struct secret *make_secret(enum secret_kind kind, const char *password);

/* Logs in as Alice unless `options` names a user. */
void login_start(struct login *login, struct client_auth_options options, struct secret *offered,
                 const char *prover_binding);
/* Where the next message waits, or NULL when the login is over. */
struct buf *login_pending(struct login *login);
/* Delivers one message. False when there is none. */
bool login_step(struct login *login);
/* Delivers the rest, and tells whether both sides are satisfied. */
bool login_finish(struct login *login);
void login_end(struct login *login);

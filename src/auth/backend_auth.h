/*
 * Answers a server's Authentication messages: the pooler in the role of the client.
 *
 *   server asks for   plain secret   md5 hash   SCRAM verifier
 *   password          yes            no         no
 *   md5               yes            yes        no
 *   SCRAM             yes            no         the server's own, once a client has logged in
 *
 * Once SCRAM has begun, the login succeeds only if the server proves that it knows the password.
 */
#pragma once

#include "auth/exchange.h"

struct backend_auth;

/*
 * `secret` may be NULL, which serves a server that asks for nothing. `binding` is the
 * tls-server-end-point data, empty without TLS. Copies its arguments and takes its own reference.
 */
struct backend_auth *backend_auth_new(const char *user, struct secret *secret, struct span binding);
/* May be called at any point of the exchange. Accepts NULL. */
void backend_auth_free(struct backend_auth *auth);

/*
 * Takes each message up to AuthenticationOk, which gives AUTH_OK. The caller handles ErrorResponse,
 * NoticeResponse and NegotiateProtocolVersion itself; any other type is refused here. `out` may
 * then hold a password.
 */
enum auth_verdict backend_auth_receive(struct backend_auth *auth, const struct message *message,
                                       struct buf *out);

/*
 * Call this after AUTH_DERIVE. The caller owns the reference, runs the derivation and then resumes.
 */
struct derivation *backend_auth_derivation(struct backend_auth *auth);
enum auth_verdict backend_auth_resume(struct backend_auth *auth, struct buf *out);

/* Returns the reason for AUTH_FAILED. Its message and its cause are the same text. */
const struct auth_failure *backend_auth_failure(const struct backend_auth *auth);

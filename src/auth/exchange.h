/*
 * What the two login exchanges, client_auth.h and backend_auth.h, have in common. Each takes whole
 * messages, appends its answer to a buffer and gives a verdict. Send the buffer after any verdict.
 * An exchange belongs to one thread at a time.
 */
#pragma once

#include "auth/derivation.h"
#include "auth/secret.h"
#include "wire/writer.h"

enum {
	/*
	 * The caller does not wait for the rest of a larger message. It passes what has arrived,
	 * and the exchange refuses that.
	 */
	AUTH_MESSAGE_MAX = 8192,
	SCRAM_DEFAULT_ITERATIONS = 4096,
	SCRAM_MAX_ITERATIONS = 1000000,
};

enum auth_verdict {
	AUTH_CONTINUE, /* pass the peer's next message */
	AUTH_DERIVE,   /* run the derivation elsewhere, then resume; pass nothing until then */
	AUTH_OK,
	AUTH_FAILED,
};

/* Why an exchange failed. The strings live as long as the exchange, and hold no secret. */
struct auth_failure {
	const char *sqlstate;
	const char *message; /* for the client */
	const char *cause;   /* for the log only: it may tell whether the user exists */
};

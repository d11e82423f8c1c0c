/*
 * Asks the server for a user's secret: auth_user runs auth_query on a connection that no client
 * ever uses. The user's name, as a bound parameter, is all that the query gets from the client.
 */
#pragma once

#include "auth/secret.h"
#include "config/config.h"

/*
 * A look-up's result, valid until the callback returns. Both fields are NULL for an unknown user.
 */
struct user_lookup_result {
	/* Take a reference to keep the secret. An unchanged secret is normally the same object. */
	struct secret *secret;
	/* Why the look-up failed. It is meant for the log, and not for the client. */
	const char *error;
};

struct user_lookup;

/*
 * Whether users of `database` who are not in auth_file are looked up. With auth_dbname, that
 * includes the console and databases that have no entry.
 */
bool user_lookup_applies(const struct config *config, const char *database);

/*
 * Starts a look-up in a database for which user_lookup_applies(). Calls `done` once on the calling
 * worker, never inside this call. The handle is never NULL, and is valid until `done` is called.
 */
struct user_lookup *
user_lookup_start(const char *database, const char *user,
                  void (*done)(void *owner, const struct user_lookup_result *result), void *owner);
/* Prevents the call of `done`. Accepts NULL. */
void user_lookup_abandon(struct user_lookup *lookup);

/*
 * Asks the server for a user's secret: auth_user runs auth_query on a connection that no client
 * ever uses. The user's name, as a bound parameter, is all that the query gets from the client.
 */
#pragma once

#include "auth/secret.h"
#include "config/config.h"

/* Valid until the callback returns. With neither a secret nor an error, the user is unknown. */
struct lookup_result {
	/* Take a reference to keep it. While the server's is unchanged, it is the same object. */
	struct secret *secret;
	/* For the log only. */
	const char *error;
};

struct lookup;

/*
 * Whether users of `database` who are not in auth_file are looked up. With auth_dbname that also
 * holds for the console, and for a name that has no entry.
 */
bool lookup_applies(const struct config *config, const char *database);

/*
 * For a database to which lookup applies under the worker's configuration. Calls `done` once on the
 * calling worker, never inside this call. The handle, which is never NULL, ends with that.
 */
struct lookup *lookup_start(const char *database, const char *user,
                            void (*done)(void *owner, const struct lookup_result *result),
                            void *owner);
/* `done` will not be called. Takes NULL. */
void lookup_abandon(struct lookup *lookup);

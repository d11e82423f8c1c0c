/*
 * The values that a backend starts with: the server's, and those of ALTER ROLE and ALTER DATABASE.
 *
 * The last two reach a backend only when it logs in, and a direct client keeps what it got then. So
 * a new client is given the defaults of a backend that has lately been checked against the server,
 * backends with older ones are replaced, and a client that outlives its defaults has them set.
 */
#pragma once

#include "session/session.h"

/* One set of defaults. It is immutable and reference-counted. */
struct defaults {
	atomic_uint refs;
	struct settings *of_role;  /* the values from pg_db_role_setting */
	struct settings *values;   /* the value of each setting that any user may change */
	struct settings *timeouts; /* lock_timeout and statement_timeout, which the pooler obeys */
};

/* Stands, in `values`, for an extension's setting that takes a privilege to change. */
#define DEFAULT_IS_PRIVILEGED "\2"

/* Makes `*holder` refer to `defaults`, which may be NULL. */
void defaults_assign(struct defaults **holder, struct defaults *defaults);

/* Gives a new session the pool's defaults. Returns false instead if they are due for a check. */
bool defaults_give_if_fresh(struct session *session, usec_t now);

/* Whether the pool's defaults were checked too long ago, or before the last DDL. */
bool defaults_are_due(const struct shared_state *shared, usec_t now);
/* Whether the login user needs no privilege to change the setting. */
bool defaults_allow(const struct defaults *defaults, const char *name);
/* Makes a session keep its own defaults on a backend that has `other`. */
void defaults_keep(struct session *session, const struct defaults *other);

/* The defaults that a backend reported to a probe. */
struct defaults_answer {
	struct settings *of_role, *values;
	usec_t asked_at;
	uint64_t server; /* tells the pool's servers apart */
};

/*
 * Updates the pool's defaults and `*backends`, the defaults of the backend that gave the answer.
 * Returns false if that backend, which logged in at `born`, has older defaults than a new backend
 * would get.
 */
bool defaults_update(struct shared_state *shared, struct defaults **backends, usec_t born,
                     const struct defaults_answer *answer);

/*
 * The values that a backend starts with: the server's, and those of ALTER ROLE and ALTER DATABASE.
 *
 * The last two reach a backend only when it logs in, and a direct client keeps what it got then. So
 * a new client is given the defaults of a backend that has lately been checked against the catalog,
 * backends with older ones are replaced, and a client that outlives its defaults has them set.
 */
#pragma once

#include "session/session.h"

struct link;

/* Immutable and reference-counted. */
struct defaults {
	atomic_uint refs;
	struct settings *of_role;  /* from pg_db_role_setting */
	struct settings *values;   /* of each setting that any user may change */
	struct settings *timeouts; /* the two of them that the pooler obeys */
};

/* In `values`, stands for an extension's setting that takes a privilege. */
#define DEFAULT_IS_PRIVILEGED "\2"

/* Makes `*holder` refer to `defaults`, which may be NULL. */
void defaults_assign(struct defaults **holder, struct defaults *defaults);

/* For when DDL has gone through any pool. */
void defaults_may_have_changed(void);
/* Gives a new session the pool's defaults, unless they are due for a check. */
bool defaults_give(struct session *session, usec_t now);

/* Whether the login user needs no privilege to change the setting. */
bool defaults_allow(const struct defaults *defaults, const char *name);
/* Makes a session keep its own defaults on a backend that has `other`. */
void defaults_keep(struct session *session, const struct defaults *other);

/* Takes what a probe has read, at `asked_at`. False if the backend's defaults are out of date. */
bool defaults_take(struct link *link, struct settings *of_role, struct settings *values,
                   usec_t asked_at);

/*
 * What was last learnt about each server, by a login or by a role check. Any thread may call these.
 * It is advice that expires: a new backend's role is always checked for itself.
 */
#pragma once

#include "config/config.h"
#include "net/address.h"

/* Gives the two facts that host_role() takes. */
#define ROLE_QUERY                                                                                 \
	"SELECT pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')"

enum host_state {
	HOST_UNKNOWN,
	HOST_SILENT, /* it let server_connect_timeout pass */
	HOST_DOWN,   /* it failed, but quickly */
	/* The roles. */
	HOST_STANDBY,
	HOST_READ_ONLY, /* a primary whose transactions start read-only */
	HOST_PRIMARY,
};

static inline bool host_has_role(enum host_state state)
{
	return state >= HOST_STANDBY;
}

/* Whether it matters that transactions start read-only, which can differ by database and user. */
static inline bool attrs_mind_read_only(enum session_attrs attrs)
{
	return attrs == ATTRS_READ_WRITE || attrs == ATTRS_READ_ONLY;
}

/* Never HOST_READ_ONLY unless `attrs` minds. */
enum host_state host_role(enum session_attrs attrs, bool in_recovery, bool is_read_only);
/* For prefer-standby, only a standby does. */
bool role_suits(enum host_state role, enum session_attrs attrs);
/* As in "it is a standby". */
const char *host_state_text(enum host_state state);

/* The name under which a server is known to this database and user. To free. */
char *host_key(enum session_attrs attrs, const char *database, const char *user,
               const struct address *address);
/* The name under which it is known that some host of the database is a standby. To free. */
char *host_key_of_any_standby(const char *database);

enum host_state hosts_find(const char *key);
void hosts_note(const struct config *config, const char *key, enum host_state state);
/* Changes whenever some state does. */
unsigned hosts_version(void);
/* Frees what has expired by `now`. */
void hosts_expire(usec_t now);

/*
 * Remembers what a login or a role check last learnt about each server. Thread-safe. The states are
 * only hints, and expire: every new backend checks its server's role for itself.
 */
#pragma once

#include "config/config.h"
#include "net/address.h"

/* Selects the `in_recovery` and `is_read_only` arguments of host_role(). */
#define ROLE_QUERY                                                                                 \
	"SELECT pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')"

enum host_state {
	HOST_UNKNOWN,
	HOST_SILENT, /* did not answer within server_connect_timeout */
	HOST_DOWN,   /* failed without timing out */
	/* The remaining states are roles. */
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

/* Classifies a server. Returns HOST_READ_ONLY only if attrs_mind_read_only(attrs). */
enum host_state host_role(enum session_attrs attrs, bool in_recovery, bool is_read_only);
/* Whether `role` satisfies target_session_attrs. Only a standby satisfies prefer-standby. */
bool host_role_suits(enum host_state role, enum session_attrs attrs);
/* Returns words that complete "the server is ...", such as "a standby". */
const char *host_state_text(enum host_state state);

/* Returns the key of a server's state for this database and user. The caller frees it. */
char *host_key(enum session_attrs attrs, const char *database, const char *user,
               const struct address *address);
/* Returns the key that records that some host of `database` is a standby. The caller frees it. */
char *host_key_of_any_standby(const char *database);

enum host_state host_states_find(const char *key);
void host_states_record(const struct config *config, const char *key, enum host_state state);
/* Returns a number that changes whenever host_states_record() changes a state. */
unsigned host_states_version(void);
/* Forgets the states that have expired by `now`. */
void host_states_expire(usec_t now);

/*
 * The order in which the addresses of an entry's hosts are tried for one connection: first those
 * against which nothing is known, then those that were down or in the wrong role. One that was
 * silent is waited for only if no other server has answered.
 */
#pragma once

#include "backend/host_states.h"

struct candidate {
	const char *host; /* as the entry has it */
	size_t host_index;
	struct address address;
	char *key;
	bool any_role_suits; /* the second round of prefer-standby */
};

struct host_order_plan {
	const struct config *config;
	const struct config_database *entry;
	const char *database, *user;
	/* Picks the first host and, for round-robin, the first of a name's addresses. */
	size_t turn;
	/* The candidate lasts until the next call. NULL when none is left. It may free the tour. */
	void (*attempt)(void *owner, const struct candidate *candidate);
	void *owner;
};

struct host_order;

/* What `plan` points to must outlive the tour. Calls `attempt`, never inside this call. */
struct host_order *host_order_start(const struct host_order_plan *plan);
/* Takes NULL. */
void host_order_free(struct host_order *order);

/*
 * The candidate will not do, so `attempt` is called again, never inside this call. `found` is what
 * was learnt about the server, if anything.
 */
void host_order_reject(struct host_order *order, enum host_state found, const char *sqlstate,
                       const char *message);
/* host_order_reject() with a message that names the host, for a cause that is not a server's error.
 */
void host_order_reject_for(struct host_order *order, enum host_state found, const char *cause);

/* Notes a failure after which the same candidate is tried in another way. */
void host_order_add_failure(struct host_order *order, const char *sqlstate, const char *message);

/* Why no candidate would do. */
const char *host_order_sqlstate(const struct host_order *order);
const char *host_order_failure(struct host_order *order);
/* Whether some server admitted the user, and had the wrong role. */
bool host_order_met_wrong_role(const struct host_order *order);

/*
 * Chooses the order in which one connection tries the addresses of a database entry's hosts: first
 * those with no known problem, then those that were down or had the wrong role. An address that
 * last timed out comes last, and is skipped if another server has answered in the wrong role.
 */
#pragma once

#include "backend/host_states.h"

struct candidate {
	const char *host; /* the name as the database entry spells it */
	size_t host_index;
	struct address address;
	char *key;           /* the server's key in host_states.h */
	bool any_role_suits; /* set in the second round of prefer-standby */
};

struct host_order_plan {
	const struct config *config;
	const struct config_database *entry;
	const char *database, *user;
	/* Picks the first host and, for round-robin, the first of a name's addresses. */
	size_t rotation;
	/*
	 * Tries a candidate, which is valid until the next call, or is NULL when none is left. The
	 * callback may free the order.
	 */
	void (*attempt)(void *owner, const struct candidate *candidate);
	void *owner;
};

struct host_order;

/*
 * Starts calling `attempt`, never inside this call. What `plan` points to must outlive the order.
 */
struct host_order *host_order_start(const struct host_order_plan *plan);
/* Accepts NULL. */
void host_order_free(struct host_order *order);

/*
 * Rejects the current candidate, and calls `attempt` again, never inside this call. `found` is what
 * was learnt about the server, or HOST_UNKNOWN.
 */
void host_order_reject(struct host_order *order, enum host_state found, const char *sqlstate,
                       const char *message);
/* Calls host_order_reject() with a message that names the host, for a failure to connect. */
void host_order_reject_for(struct host_order *order, enum host_state found, const char *cause);

/* Records a failure without rejecting the candidate, which the caller may try in another way. */
void host_order_add_failure(struct host_order *order, const char *sqlstate, const char *message);

/* The SQLSTATE and the message that explain why every candidate was rejected. */
const char *host_order_sqlstate(const struct host_order *order);
const char *host_order_failure(struct host_order *order);
/* Whether some server admitted the user, and had the wrong role. */
bool host_order_met_wrong_role(const struct host_order *order);

/*
 * Takes a conn from an entry's host list to its first ReadyForQuery, on a server in the role that
 * the entry asks for. Each address is given server_connect_timeout, in the order of tour.h.
 */
#pragma once

#include "backend/host_order.h"
#include "net/conn.h"
#include "pool/pool.h"

/* Valid until the dial is freed. */
struct dialed {
	const struct candidate *candidate;
	enum host_state role; /* unknown if the server did not say, and it does not matter */
	struct settings *reported;
	uint32_t pid;
	struct span key;
};

struct dial_plan {
	struct conn *conn;
	struct subpool *subpool;
	/* For the start-up packet, besides the user and the database. May be NULL. */
	struct settings *parameters;
	/* One is called, never inside dial_start(), and frees the dial. This one sets conn->ops. */
	void (*succeeded)(void *owner, const struct dialed *dialed);
	void (*failed)(void *owner, struct host_order *order);
	void *owner;
};

struct dial *dial_start(const struct dial_plan *plan);
/* Stops whatever is under way. Unless it has succeeded, the owner then closes the conn. Takes NULL.
 */
void dial_free(struct dial *dial);

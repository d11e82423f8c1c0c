/*
 * Connects and logs in, up to the first ReadyForQuery, to one of a database entry's hosts that has
 * the role which the entry asks for. The addresses are tried in the order of host_order.h, each for
 * up to server_connect_timeout.
 */
#pragma once

#include "backend/host_order.h"
#include "net/conn.h"
#include "pool/pool.h"

/* The result of a successful dial, valid until the dial is freed. */
struct dialed {
	const struct candidate *candidate;
	enum host_state role; /* HOST_UNKNOWN if it was not reported and any role suits */
	struct settings *reported;
	uint32_t pid;
	struct span key;
};

struct dial_plan {
	struct conn *conn;
	struct subpool *subpool;
	/* Start-up parameters to send besides the user and the database. May be NULL. */
	struct settings *parameters;
	/*
	 * One of these two is called, never inside dial_start(), and must free the dial.
	 * `succeeded` must also set conn->ops.
	 */
	void (*succeeded)(void *owner, const struct dialed *dialed);
	void (*failed)(void *owner, struct host_order *order);
	void *owner;
};

struct dial *dial_start(const struct dial_plan *plan);
/* Stops and frees a dial. Unless it succeeded, the owner must then close the conn. Accepts NULL. */
void dial_free(struct dial *dial);

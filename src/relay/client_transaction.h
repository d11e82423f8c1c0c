/*
 * Lends a client the state that it needs only while it has input, a request, a transaction or a
 * backend. Each worker keeps spares, so an idle client costs less and a transaction seldom
 * allocates.
 */
#pragma once

#include "relay/client.h"

struct client_transaction {
	struct transaction core;
	struct retry retry;
	struct lane_wait *lane_wait; /* the place in a lane, or NULL */
	uint64_t request_id;         /* identifies the client's current request on this worker */
	uint32_t unread_bytes;       /* bytes of replies since the client hung up */
	uint8_t dead_backends;       /* how often the request has met a dead backend */
	bool is_reading;             /* input is being handled, so the loan must not end */
	struct client_transaction *next_spare;
};

/* Returns the client's transaction, lending it one if it has none. */
struct client_transaction *client_transaction_lend(struct client *client);
/* Takes the transaction back if the client is idle, and otherwise does nothing. */
void client_transaction_return_if_idle(struct client *client);

/* Drops all that the transaction holds of the client's session. */
void client_transaction_clear(struct client *client);
/* Takes the transaction back, after client_transaction_clear(). */
void client_transaction_return(struct client *client);

/* Gives the client's next request a new `request_id`. Call it when a request has been answered. */
void client_transaction_next_request_id(struct client *client);
/* Frees the calling worker's spares, and keeps no more. */
void client_transactions_stop(void);

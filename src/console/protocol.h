/* The protocol as the console speaks it. Requests are taken whole, one at a time. */
#pragma once

#include "console/portals.h"
#include "relay/client.h"

struct dialogue {
	struct service service;
	struct client *client;
	struct caller caller;
	enum privilege counted_as; /* at its login, against the limit on clients */
	struct map statements, portals;
	enum txn_status status;
	bool is_simple;   /* the request in hand is a Query */
	bool is_skipping; /* to the next Sync, after an error */

	/* While a command is with the main thread, input waits. */
	struct job *job;
	struct portal *running;
	uint32_t row_limit;
};

/* Returns how much it took. It may close the client, which frees the dialogue. */
size_t dialogue_take(struct dialogue *dialogue, struct span input);
void dialogue_free(struct dialogue *dialogue);

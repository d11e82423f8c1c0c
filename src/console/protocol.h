/*
 * The console's side of the simple and extended protocols. Requests are taken whole, one at a time.
 */
#pragma once

#include "console/portals.h"
#include "relay/client.h"

struct dialogue {
	struct service service;
	struct client *client;
	struct caller caller;
	enum privilege counted_as; /* the privilege at login, for the limit on clients */
	struct map statements, portals;
	enum txn_status status;
	bool is_simple;   /* the current request is a Query */
	bool is_skipping; /* after an error, until the next Sync */

	/* While a command is with the main thread, input waits. */
	struct job *job;
	struct portal *running;
	uint32_t row_limit;
};

/* Returns how many bytes it consumed. The call may close the client, which frees the dialogue. */
size_t dialogue_take(struct dialogue *dialogue, struct span input);
void dialogue_free(struct dialogue *dialogue);

/* Visits each of the calling worker's clients, safely even if the visitor closes any of them. */
#pragma once

#include "relay/client.h"

static inline void clients_sweep(void (*visit)(struct client *client, void *context), void *context)
{
	struct list *all = clients_all(), unvisited;

	/* Ending one client can end another, through the backend that it frees. */
	list_init(&unvisited);
	list_move_all(&unvisited, all);
	for (struct client *client; (client = list_first(&unvisited, struct client, all));) {
		list_remove(&client->all);
		list_append(all, &client->all);
		visit(client, context);
	}
}

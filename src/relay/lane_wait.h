/* A client's turn in its database's conflict lanes, for the length of one transaction. */
#pragma once

#include "relay/client.h"

/* For each worker. */
void lane_waits_start(void);
/* Lets through whoever has waited too long, and takes their place from idle holders. */
void lane_waits_tick(void);

/*
 * For the transaction whose first request is first in the queue. False if the client must wait, with no
 * backend, for checkout_after_lane().
 */
bool lane_wait_enter(struct client *client, struct message_queue *queue, enum lane_request request);

/* Whether the lanes are holding transactions back at all. */
bool lane_wait_is_likely(const struct client *client);

/* Call it when the client's transaction moves. In a queued lane, each wake-up delays everyone. */
void lane_wait_poll(const struct client *client);

/* NULL if it has no turn. */
struct ticket *lane_wait_ticket(const struct client *client);
/* Harmless if it has none. */
void lane_wait_leave(struct client *client, enum lane_exit how);

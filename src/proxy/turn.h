/* A client's turn in its database's conflict lanes, for the length of one transaction. */
#pragma once

#include "proxy/client.h"

/* For each worker. */
void turns_start(void);
/* Lets through whoever has waited too long, and takes their place from idle holders. */
void turns_tick(void);

/*
 * For the transaction whose first request starts `input`. False if the client must wait, with no
 * backend, for seek_turn_came().
 */
bool turn_take(struct client *client, struct span input, enum lane_request request);

/* Whether the lanes are holding transactions back at all. */
bool turn_may_wait(const struct client *client);

/* Call it when the client's transaction moves. In a queued lane, each wake-up delays everyone. */
void turn_hurry(const struct client *client);

/* NULL if it has no turn. */
struct ticket *turn_ticket(const struct client *client);
/* Harmless if it has none. */
void turn_end(struct client *client, enum lane_exit how);

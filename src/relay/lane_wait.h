/* A client's place in its database's conflict lanes, for the length of one transaction. */
#pragma once

#include "relay/client.h"

/* Initializes the calling worker's list of waits. */
void lane_waits_start(void);
/* Admits the clients that have waited too long, and takes their places from those that sit idle. */
void lane_waits_tick(void);

/*
 * Enters the transaction that starts with the queue's first request into the lanes. Returns false
 * if the client must wait, without a backend, until checkout_after_lane() is called.
 */
bool lane_wait_enter(struct client *client, struct message_queue *queue, enum lane_request request);

/* Whether the client's next transaction may have to wait, because there were recent conflicts. */
bool lane_wait_is_likely(const struct client *client);

/*
 * Keeps the worker polling for conflict_poll_time if the transaction had to wait, since each
 * wake-up delays the whole lane. Call it whenever the transaction makes progress.
 */
void lane_wait_poll(const struct client *client);

/* Returns the client's ticket, or NULL if it has no place in the lanes. */
struct ticket *lane_wait_ticket(const struct client *client);
/* Gives up the client's place in the lanes, if it has one. */
void lane_wait_leave(struct client *client, enum lane_exit how);

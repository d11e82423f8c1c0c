/*
 * What a client needs only while it has input, a request, a transaction or a backend. It is lent from
 * a store on the worker, so an idle client costs none of it and a transaction allocates nothing.
 */
#pragma once

#include "relay/client.h"

struct client_transaction {
	struct transaction core;
	struct retry retry;
	struct lane_wait *lane_wait; /* its place in a lane */
	uint64_t occasion;           /* tells the client's present request from every other */
	uint32_t unread_bytes;       /* of replies, once the client has hung up */
	uint8_t taken_back;          /* how often its request has met a dead backend */
	bool is_reading;             /* the client's input is being taken, so it must not be returned */
	struct client_transaction *next_spare;
};

/* Gives the client's transaction, which is lent now if it has none. */
struct client_transaction *lending_begin(struct client *client);
/* Returns the transaction of a client that is idle. Harmless on any other. */
void lending_end_if_idle(struct client *client);

/* For a client that is closing: drops all that refers to its session, and later returns the rest. */
void lending_clear(struct client *client);
void lending_end(struct client *client);

/* For a request that has been answered. */
void lending_next_occasion(struct client *client);
/* For a worker that is stopping. */
void lending_stop(void);

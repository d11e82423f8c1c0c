/*
 * Cancel requests. The requester's connection stays open until the server has dealt with the
 * request, and until then the backend runs nothing new, so a cancel can hit only its own query.
 */
#pragma once

#include "backend/backend.h"
#include "relay/client.h"

struct cancel_request;

/* For each worker. */
void cancels_start(void);
void cancels_stop(void);

/* Takes a client's CancelRequest to its target's worker or peer, and closes `requester` when done.
 */
void cancel_route(struct client *requester, uint32_t pid, struct span key);

/* Asks the server to cancel what the backend is running. `request` may be NULL. */
void cancel_backend(struct backend *backend, struct cancel_request *request);

/* The cancels in flight to a backend, and how many of them a client's connection is waiting for. */
struct cancel_counts {
	unsigned connections, requests;
};

struct cancel_counts cancel_counts(const struct backend *backend);

/* For a backend that is being freed. Its cancels go on. */
void cancels_forget_backend(struct backend *backend);

/*
 * Cancel requests to pooled backends. Until the server has dealt with one, its backend runs nothing
 * new, so a cancel can hit only its own query.
 */
#pragma once

#include "backend/backend.h"

/* Asks the server to cancel what the backend is running. */
void backend_cancel(struct backend *backend);
/* The same for somebody who waits: calls `done` once the server has dealt with it, or cannot. */
void backend_cancel_for(struct backend *backend, void (*done)(void *waiter), void *waiter);

/* The cancels in flight to a backend, and how many of them somebody is waiting for. */
struct cancel_counts {
	unsigned connections, requests;
};

struct cancel_counts cancel_counts(const struct backend *backend);

/* For a backend that is being freed. Its cancels go on. */
void backend_forget_cancels(struct backend *backend);

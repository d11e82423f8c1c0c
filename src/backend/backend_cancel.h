/*
 * Cancel requests to pooled backends. Until the server has dealt with one, its backend runs nothing
 * new, so a cancel can hit only its own query.
 */
#pragma once

#include "backend/backend.h"

/* Asks the server to cancel what the backend is running. */
void backend_cancel(struct backend *backend);
/* Cancels like backend_cancel(), and calls `done` once the request is dealt with or has failed. */
void backend_cancel_for(struct backend *backend, void (*done)(void *waiter), void *waiter);

/* A backend's cancels in flight (`connections`), and those that a client awaits (`requests`). */
struct backend_cancel_counts {
	unsigned connections, requests;
};

struct backend_cancel_counts backend_cancel_counts(const struct backend *backend);

/*
 * Detaches the cancels in flight from a backend that is being freed. They still run to their end.
 */
void backend_forget_cancels(struct backend *backend);

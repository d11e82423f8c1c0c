/* Sends one CancelRequest, on a connection of its own, to a server or a peer. */
#pragma once

#include "base/span.h"
#include "net/address.h"

enum cancel_outcome {
	CANCEL_CONFIRMED,   /* the receiver has dealt with the request, and closed */
	CANCEL_UNSENT,      /* the connection could not be opened */
	CANCEL_UNCONFIRMED, /* the request was sent, and may still take effect at any time */
};

/* Where to send a CancelRequest, and what it holds. */
struct cancel_target {
	struct address address;
	const char *tls_host; /* NULL to send the request without TLS */
	uint32_t pid;
	struct span key;
};

/* Start and stop the module on the calling worker. Stopping fails the requests under way. */
void cancel_sends_start(void);
void cancel_sends_stop(void);

/*
 * Copies `order` and sends the request. Calls `done` within cancel_wait_timeout, never inside this
 * call. Returns false, and never calls `done`, if the worker is stopping.
 */
bool cancel_send(const struct cancel_target *order,
                 void (*done)(void *owner, enum cancel_outcome outcome), void *owner);

/* One CancelRequest, on a connection of its own, to a server or a peer. */
#pragma once

#include "base/span.h"
#include "net/address.h"

enum cancel_outcome {
	CANCEL_CONFIRMED, /* the other side has dealt with it, and closed */
	CANCEL_UNSENT,
	CANCEL_UNCONFIRMED, /* it could still strike at any time */
};

struct cancel_order {
	struct address address;
	const char *tls_host; /* NULL to send it in the clear */
	uint32_t pid;
	struct span key;
};

/* For each worker. Stopping ends those under way. */
void cancel_sends_start(void);
void cancel_sends_stop(void);

/*
 * Copies the order. Calls `done` within cancel_wait_timeout, never inside this call. False, and no
 * call, once the worker is stopping.
 */
bool cancel_send(const struct cancel_order *order,
                 void (*done)(void *owner, enum cancel_outcome outcome), void *owner);

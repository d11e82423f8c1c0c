/* A connection to the server. It belongs to the worker of its member's subpool. */
#pragma once

#include "backend/host_fitness.h"
#include "loop/timer.h"
#include "net/conn.h"
#include "pool/slots.h"
#include "wire/startup.h"

enum backend_state {
	BACKEND_DIALING, /* see dial.h */
	BACKEND_BUSY,    /* with the pooler's own chores */
	BACKEND_IDLE,
	BACKEND_MOVING,
	BACKEND_LINKED,
	BACKEND_CLOSING, /* until the server has closed its side */
	BACKEND_CLOSED,
};

struct backend {
	struct conn conn;
	struct member member;
	struct link link;
	struct retry retry;
	enum backend_state state;
	struct client *client;
	struct dial *dial;

	struct list all;
	struct mail mail;
	struct timer timer;
	usec_t timer_at;
	usec_t state_at;   /* when it became busy or began to close */
	usec_t checked_at; /* when the server last answered */

	struct address address;
	struct origin origin;
	const char *retired_for;
	uint32_t pid;
	struct buf key;
	struct list cancels; /* in flight */
	usec_t canceled_at;  /* during this request */
	bool keeps_canceling;
};

extern const struct pool_hooks backend_pool_hooks;

/* For each worker. */
void backends_start(void);
void backends_tick(void);
void backends_stop(void);
struct list *backends_all(void);

void backend_open(struct subpool *subpool);

/* Does the chores of one with no client, and gives it to its pool when there are none left. */
void backend_tidy(struct backend *backend);
/* Lets it take as much input as its link needs, or none. */
void backend_set_reading(struct backend *backend, bool reading);

/* It is closed as soon as it is free. `reason` is a static string, and NULL changes nothing. */
void backend_retire(struct backend *backend, const char *reason);
/* Closes one with no client, cancelling whatever it is running. */
void backend_close(struct backend *backend, const char *reason);
/* The same, for the reason that its link gives. */
void backend_close_for_fault(struct backend *backend);
/* The same at once, with no word to the server. */
void backend_drop(struct backend *backend, const char *reason);

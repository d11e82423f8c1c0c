/*
 * A backend: one pooled connection to the server. It belongs to the worker of its subpool.
 *
 *     DIALING --> BUSY <--> IDLE <--> MOVING        From any state, a backend that fails or is
 *                  ^         |                      unfit goes to CLOSING and then CLOSED.
 *                  |         v
 *                  +------ LINKED
 */
#pragma once

#include "backend/host_fitness.h"
#include "loop/timer.h"
#include "net/conn.h"
#include "pool/slots.h"
#include "wire/startup.h"

enum backend_state {
	BACKEND_DIALING, /* connecting and logging in; see dial.h */
	BACKEND_BUSY,    /* running the pooler's own chores */
	BACKEND_IDLE,
	BACKEND_MOVING,  /* on its way to another worker */
	BACKEND_LINKED,  /* serving a client */
	BACKEND_CLOSING, /* waiting for the server to close its side */
	BACKEND_CLOSED,
};

struct backend;
struct client;

/* How a backend reaches the client that it is linked to. */
struct backend_events {
	/* Handles input from the server. Returns the number of bytes consumed. */
	size_t (*on_replies)(struct backend *backend, struct span input);
	/* Called when something that the link may be waiting for has happened. */
	void (*on_progress)(struct backend *backend);
	/* Called when the connection has broken, or the server has stopped answering. */
	void (*on_lost)(struct backend *backend, const char *reason);
};

struct backend {
	struct conn conn;
	struct member member;
	struct link link;
	enum backend_state state;
	struct client *client;
	const struct backend_events *events; /* valid while `client` is set */
	struct dial *dial;

	struct list all;
	struct mail mail;
	struct timer timer;
	usec_t timer_at;   /* when `timer` is due; 0 if it is not running */
	usec_t state_at;   /* when `state` last changed */
	usec_t checked_at; /* when the server last answered */

	struct address address;
	struct host_fitness fitness;
	const char *retired_for; /* why it must close once it is free, or NULL */
	uint32_t pid;
	struct buf key;       /* the server's cancel key */
	struct list cancels;  /* the cancel requests in flight */
	usec_t canceled_at;   /* when the current request was last canceled, or 0 */
	bool keeps_canceling; /* it was closed while a query was running */
};

/* These four start, maintain, close and list the calling worker's backends. */
void backends_start(void);
void backends_tick(void);
void backends_stop(void);
struct list *backends_all(void);

/* The `open`, `move`, `close` and `tend` hooks of struct pool_hooks. */
void backend_open(struct subpool *subpool);
void backend_move(struct member *member);
void backend_close_member(struct member *member, const char *reason);
void backend_tend(struct member *member);

static inline struct backend *backend_of(struct member *member)
{
	return CONTAINER_OF(member, struct backend, member);
}

void backend_link(struct backend *backend, struct client *client,
                  const struct backend_events *events);
/* Separates the backend from its client. The caller must then tidy or close it. */
void backend_unlink(struct backend *backend);
/* Continues the client's work, or the chores if the backend has no client. */
void backend_resume(struct backend *backend);
/* Schedules backend_resume() for `when`, replacing any earlier schedule. 0 cancels it. */
void backend_wake_at(struct backend *backend, usec_t when);

/* Records that a request has begun, so that it can be timed. */
void backend_note_request(struct backend *backend);
/* Records that the request has ended. Returns when it began, or 0 if that is not known. */
usec_t backend_note_reply(struct backend *backend);
/* Records when the backend became pinned, or that it no longer is. */
void backend_note_pins(struct backend *backend);

/* Does the chores of a backend with no client, and then returns it to its pool. */
void backend_tidy(struct backend *backend);
/* Lets the backend read as much input as its link needs, or stops it reading. */
void backend_set_reading(struct backend *backend, bool reading);

/* Marks the backend to be closed once it is free. `reason` is static; NULL does nothing. */
void backend_retire(struct backend *backend, const char *reason);
/* Closes a backend that has no client, canceling whatever it is running. */
void backend_close(struct backend *backend, const char *reason);
/* Calls backend_close() with the message of the link's fault as the reason. */
void backend_close_for_fault(struct backend *backend);
/* Closes the socket at once, with no Terminate or cancel request, and frees the backend later. */
void backend_drop(struct backend *backend, const char *reason);

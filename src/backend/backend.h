/*
 * A connection to the server. It belongs to the worker of its member's subpool.
 *
 *     DIALING --> BUSY <--> IDLE <--> MOVING        Any of them, when it fails or is unfit,
 *                  ^         |                      goes to CLOSING and then CLOSED.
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
	BACKEND_DIALING, /* see dial.h */
	BACKEND_BUSY,    /* with the pooler's own chores */
	BACKEND_IDLE,
	BACKEND_MOVING, /* to another worker */
	BACKEND_LINKED,
	BACKEND_CLOSING, /* until the server has closed its side */
	BACKEND_CLOSED,
};

struct backend;
struct client;

/* How a backend reaches the client that it is linked to. */
struct backend_events {
	/* Returns how much it took. */
	size_t (*on_replies)(struct backend *backend, struct span input);
	/* Something that the link was waiting for has happened. */
	void (*on_progress)(struct backend *backend);
	void (*on_lost)(struct backend *backend, const char *reason);
};

struct backend {
	struct conn conn;
	struct member member;
	struct link link;
	enum backend_state state;
	struct client *client;
	const struct backend_events *events; /* while it has a client */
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

/* For each worker. */
void backends_start(void);
void backends_tick(void);
void backends_stop(void);
struct list *backends_all(void);

/* The pool's hooks. */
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
/* The caller then tidies or closes the backend. */
void backend_unlink(struct backend *backend);
/* Goes on with the client's work or with the chores, now that they may be able to. */
void backend_resume(struct backend *backend);
/* Has backend_resume() called at `when`, or not at all for 0. */
void backend_wake_at(struct backend *backend, usec_t when);

/* These three keep the times that the console and the timeouts go by. */
void backend_note_request(struct backend *backend);
/* Gives when the request began, or 0 if that is not known. */
usec_t backend_note_reply(struct backend *backend);
void backend_note_pins(struct backend *backend);

/* Does the chores of a backend with no client, and gives it to its pool when there are none left. */
void backend_tidy(struct backend *backend);
/* Lets the backend take as much input as its link needs, or none. */
void backend_set_reading(struct backend *backend, bool reading);

/* Has it closed as soon as it is free. `reason` is a static string, and NULL changes nothing. */
void backend_retire(struct backend *backend, const char *reason);
/* Closes a backend with no client, cancelling whatever it is running. */
void backend_close(struct backend *backend, const char *reason);
/* The same, for the reason that its link gives. */
void backend_close_for_fault(struct backend *backend);
/* The same at once, with no word to the server. */
void backend_drop(struct backend *backend, const char *reason);

/*
 * Conflict lanes: lines up transactions that keep colliding, before they take their snapshots.
 * One set serves a database, on all workers. Lanes affect only when transactions start.
 *
 * A transaction is known by the shape and the key of its first statement (identity.h), and passes
 * two lanes in turn. Its key's lane admits one at a time, if key_evidence.h says so for its table.
 * Its shape's lane admits as many as throttle.h allows; shapes that fail against each other share
 * one. The number of records is fixed, and a transaction for which there is none is let through.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "base/list.h"
#include "lanes/identity.h"

enum ticket_state {
	TICKET_OUTSIDE,
	TICKET_AWAITS_KEY,
	TICKET_AWAITS_SHAPE,
	TICKET_ADMITTED
};

/* A transaction's place in the lanes. The caller owns it; the lock guards all but `on_admit`. */
struct ticket {
	/* Called, under the lock and on any thread, when a ticket that had to wait is admitted. */
	void (*on_admit)(struct ticket *ticket);

	enum ticket_state state;
	bool goes_first; /* set by the caller, to wait ahead of the tickets without it */
	bool is_trial;   /* let into an occupied key lane; see key_evidence.h */
	bool competes;   /* the transaction may write, so it takes up a place in its lanes */
	bool blamed_key; /* its last conflict was put down to its key, and not to its shape */
	unsigned epoch;  /* the throttle's epoch when the ticket was admitted */
	uint64_t entries_before; /* its key lane's `entries`, to detect later arrivals */
	unsigned same_key; /* transactions running with its key at the start, itself included */
	usec_t started;
	struct list waiting;
	struct shape *shape;
	struct shape *shape_lane; /* the shape whose lane it uses */
	struct table_record *table;
	struct key_lane *key_lane;
};

struct lanes {
	pthread_mutex_t lock;
	_Atomic usec_t watch_until;
	struct lane_records *records; /* made when first needed */
};

void lanes_init(struct lanes *lanes);
void lanes_destroy(struct lanes *lanes);

/* Whether there have been conflicts lately, so that every transaction should take a ticket. */
static inline bool lanes_are_watching(const struct lanes *lanes, usec_t now)
{
	return atomic_load_explicit(&lanes->watch_until, memory_order_relaxed) > now;
}

enum lane_request {
	LANE_IF_LIMITED, /* the transaction has no backend yet; enter only if a lane limits it */
	LANE_ALWAYS,     /* the transaction is about to run */
};

/* Admits the ticket, queues it or leaves it outside, and returns its new state. */
enum ticket_state lanes_enter(struct lanes *lanes, struct ticket *ticket,
                              const struct identity *identity, enum lane_request request,
                              usec_t now);
/*
 * Admits a ticket that has waited too long, whatever the limits, and does not call `on_admit`.
 * Returns false if the ticket was admitted already.
 */
bool lanes_force_admit(struct lanes *lanes, struct ticket *ticket, usec_t now);

/* Records that an attempt has failed with a conflict. `ticket` and `identity` may be NULL. */
void lanes_conflict(struct lanes *lanes, struct ticket *ticket, const struct identity *identity,
                    usec_t now);

/* How a transaction ended. */
enum lane_exit {
	EXIT_ABANDONED, /* never ran, was cut short or went idle, so there is nothing to learn */
	EXIT_READ,
	EXIT_WROTE,
	EXIT_LOST, /* failed with a conflict that reached the client */
};

/* Gives up the ticket's places, if it has any, and returns the state that it was in. */
enum ticket_state lanes_leave(struct lanes *lanes, struct ticket *ticket, enum lane_exit how,
                              usec_t now);

/* The statistics of a shape that has had conflicts. The text has no values in it. */
struct lane_report {
	const char *text;
	uint64_t shape, shared_with; /* the shape whose lane it uses: its own, or a rival's */
	uint64_t runs, conflicts, lost, waits;
	unsigned limit, running, waiting;
	bool keys_take_turns;
	usec_t last_conflict;
};

/* Calls `visit`, under the lock, for each shape that has had conflicts. */
void lanes_report(struct lanes *lanes, usec_t now,
                  void (*visit)(void *context, const struct lane_report *report), void *context);

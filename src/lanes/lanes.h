/*
 * Conflict lanes: lines up transactions that keep colliding, before they take their snapshots.
 * One set serves a database, on all workers. It changes only when transactions start.
 *
 * A transaction passes two lanes in turn. Its key's lane admits one at a time, where evidence.h
 * says so. Its shape's lane admits as many as throttle.h allows; shapes that fail against each
 * other share one. All tables have a fixed size, and what does not fit is simply let through.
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

/* One transaction's place. The caller owns it; all but `on_admit` is under the lanes' lock. */
struct ticket {
	/* Called, under the lock and on any thread, when a ticket that had to wait is admitted. */
	void (*on_admit)(struct ticket *ticket);

	enum ticket_state state;
	bool goes_first, is_trial, counts, blamed_key;
	unsigned epoch;
	uint64_t entries_before; /* of its key's lane, to tell whether another came in since */
	unsigned crowd;          /* that had its key when it started, itself included */
	usec_t started;
	struct list waiting;
	struct shape *shape, *gate;
	struct topic *topic;
	struct key_lane *lane;
};

struct lanes {
	pthread_mutex_t lock;
	_Atomic usec_t watch_until;
	struct lane_tables *tables; /* made when first needed */
};

void lanes_init(struct lanes *lanes);
void lanes_destroy(struct lanes *lanes);

/* Whether there have been conflicts lately, so that every transaction should take a ticket. */
static inline bool lanes_are_watching(const struct lanes *lanes, usec_t now)
{
	return atomic_load_explicit(&lanes->watch_until, memory_order_relaxed) > now;
}

enum lane_request {
	LANE_IF_RULED, /* it has no backend yet: take a place only in a lane that limits it */
	LANE_ALWAYS,   /* it is about to run */
};

/* Gives the ticket's new state. With `goes_first` set, it waits ahead of those without. */
enum ticket_state lanes_enter(struct lanes *lanes, struct ticket *ticket,
                              const struct identity *identity, enum lane_request request,
                              usec_t now);
/* Admits a ticket that has waited too long, with no call. False if it was admitted already. */
bool lanes_barge(struct lanes *lanes, struct ticket *ticket, usec_t now);

/* An attempt has failed. Either pointer may be NULL. */
void lanes_conflict(struct lanes *lanes, struct ticket *ticket, const struct identity *identity,
                    usec_t now);

enum lane_exit {
	EXIT_ABANDONED, /* it never ran, was cut short, or went idle: there is nothing to learn */
	EXIT_READ,
	EXIT_WROTE,
	EXIT_LOST, /* its conflict reached the client */
};

/* Gives the state that the ticket was in. Harmless on one that is outside. */
enum ticket_state lanes_leave(struct lanes *lanes, struct ticket *ticket, enum lane_exit how,
                              usec_t now);

/* A shape that has had conflicts. The text has no values in it. */
struct lane_report {
	const char *text;
	uint64_t shape, shared_with; /* the shape whose lane it uses: its own, or a rival's */
	uint64_t runs, conflicts, lost, waits;
	unsigned limit, running, waiting;
	bool keys_take_turns;
	usec_t last_conflict;
};

/* Visits under the lock. */
void lanes_report(struct lanes *lanes, usec_t now,
                  void (*visit)(void *context, const struct lane_report *report), void *context);

/*
 * Decides how many transactions of a shape may run at once. A throttle only does arithmetic on the
 * outcomes and times that it is given.
 *
 * A limit's score is commits a second, less a little for failures that reach clients. While
 * conflicts are common, the throttle tries a lower limit, and keeps it unless the score falls. Now
 * and then it tries a higher one, less often after each such trial that fails. A limit that holds
 * nobody back is lifted.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

enum outcome {
	OUTCOME_FINISHED,
	OUTCOME_CONFLICT, /* one attempt failed */
	OUTCOME_LOST,     /* a conflict, already recorded, reached the client */
};

/* When the next trial may start, and the pause that led to that time. */
struct back_off {
	usec_t not_before, pause;
};

/* A zeroed throttle has no limit. */
struct throttle {
	unsigned limit; /* 0 for none */
	unsigned epoch; /* changes with the limit, since older outcomes say nothing of a new one */

	/* The outcomes from which the current limit will be judged. */
	struct window {
		usec_t start;
		unsigned finished, conflicts, lost, running_sum;
		bool held_back;
	} window;

	enum {
		TRYING_NOTHING,
		TRYING_LOWER,
		TRYING_HIGHER
	} trying;
	/* The limit before the current trial, and how well it did. */
	unsigned earlier_limit;
	double earlier_score, earlier_useful;
	struct back_off lower, higher;
};

/* Imposes a limit, and forgets earlier trials. */
void throttle_set(struct throttle *throttle, unsigned limit, usec_t now);

/* These record that a transaction has been let in, and that one has had to wait. */
void throttle_admitted(struct throttle *throttle, usec_t now);
void throttle_held_back(struct throttle *throttle);

/*
 * Records the outcome of a transaction that was admitted in the current epoch, and may change the
 * limit. `running` includes that transaction.
 */
void throttle_record(struct throttle *throttle, enum outcome outcome, unsigned running, usec_t now);

/* Puts the next trial off by twice the last pause, up to a maximum. */
void back_off_grow(struct back_off *back_off, usec_t now);

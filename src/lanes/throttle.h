/*
 * Decides how many transactions of a shape may run at once. It is arithmetic on the outcomes and
 * times that it is given, and nothing else.
 *
 * Its score is commits a second, less a little for failures that reach clients. While conflicts are
 * common it tries a lower limit and keeps it unless the score falls. Now and then it tries a higher
 * one, less often each time that fails, until the limit holds nobody back and is lifted.
 */
#pragma once

#include <stdbool.h>

#include "base/clock.h"

enum outcome {
	OUTCOME_FINISHED,
	OUTCOME_CONFLICT, /* one attempt failed */
	OUTCOME_LOST,     /* and that reached the client */
};

struct throttle {
	unsigned limit; /* 0 for none */
	unsigned epoch; /* changes with the limit; outcomes from before that say nothing of it */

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
	unsigned earlier_limit;
	double earlier_score, earlier_useful;
	struct patience {
		usec_t not_before, pause;
	} lower, higher;
};

/* Zeroed, a throttle has no limit. */
void throttle_set(struct throttle *throttle, unsigned limit, usec_t now);

/* A transaction has been let in, or has had to wait. */
void throttle_admitted(struct throttle *throttle, usec_t now);
void throttle_held_back(struct throttle *throttle);

/* For a transaction of this epoch. `running` counts it. May change the limit. */
void throttle_record(struct throttle *throttle, enum outcome outcome, unsigned running, usec_t now);

/* Puts the next try off, twice as far as the last time. */
void patience_grow(struct patience *patience, usec_t now);

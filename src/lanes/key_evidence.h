/*
 * Decides whether transactions that name the same rows of a table should take turns.
 *
 * The samples are transactions that failed beside another with their key, or that survived the
 * commit of one. If the key is what they fight over, few survive. If many do, the key is only a
 * common first statement, and taking turns would be ruinous. Once they take turns there are no
 * samples, so now and then one is let through as a trial.
 */
#pragma once

#include "lanes/throttle.h"

/* Zeroed, it says no. */
struct evidence {
	bool takes_turns;
	bool trial_running;
	unsigned samples, conflicts, crowd_sum;
	struct patience trial;
};

/* `crowd` is how many had the key, this one included. */
void evidence_record(struct evidence *evidence, bool conflicted, unsigned crowd, usec_t now);

/* Whether one that would wait goes ahead as a trial. The caller clears `trial_running` after it. */
bool evidence_starts_trial(struct evidence *evidence, usec_t now);

/* Whether it has seen enough to say that conflicts are not about the key. */
bool evidence_rules_out_key(const struct evidence *evidence);

/*
 * Decides whether transactions that name the same rows of a table should take turns.
 *
 * A sample is a transaction that failed while another had the same key, or that survived the commit
 * of such another. If the key is what they conflict over, few survive. If many do, the key is only
 * a common first statement, and taking turns would ruin throughput. Transactions that take turns
 * yield no samples, so now and then one is let through as a trial.
 */
#pragma once

#include "lanes/throttle.h"

/* When this struct is zeroed, keys do not take turns. */
struct key_evidence {
	bool takes_turns;
	bool trial_running;
	unsigned samples, conflicts, same_key_sum;
	struct back_off trial;
};

/* Adds a sample. `same_key` counts the transactions that had the key, the sample included. */
void key_evidence_record(struct key_evidence *evidence, bool conflicted, unsigned same_key,
                         usec_t now);

/*
 * Whether a transaction that would wait for its key goes ahead as a trial. The caller clears
 * `trial_running` when that transaction ends.
 */
bool key_evidence_starts_trial(struct key_evidence *evidence, usec_t now);

/* Whether there are enough samples to say that conflicts are not about the key. */
bool key_evidence_rules_out_key(const struct key_evidence *evidence);

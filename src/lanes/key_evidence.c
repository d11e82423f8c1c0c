#include "lanes/key_evidence.h"

enum {
	FIRST_CONFLICTS = 2,
	ENOUGH_SAMPLES = 16,
	MOST_SAMPLES = 48
};

static bool should_take_turns(const struct key_evidence *evidence)
{
	double share = (double)evidence->conflicts / evidence->samples;
	/* This estimates how many transactions with one key commit besides the first. */
	double survivors = (double)evidence->same_key_sum / evidence->samples;

	/* The thresholds for stopping and starting differ, so the decision does not flap. */
	if (evidence->takes_turns)
		return share >= 0.15 && survivors < 2;
	return evidence->conflicts >= FIRST_CONFLICTS && share >= 0.3 && survivors < 1.2;
}

void key_evidence_record(struct key_evidence *evidence, bool conflicted, unsigned same_key,
                         usec_t now)
{
	if (evidence->samples >= MOST_SAMPLES) {
		evidence->samples /= 2;
		evidence->conflicts /= 2;
		evidence->same_key_sum /= 2;
	}
	evidence->samples++;
	evidence->conflicts += conflicted;
	evidence->same_key_sum += conflicted ? 0 : same_key;

	bool before = evidence->takes_turns;
	evidence->takes_turns = should_take_turns(evidence);
	if (evidence->takes_turns && !before)
		evidence->trial = (struct back_off){ .pause = SECONDS(1) };
	if (evidence->takes_turns && conflicted && now >= evidence->trial.not_before)
		back_off_grow(&evidence->trial, now);
}

bool key_evidence_starts_trial(struct key_evidence *evidence, usec_t now)
{
	if (evidence->trial_running || now < evidence->trial.not_before)
		return false;
	evidence->trial_running = true;
	return true;
}

bool key_evidence_rules_out_key(const struct key_evidence *evidence)
{
	return !evidence->takes_turns && evidence->samples >= ENOUGH_SAMPLES;
}

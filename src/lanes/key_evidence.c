#include "lanes/key_evidence.h"

enum {
	FIRST_CONFLICTS = 2,
	ENOUGH_SAMPLES = 16,
	MOST_SAMPLES = 48
};

static bool says_yes(const struct evidence *evidence)
{
	double share = (double)evidence->conflicts / evidence->samples;
	/* Of a crowd, how many commit besides the first. */
	double survivors = (double)evidence->crowd_sum / evidence->samples;

	/* The gap between these two keeps it from flapping. */
	if (evidence->takes_turns)
		return share >= 0.15 && survivors < 2;
	return evidence->conflicts >= FIRST_CONFLICTS && share >= 0.3 && survivors < 1.2;
}

void evidence_record(struct evidence *evidence, bool conflicted, unsigned crowd, usec_t now)
{
	if (evidence->samples >= MOST_SAMPLES) {
		evidence->samples /= 2;
		evidence->conflicts /= 2;
		evidence->crowd_sum /= 2;
	}
	evidence->samples++;
	evidence->conflicts += conflicted;
	evidence->crowd_sum += conflicted ? 0 : crowd;

	bool before = evidence->takes_turns;
	evidence->takes_turns = says_yes(evidence);
	if (evidence->takes_turns && !before)
		evidence->trial = (struct patience){ .pause = SECONDS(1) };
	if (evidence->takes_turns && conflicted && now >= evidence->trial.not_before)
		patience_grow(&evidence->trial, now);
}

bool evidence_starts_trial(struct evidence *evidence, usec_t now)
{
	if (evidence->trial_running || now < evidence->trial.not_before)
		return false;
	evidence->trial_running = true;
	return true;
}

bool evidence_rules_out_key(const struct evidence *evidence)
{
	return !evidence->takes_turns && evidence->samples >= ENOUGH_SAMPLES;
}

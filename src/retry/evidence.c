#include "retry/evidence.h"

enum {
	FIRST_CONFLICTS = 2,
	ENOUGH_SAMPLES = 24,
	MOST_SAMPLES = 48
};

/* Of a crowd, how many commit. */
static double winners(const struct evidence *evidence)
{
	return (double)evidence->crowd_sum / evidence->samples;
}

static bool says_yes(const struct evidence *evidence)
{
	double share = (double)evidence->conflicts / evidence->samples;

	if (evidence->samples < ENOUGH_SAMPLES)
		return evidence->takes_turns ||
		       (evidence->conflicts >= FIRST_CONFLICTS && share >= 0.2);
	/* The gap keeps it from flapping. */
	if (evidence->takes_turns)
		return share >= 0.1 && winners(evidence) < 3;
	return share >= 0.2 && winners(evidence) < 2.2;
}

void evidence_record(struct evidence *evidence, bool conflicted, unsigned crowd, usec_t now)
{
	if (!conflicted && evidence->conflicts == 0 && !evidence->takes_turns) {
		*evidence = (struct evidence){ 0 };
		return;
	}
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
	if (evidence->takes_turns && (conflicted || !before) && now >= evidence->trial.not_before)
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

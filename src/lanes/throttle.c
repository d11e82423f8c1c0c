#include "lanes/throttle.h"

enum {
	WINDOW_OUTCOMES = 64,      /* enough outcomes to judge a limit */
	SLOW_WINDOW_OUTCOMES = 12, /* enough once a window has lasted SLOW_WINDOW */
	DENSE_CONFLICTS = 6,       /* enough conflicts to act before a window is full */
	TRIAL_CONFLICTS = 3,       /* enough conflicts to end the trial of a higher limit */
};

#define SHORTEST_WINDOW MILLISECONDS(30)
#define SLOW_WINDOW SECONDS(2)
#define FIRST_PAUSE SECONDS(1)
#define LONGEST_PAUSE SECONDS(16)

/* Thresholds for the share of attempts that conflict. */
#define DENSE_SHARE 0.4
#define COMMON_SHARE 0.04
#define RARE_SHARE 0.02

/* What a failure that reaches a client costs, in commits. This weight settles close calls. */
#define LOSS_WEIGHT 0.25

/* Scores that differ by less than this fraction count as equal. */
#define MARGIN 0.07

/* What a window's outcomes amount to. */
struct summary {
	double conflict_share;
	double running; /* how many transactions ran at once, on average */
	double useful;  /* how many of those go on to commit */
	double score;
	bool is_full; /* the window has enough outcomes to judge by */
};

void back_off_grow(struct back_off *back_off, usec_t now)
{
	back_off->pause = back_off->pause ? 2 * back_off->pause : FIRST_PAUSE;
	if (back_off->pause > LONGEST_PAUSE)
		back_off->pause = LONGEST_PAUSE;
	back_off->not_before = now + back_off->pause;
}

static void change_limit(struct throttle *throttle, unsigned limit)
{
	throttle->limit = limit;
	throttle->epoch++;
	throttle->window = (struct window){ 0 };
	throttle->trying = TRYING_NOTHING;
}

void throttle_set(struct throttle *throttle, unsigned limit, usec_t now)
{
	change_limit(throttle, limit);
	throttle->lower = throttle->higher = (struct back_off){ 0 };
	back_off_grow(&throttle->higher, now);
}

void throttle_admitted(struct throttle *throttle, usec_t now)
{
	if (!throttle->window.start)
		throttle->window.start = now;
}

void throttle_held_back(struct throttle *throttle)
{
	throttle->window.held_back = true;
}

static struct summary summarise_window(const struct throttle *throttle, usec_t now)
{
	const struct window *window = &throttle->window;
	unsigned outcomes = window->finished + window->conflicts;
	usec_t elapsed = now - window->start + 1;
	struct summary summary = {
		.conflict_share = (double)window->conflicts / outcomes,
		.running = (double)window->running_sum / outcomes,
		.score = ((double)window->finished - LOSS_WEIGHT * window->lost) / (double)elapsed,
	};

	summary.useful = summary.running * (1 - summary.conflict_share);
	summary.is_full = elapsed >= SLOW_WINDOW
	                          ? outcomes >= SLOW_WINDOW_OUTCOMES
	                          : elapsed >= SHORTEST_WINDOW && outcomes >= WINDOW_OUTCOMES &&
	                                    outcomes >= 8 * summary.running;
	return summary;
}

static void try_limit(struct throttle *throttle, unsigned limit, int direction,
                      struct summary summary)
{
	throttle->earlier_limit = throttle->limit;
	throttle->earlier_score = summary.score;
	throttle->earlier_useful = summary.useful;
	change_limit(throttle, limit);
	throttle->trying = direction;
}

static void restore_limit(struct throttle *throttle, struct back_off *back_off, usec_t now)
{
	change_limit(throttle, throttle->earlier_limit);
	back_off_grow(back_off, now);
}

static double margin_of(double score)
{
	return MARGIN * (score < 0 ? -score : score);
}

/* Ends the trial of a limit, if there is one. Returns false if the earlier limit is restored. */
static bool judge_trial(struct throttle *throttle, struct summary summary, usec_t now)
{
	double earlier = throttle->earlier_score;

	if (throttle->trying == TRYING_LOWER && summary.score < earlier - margin_of(earlier)) {
		restore_limit(throttle, &throttle->lower, now);
		return false;
	}
	if (throttle->trying == TRYING_HIGHER) {
		if (summary.conflict_share >= RARE_SHARE &&
		    summary.score < earlier + margin_of(earlier)) {
			restore_limit(throttle, &throttle->higher, now);
			return false;
		}
		throttle->higher = (struct back_off){ 0 };
	}
	throttle->trying = TRYING_NOTHING;
	return true;
}

static void choose_next_limit(struct throttle *throttle, struct summary summary, usec_t now)
{
	unsigned limit = throttle->limit;
	unsigned running = (unsigned)(summary.running + 0.5);

	if (summary.conflict_share >= COMMON_SHARE && limit != 1 && running > 1 &&
	    now >= throttle->lower.not_before) {
		try_limit(throttle, ((limit && limit < running ? limit : running) + 1) / 2,
		          TRYING_LOWER, summary);
		if (throttle->higher.not_before < now)
			back_off_grow(&throttle->higher, now);
	} else if (limit && now >= throttle->higher.not_before && throttle->window.held_back) {
		try_limit(throttle, 2 * limit, TRYING_HIGHER, summary);
	} else if (limit && now >= throttle->higher.not_before &&
	           summary.conflict_share < RARE_SHARE && 2 * running <= limit) {
		change_limit(throttle, 0);
	} else {
		throttle->window = (struct window){ .start = now };
	}
}

/*
 * Lowers the limit before the window is full if conflicts are dense, and returns whether it did.
 * No more transactions are worth running than go on to commit, and that number shows long before a
 * score can be measured. Every conflict spent on measuring may be one that a client sees.
 */
static bool lower_early(struct throttle *throttle, struct summary summary, usec_t now)
{
	unsigned conflicts = throttle->window.conflicts;

	if (throttle->trying == TRYING_HIGHER && conflicts >= TRIAL_CONFLICTS &&
	    summary.useful < 1.25 * throttle->earlier_useful) {
		restore_limit(throttle, &throttle->higher, now);
		return true;
	}
	if (conflicts < DENSE_CONFLICTS || summary.conflict_share < DENSE_SHARE ||
	    throttle->limit == 1 || summary.running < 1.5)
		return false;

	/* With several rows in play, keeping all busy takes more than one transaction each. */
	unsigned limit = summary.useful < 1.4 ? 1 : (unsigned)(3 * summary.useful);
	if (limit > 1 && (conflicts < 2 * DENSE_CONFLICTS || 2 * limit > summary.running))
		return false;
	change_limit(throttle, limit);
	if (throttle->higher.not_before < now)
		back_off_grow(&throttle->higher, now);
	return true;
}

void throttle_record(struct throttle *throttle, enum outcome outcome, unsigned running, usec_t now)
{
	struct window *window = &throttle->window;

	throttle_admitted(throttle, now);
	if (outcome == OUTCOME_LOST) {
		window->lost++;
		return;
	}
	window->finished += outcome == OUTCOME_FINISHED;
	window->conflicts += outcome == OUTCOME_CONFLICT;
	window->running_sum += running;

	struct summary summary = summarise_window(throttle, now);
	if (!lower_early(throttle, summary, now) && summary.is_full &&
	    judge_trial(throttle, summary, now))
		choose_next_limit(throttle, summary, now);
}

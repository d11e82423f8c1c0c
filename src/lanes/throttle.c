#include "lanes/throttle.h"

enum {
	WINDOW_OUTCOMES = 64,
	SLOW_WINDOW_OUTCOMES = 12, /* enough once a window has lasted SLOW_WINDOW */
	DENSE_CONFLICTS = 6,       /* enough to act on before a window is full */
	PROBE_CONFLICTS = 3,       /* enough to call off a higher limit */
};

#define SHORTEST_WINDOW MILLISECONDS(30)
#define SLOW_WINDOW SECONDS(2)
#define FIRST_PAUSE SECONDS(1)
#define LONGEST_PAUSE SECONDS(16)

/* Shares of attempts that conflict. */
#define DENSE 0.4
#define COMMON 0.04
#define RARE 0.02

/* What a failure that reaches a client costs, in commits. It settles close calls. */
#define LOSS_WEIGHT 0.25

/* Scores closer than this are noise. */
#define MARGIN 0.07

struct reading {
	double conflict_share;
	double running; /* on average */
	double useful;  /* how many of those go on to commit */
	double score;
	bool is_full;
};

void patience_grow(struct patience *patience, usec_t now)
{
	patience->pause = patience->pause ? 2 * patience->pause : FIRST_PAUSE;
	if (patience->pause > LONGEST_PAUSE)
		patience->pause = LONGEST_PAUSE;
	patience->not_before = now + patience->pause;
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
	throttle->lower = throttle->higher = (struct patience){ 0 };
	patience_grow(&throttle->higher, now);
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

static struct reading read_window(const struct throttle *throttle, usec_t now)
{
	const struct window *window = &throttle->window;
	unsigned outcomes = window->finished + window->conflicts;
	usec_t elapsed = now - window->start + 1;
	struct reading reading = {
		.conflict_share = (double)window->conflicts / outcomes,
		.running = (double)window->running_sum / outcomes,
		.score = ((double)window->finished - LOSS_WEIGHT * window->lost) / (double)elapsed,
	};

	reading.useful = reading.running * (1 - reading.conflict_share);
	reading.is_full = elapsed >= SLOW_WINDOW
	                          ? outcomes >= SLOW_WINDOW_OUTCOMES
	                          : elapsed >= SHORTEST_WINDOW && outcomes >= WINDOW_OUTCOMES &&
	                                    outcomes >= 8 * reading.running;
	return reading;
}

static void try_limit(struct throttle *throttle, unsigned limit, int direction,
                      struct reading reading)
{
	throttle->earlier_limit = throttle->limit;
	throttle->earlier_score = reading.score;
	throttle->earlier_useful = reading.useful;
	change_limit(throttle, limit);
	throttle->trying = direction;
}

static void take_back(struct throttle *throttle, struct patience *patience, usec_t now)
{
	change_limit(throttle, throttle->earlier_limit);
	patience_grow(patience, now);
}

static double margin_of(double score)
{
	return MARGIN * (score < 0 ? -score : score);
}

/* Ends a trial. False if the limit has been taken back. */
static bool judge_trial(struct throttle *throttle, struct reading reading, usec_t now)
{
	double earlier = throttle->earlier_score;

	if (throttle->trying == TRYING_LOWER && reading.score < earlier - margin_of(earlier)) {
		take_back(throttle, &throttle->lower, now);
		return false;
	}
	if (throttle->trying == TRYING_HIGHER) {
		if (reading.conflict_share >= RARE &&
		    reading.score < earlier + margin_of(earlier)) {
			take_back(throttle, &throttle->higher, now);
			return false;
		}
		throttle->higher = (struct patience){ 0 };
	}
	throttle->trying = TRYING_NOTHING;
	return true;
}

static void plan_next(struct throttle *throttle, struct reading reading, usec_t now)
{
	unsigned limit = throttle->limit;
	unsigned running = (unsigned)(reading.running + 0.5);

	if (reading.conflict_share >= COMMON && limit != 1 && running > 1 &&
	    now >= throttle->lower.not_before) {
		try_limit(throttle, ((limit && limit < running ? limit : running) + 1) / 2,
		          TRYING_LOWER, reading);
		if (throttle->higher.not_before < now)
			patience_grow(&throttle->higher, now);
	} else if (limit && now >= throttle->higher.not_before && throttle->window.held_back) {
		try_limit(throttle, 2 * limit, TRYING_HIGHER, reading);
	} else if (limit && now >= throttle->higher.not_before && reading.conflict_share < RARE &&
	           2 * running <= limit) {
		change_limit(throttle, 0);
	} else {
		throttle->window = (struct window){ .start = now };
	}
}

/*
 * No more transactions are worth running than go on to commit, and that shows long before a score
 * can be measured. Every conflict spent on measuring may be one that a client sees.
 */
static bool acts_early(struct throttle *throttle, struct reading reading, usec_t now)
{
	unsigned conflicts = throttle->window.conflicts;

	if (throttle->trying == TRYING_HIGHER && conflicts >= PROBE_CONFLICTS &&
	    reading.useful < 1.25 * throttle->earlier_useful) {
		take_back(throttle, &throttle->higher, now);
		return true;
	}
	if (conflicts < DENSE_CONFLICTS || reading.conflict_share < DENSE || throttle->limit == 1 ||
	    reading.running < 1.5)
		return false;

	/* With several rows in play, it takes more than one each to keep them all busy. */
	unsigned limit = reading.useful < 1.4 ? 1 : (unsigned)(3 * reading.useful);
	if (limit > 1 && (conflicts < 2 * DENSE_CONFLICTS || 2 * limit > reading.running))
		return false;
	change_limit(throttle, limit);
	if (throttle->higher.not_before < now)
		patience_grow(&throttle->higher, now);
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

	struct reading reading = read_window(throttle, now);
	if (!acts_early(throttle, reading, now) && reading.is_full &&
	    judge_trial(throttle, reading, now))
		plan_next(throttle, reading, now);
}

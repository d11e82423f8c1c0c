/* What lanes achieve, whatever their constants are. Each simulation runs with several seeds. */
#include "../unit.h"
#include "base/hash.h"
#include "crowd.h"
#include "lanes/records.h"

enum {
	SEEDS = 3
};
#define RUN SECONDS(4)

static unsigned commits_without_lanes(const struct job *jobs, unsigned seed)
{
	struct crowd *crowd = crowd_new(jobs, seed);

	crowd->has_no_lanes = true;
	crowd_run(crowd, RUN);

	unsigned commits = crowd->jobs[0].commits + crowd->jobs[1].commits;
	crowd_free(crowd);
	return commits;
}

/* From a cold start: `gain` is the least share of the commits without lanes, in percent. */
static struct crowd *run_against_no_lanes(const struct job *jobs, unsigned seed, unsigned gain,
                                          unsigned most_conflicts_per_100)
{
	struct crowd *crowd = crowd_new(jobs, seed);

	crowd_run(crowd, RUN);

	unsigned commits = crowd->jobs[0].commits + crowd->jobs[1].commits;
	unsigned conflicts = crowd->jobs[0].conflicts + crowd->jobs[1].conflicts;
	unsigned without = commits_without_lanes(jobs, seed);

	print_message("%u commits and %u conflicts; %u commits without lanes\n", commits, conflicts,
	              without);
	assert_true(commits * 100 >= without * gain);
	assert_true(conflicts * 100 <= commits * most_conflicts_per_100);
	return crowd;
}

static void hot_keys_take_turns_and_different_keys_run_side_by_side(void **state)
{
	const struct job jobs[CROWD_JOBS] = { { 32, .keys = 4, .thinking = MILLISECONDS(5) } };

	(void)state;
	for (unsigned seed = 1; seed <= SEEDS; seed++) {
		struct crowd *crowd = run_against_no_lanes(jobs, seed, 90, 5);

		assert_true(crowd_report(crowd, 0).keys_take_turns);
		crowd_run(crowd, MILLISECONDS(100));
		assert_in_range(crowd->jobs[0].most_running, 3, 8);
		crowd_free(crowd);
	}
}

static void dense_conflicts_across_keys_lower_the_limit(void **state)
{
	const struct job jobs[CROWD_JOBS] = { { 32, .keys = 100000, .rows = 1 } };

	(void)state;
	for (unsigned seed = 1; seed <= SEEDS; seed++) {
		struct crowd *crowd = run_against_no_lanes(jobs, seed, 500, 3);

		assert_in_range(crowd_report(crowd, 0).limit, 1, 2);
		crowd_free(crowd);
	}
}

static void rare_conflicts_cost_next_to_nothing(void **state)
{
	const struct job jobs[CROWD_JOBS] = { { 16, .keys = 2000, .thinking = MILLISECONDS(10) } };

	(void)state;
	for (unsigned seed = 1; seed <= SEEDS; seed++)
		crowd_free(run_against_no_lanes(jobs, seed, 90, 3));
}

static void rare_conflicts_under_a_common_first_statement_are_not_lined_up(void **state)
{
	const struct job jobs[CROWD_JOBS] = {
		{ 16, .keys = 1, .rows = 2000, .thinking = MILLISECONDS(10) },
	};

	(void)state;
	/* More seeds, since it takes two conflicts in a row, by chance, to mislead. */
	for (unsigned seed = 1; seed <= 3 * SEEDS; seed++)
		crowd_free(run_against_no_lanes(jobs, seed, 90, 3));
}

static void a_limit_that_costs_commits_does_not_stay(void **state)
{
	const struct job jobs[CROWD_JOBS] = {
		{ 32, .keys = 100000, .rows = 50, .thinking = MILLISECONDS(10) },
	};

	(void)state;
	for (unsigned seed = 1; seed <= SEEDS; seed++)
		crowd_free(run_against_no_lanes(jobs, seed, 80, 100));
}

static void shapes_that_fight_share_a_lane_and_an_unrelated_one_does_not(void **state)
{
	const struct job jobs[CROWD_JOBS] = {
		{ 12, .keys = 100000, .rows = 1 },
		{ 12, .keys = 100000, .rows = 1 },
		{ 4, .keys = 100000, .rows = 1, .table = 1 },
	};

	(void)state;
	for (unsigned seed = 1; seed <= SEEDS; seed++) {
		struct crowd *crowd = run_against_no_lanes(jobs, seed, 300, 5);
		uint64_t shared = crowd_report(crowd, 0).shared_with;

		assert_int_equal(crowd_report(crowd, 1).shared_with, shared);
		assert_int_not_equal(crowd_report(crowd, 2).shared_with, shared);
		assert_in_range(crowd->jobs[0].commits, crowd->jobs[1].commits / 2,
		                crowd->jobs[1].commits * 2);
		crowd_free(crowd);
	}
}

static void other_work_never_waits_for_a_full_lane(void **state)
{
	const struct job jobs[CROWD_JOBS] = { { 31, .keys = 1 }, { 1, .keys = 1, .table = 1 } };
	struct crowd *crowd = crowd_new(jobs, 1);

	(void)state;
	crowd_run(crowd, SECONDS(1));
	assert_true(crowd->jobs[0].waits > 0 && crowd->jobs[1].commits > 0);
	assert_int_equal(crowd->jobs[1].waits, 0);
	crowd_free(crowd);
}

static void a_limit_is_lifted_when_the_contention_ends(void **state)
{
	const struct job jobs[CROWD_JOBS] = {
		{ 16, .keys = 100000, .rows = 1, .thinking = MILLISECONDS(5) },
	};
	struct crowd *crowd = crowd_new(jobs, 1);

	(void)state;
	crowd_run(crowd, SECONDS(3));
	assert_int_not_equal(crowd_report(crowd, 0).limit, 0);
	crowd->jobs[0].rows = CROWD_ROWS;
	crowd_run(crowd, SECONDS(20));
	crowd_run(crowd, SECONDS(1));
	assert_int_equal(crowd->jobs[0].most_running, 16);
	assert_true(crowd->jobs[0].waits * 10 < crowd->jobs[0].commits);
	crowd_free(crowd);
}

/* One hot key, whose lane has been learnt and is now empty. */
static struct crowd *after_a_rush(void)
{
	struct crowd *crowd = crowd_new((struct job[CROWD_JOBS]){ { 8, .keys = 1 } }, 1);

	crowd_run(crowd, MILLISECONDS(300));
	for (size_t i = 0; i < 8; i++) {
		lanes_leave(&crowd->lanes, &crowd->runners[i].ticket, EXIT_ABANDONED, crowd->now);
		crowd->runners[i].ticket.goes_first = false;
	}
	return crowd;
}

static enum ticket_state enter(struct crowd *crowd, size_t who)
{
	struct identity identity = crowd_identity(crowd, &crowd->runners[who]);

	return lanes_enter(&crowd->lanes, &crowd->runners[who].ticket, &identity, LANE_ALWAYS,
	                   crowd->now);
}

static void a_loser_goes_first(void **state)
{
	struct crowd *crowd = after_a_rush();

	(void)state;
	assert_int_equal(enter(crowd, 0), TICKET_ADMITTED);
	enter(crowd, 1);
	crowd->runners[2].ticket.goes_first = true;
	assert_int_not_equal(enter(crowd, 2), TICKET_ADMITTED);
	lanes_leave(&crowd->lanes, &crowd->runners[0].ticket, EXIT_WROTE, crowd->now);
	assert_int_equal(crowd->runners[2].ticket.state, TICKET_ADMITTED);
	assert_int_not_equal(crowd->runners[1].ticket.state, TICKET_ADMITTED);
	crowd_free(crowd);
}

static void a_waiter_can_barge_and_the_lane_stays_sound(void **state)
{
	struct crowd *crowd = after_a_rush();
	struct ticket *waiter = &crowd->runners[1].ticket;

	(void)state;
	enter(crowd, 0);
	enter(crowd, 1);
	assert_true(lanes_force_admit(&crowd->lanes, waiter, crowd->now));
	assert_false(lanes_force_admit(&crowd->lanes, waiter, crowd->now));
	lanes_leave(&crowd->lanes, &crowd->runners[0].ticket, EXIT_ABANDONED, crowd->now);
	assert_int_not_equal(enter(crowd, 2), TICKET_ADMITTED);
	lanes_leave(&crowd->lanes, waiter, EXIT_ABANDONED, crowd->now);
	assert_int_equal(crowd->runners[2].ticket.state, TICKET_ADMITTED);
	assert_int_equal(crowd_report(crowd, 0).running, 1);
	assert_int_equal(crowd_report(crowd, 0).waiting, 0);
	crowd_free(crowd);
}

static void an_unused_lane_fades(void **state)
{
	struct crowd *crowd = after_a_rush();

	(void)state;
	assert_true(lanes_are_watching(&crowd->lanes, crowd->now));
	crowd->now += 2 * FADE_AFTER;
	assert_false(lanes_are_watching(&crowd->lanes, crowd->now));
	for (size_t who = 0; who < 8; who++)
		assert_int_equal(enter(crowd, who), TICKET_ADMITTED);
	crowd_free(crowd);
}

static void count_report(void *count, const struct lane_report *report)
{
	*(unsigned *)count += 1 + report->running + report->waiting;
}

static void what_does_not_fit_the_tables_is_let_through(void **state)
{
	enum {
		COUNT = 8 * SHAPE_COUNT
	};
	struct ticket *tickets = xcalloc(COUNT, sizeof(*tickets));
	struct lanes lanes;
	unsigned outside = 0, reported = 0;

	(void)state;
	lanes_init(&lanes);
	for (size_t i = 0; i < COUNT; i++) {
		uint64_t id = hash_mix(i, 1) | 1;
		struct identity identity = { id, 1, id, .sql = span_of("SELECT 1") };
		enum ticket_state entered =
			lanes_enter(&lanes, &tickets[i], &identity, LANE_ALWAYS, SECONDS(100));

		assert_true(entered == TICKET_ADMITTED || entered == TICKET_OUTSIDE);
		outside += entered == TICKET_OUTSIDE;
		lanes_conflict(&lanes, &tickets[i], &identity, SECONDS(100));
	}
	for (size_t i = 0; i < COUNT; i++)
		lanes_leave(&lanes, &tickets[i], EXIT_LOST, SECONDS(100));
	lanes_report(&lanes, SECONDS(100), count_report, &reported);
	assert_true(outside >= COUNT - SHAPE_COUNT);
	assert_in_range(reported, 1, SHAPE_COUNT);
	lanes_destroy(&lanes);
	free(tickets);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hot_keys_take_turns_and_different_keys_run_side_by_side),
		cmocka_unit_test(dense_conflicts_across_keys_lower_the_limit),
		cmocka_unit_test(rare_conflicts_cost_next_to_nothing),
		cmocka_unit_test(rare_conflicts_under_a_common_first_statement_are_not_lined_up),
		cmocka_unit_test(a_limit_that_costs_commits_does_not_stay),
		cmocka_unit_test(shapes_that_fight_share_a_lane_and_an_unrelated_one_does_not),
		cmocka_unit_test(other_work_never_waits_for_a_full_lane),
		cmocka_unit_test(a_limit_is_lifted_when_the_contention_ends),
		cmocka_unit_test(a_loser_goes_first),
		cmocka_unit_test(a_waiter_can_barge_and_the_lane_stays_sound),
		cmocka_unit_test(an_unused_lane_fades),
		cmocka_unit_test(what_does_not_fit_the_tables_is_let_through),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

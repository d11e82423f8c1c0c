/* Tests replays in the simulator, with conflicts exactly where each test wants them. */
#include "sim/talk.h"

#define READ "SELECT n FROM t WHERE id = 1"
#define WRITE "UPDATE t SET n = 1 WHERE id = 2"

static void assert_gave_up(const struct rig *rig, enum give_up reason)
{
	assert_int_equal(rig->context.counters.give_ups[reason], 1);
}

static const char *commit_with_a_conflict(struct rig *rig)
{
	query(rig, ALICE, "BEGIN");
	query(rig, ALICE, READ);
	query(rig, ALICE, WRITE);
	rig->database.conflicts = 1;
	return query(rig, ALICE, "COMMIT");
}

static void a_replay_that_gives_the_same_rows_commits_once(void **state)
{
	struct rig *rig = *state;

	assert_string_equal(commit_with_a_conflict(rig), "C(COMMIT) Z(I)");
	assert_int_equal(rig->database.writes[2], 1);
	assert_int_equal(rig->context.counters.rescues, 1);
}

static void a_replay_that_gives_other_rows_commits_nothing(void **state)
{
	struct rig *rig = *state;

	rig->database.conflicts_change_rows = true;
	assert_string_equal(commit_with_a_conflict(rig), "E(40001) Z(I)");
	assert_int_equal(rig->database.writes[2], 0);
	assert_gave_up(rig, GIVE_UP_DIVERGED);
}

static void unseen_retries_only_what_the_client_has_not_seen(void **state)
{
	struct rig *rig = *state;

	rig->context.options.level = RETRY_UNSEEN;
	rig->database.conflicts_change_rows = true;
	assert_string_equal(commit_with_a_conflict(rig), "E(40001) Z(I)");
	assert_gave_up(rig, GIVE_UP_SEEN);
	rig->database.conflicts = 2;
	assert_string_equal(query(rig, ALICE, READ), "T D(#1:2) C(SELECT 1) Z(I)");
}

static void what_has_committed_does_not_run_again(void **state)
{
	struct rig *rig = *state;

	rig->database.conflicts = 4;
	assert_string_equal(query(rig, ALICE, "BEGIN; " WRITE "; COMMIT; " READ),
	                    "C(BEGIN) C(UPDATE 1) C(COMMIT) T E(40001) Z(I)");
	assert_int_equal(rig->database.writes[2], 1);
	assert_gave_up(rig, GIVE_UP_COMMITTED);
}

static void an_open_savepoint_bars_a_replay_and_a_released_one_does_not(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "BEGIN; SAVEPOINT s; RELEASE s");
	rig->database.conflicts = 1;
	assert_string_equal(query(rig, ALICE, WRITE), "C(UPDATE 1) Z(T)");
	query(rig, ALICE, "SAVEPOINT s");
	rig->database.conflicts = 1;
	assert_string_equal(query(rig, ALICE, WRITE), "E(40001) Z(E)");
	assert_gave_up(rig, GIVE_UP_SAVEPOINT);
}

static void attempts_are_bounded_and_leave_a_failed_block(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "BEGIN");
	rig->database.conflicts = UINT32_MAX;
	assert_string_equal(query(rig, ALICE, WRITE), "E(40001) Z(E)");
	assert_int_equal(rig->context.counters.attempts, rig->context.options.max_attempts);
	assert_gave_up(rig, GIVE_UP_ATTEMPTS);
	assert_string_equal(query(rig, ALICE, "COMMIT"), "C(ROLLBACK) Z(I)");
}

/* The first retry goes at once and fails, and the second waits for the clock. */
static void start_backing_off(struct rig *rig)
{
	rig->database.conflicts = 3;
	send_simple(rig, ALICE, WRITE);
	rig_run(rig);
	assert_int_equal(rig->clients[ALICE].transaction.state, TRANSACTION_BACKING_OFF);
}

static void the_timeout_ends_a_retry(void **state)
{
	struct rig *rig = *state;

	start_backing_off(rig);
	rig->now += rig->context.options.timeout;
	assert_string_equal(replies(rig, ALICE), "E(40001) Z(I)");
	assert_gave_up(rig, GIVE_UP_TIMEOUT);
}

static void a_cancel_ends_a_retry(void **state)
{
	struct rig *rig = *state;

	start_backing_off(rig);
	rig_cancel(rig, &rig->clients[ALICE]);
	rig_finish(rig);
	assert_gave_up(rig, GIVE_UP_CANCELED);
	assert_int_equal(rig->database.writes[2], 0);
}

static void a_disconnect_ends_a_retry(void **state)
{
	struct rig *rig = *state;

	start_backing_off(rig);
	rig_disconnect(rig, &rig->clients[ALICE]);
	assert_string_equal(query(rig, BOB, READ), "T D(#1:0) C(SELECT 1) Z(I)");
	assert_int_equal(rig->database.writes[2], 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_replay_that_gives_the_same_rows_commits_once),
		RIG_TEST(a_replay_that_gives_other_rows_commits_nothing),
		RIG_TEST(unseen_retries_only_what_the_client_has_not_seen),
		RIG_TEST(what_has_committed_does_not_run_again),
		RIG_TEST(an_open_savepoint_bars_a_replay_and_a_released_one_does_not),
		RIG_TEST(attempts_are_bounded_and_leave_a_failed_block),
		RIG_TEST(the_timeout_ends_a_retry),
		RIG_TEST(a_cancel_ends_a_retry),
		RIG_TEST(a_disconnect_ends_a_retry),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

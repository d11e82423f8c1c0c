/* The ledger, and what a link keeps apart, with two clients on one backend. */
#include "sim/talk.h"

static const char *prepare(struct rig *rig, int who, const char *name, const char *sql)
{
	write_parse(&rig->clients[who].in, span_of(name), span_of(sql), NO_PARAMETER_TYPES);
	return synced(rig, who);
}

static const char *execute(struct rig *rig, int who, const char *name)
{
	write_bind(&rig->clients[who].in, "", name, false);
	write_execute(&rig->clients[who].in, "");
	return synced(rig, who);
}

static void a_deferred_begin_travels_with_the_first_statement(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "BEGIN READ ONLY");
	send_simple(rig, ALICE, "SELECT 1");
	rig_work(rig);
	assert_string_equal(take_summary(&rig->to_server, true),
	                    "P(BEGIN READ ONLY) B E Q(SELECT 1)");
}

static void a_statement_does_not_run_after_its_begin_failed(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "BEGIN");
	send_simple(rig, ALICE, "UPDATE t SET n = 1 WHERE id = 1");
	rig_work(rig);
	rig_cancel(rig, &rig->clients[ALICE]);
	assert_string_equal(replies(rig, ALICE), "E(57014) Z(E)");
	assert_string_equal(query(rig, ALICE, "COMMIT"), "C(ROLLBACK) Z(I)");
	assert_int_equal(rig->database.writes[1], 0);
}

static void the_portal_of_a_deferred_begin_is_not_the_clients(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "BEGIN");
	write_targeted(&rig->clients[ALICE].in, MSG_DESCRIBE, 'P', span_of(""));
	assert_string_equal(synced(rig, ALICE), "E(34000) Z(E)");
}

static void an_error_drops_what_was_sent_behind_it(void **state)
{
	struct rig *rig = *state;

	send_extended(rig, ALICE, "SELECT 1/0");
	assert_string_equal(prepare(rig, ALICE, "a", "SELECT 1"), "1 2 E(22012) Z(I)");
	assert_string_equal(execute(rig, ALICE, "a"), "E(26000) Z(I)");
}

static void a_reply_that_is_not_owed_ends_the_backend(void **state)
{
	struct rig *rig = *state;

	rig->trusts_server = false;
	send_simple(rig, ALICE, "SELECT 1");
	rig_work(rig);
	write_empty_message(&rig->from_server, MSG_BIND_COMPLETE);
	assert_string_equal(replies(rig, ALICE), "E(08P01)");
	assert_int_equal(rig->backends, 2);
}

static void one_name_means_each_clients_own_statement(void **state)
{
	struct rig *rig = *state;

	prepare(rig, ALICE, "a", "SELECT n FROM t WHERE id = 1");
	assert_string_equal(execute(rig, BOB, "a"), "E(26000) Z(I)");
	prepare(rig, BOB, "a", "SELECT n FROM t WHERE id = 2");
	prepare(rig, BOB, "b", "SELECT 3");
	prepare(rig, BOB, "c", "SELECT 4");
	assert_string_equal(execute(rig, ALICE, "a"), "2 D(#1:0) C(SELECT 1) Z(I)");
	assert_string_equal(execute(rig, BOB, "a"), "2 D(#2:0) C(SELECT 1) Z(I)");
}

static void a_setting_follows_its_client_and_obeys_rollback(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "SET work_mem = '1MB'");
	query(rig, ALICE, "BEGIN; SET work_mem = '2MB'; ROLLBACK");
	assert_string_equal(query(rig, BOB, "SHOW work_mem"), "T D C(SHOW) Z(I)");
	assert_string_equal(query(rig, ALICE, "SHOW work_mem"), "T D(1MB) C(SHOW) Z(I)");
}

static void a_pin_lasts_as_long_as_its_cause(void **state)
{
	struct rig *rig = *state;

	query(rig, ALICE, "LISTEN news");
	assert_string_equal(query(rig, BOB, "SELECT 1"), "");
	query(rig, ALICE, "UNLISTEN *");
	assert_string_equal(replies(rig, BOB), "T C(SELECT 1) Z(I)");
}

static void a_client_that_leaves_before_its_sync_commits_nothing(void **state)
{
	struct rig *rig = *state;

	send_extended(rig, ALICE, "UPDATE t SET n = 1 WHERE id = 1");
	write_empty_message(&rig->clients[ALICE].in, MSG_FLUSH);
	assert_string_equal(replies(rig, ALICE), "1 2 C(UPDATE 1)");
	rig_disconnect(rig, &rig->clients[ALICE]);
	assert_string_equal(query(rig, BOB, "SELECT 1"), "T C(SELECT 1) Z(I)");
	assert_int_equal(rig->database.writes[1], 0);
	assert_int_equal(rig->backends, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_deferred_begin_travels_with_the_first_statement),
		RIG_TEST(a_statement_does_not_run_after_its_begin_failed),
		RIG_TEST(the_portal_of_a_deferred_begin_is_not_the_clients),
		RIG_TEST(an_error_drops_what_was_sent_behind_it),
		RIG_TEST(a_reply_that_is_not_owed_ends_the_backend),
		RIG_TEST(one_name_means_each_clients_own_statement),
		RIG_TEST(a_setting_follows_its_client_and_obeys_rollback),
		RIG_TEST(a_pin_lasts_as_long_as_its_cause),
		RIG_TEST(a_client_that_leaves_before_its_sync_commits_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

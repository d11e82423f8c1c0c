/* The journal, verdicts, futility and a transaction's identity. */
#include "../unit.h"
#include "retry/retry.h"

static void a_replay_must_give_the_delivered_bytes_in_any_pieces(void **state)
{
	struct journal journal = { 0 };
	struct buf out = { 0 };

	(void)state;
	buf_append_text(journal_inlet(&journal), "seen");
	journal_deliver(&journal, &out);
	buf_append_text(journal_inlet(&journal), "never delivered");

	journal_rewind(&journal);
	buf_append_text(journal_inlet(&journal), "seem");
	assert_false(journal_verify(&journal));
	assert_false(journal_is_verified(&journal));

	journal_rewind(&journal);
	buf_append_text(journal_inlet(&journal), "see");
	assert_true(journal_verify(&journal));
	assert_false(journal_is_verified(&journal));
	buf_append_text(journal_inlet(&journal), "n, and more");
	assert_true(journal_verify(&journal) && journal_is_verified(&journal));
	journal_deliver(&journal, &out);
	assert_string_equal(buf_string(&out), "seen, and more");
	journal_free(&journal);
	buf_release(&out);
}

static void a_count_of_rows_is_data_and_a_fixed_tag_is_not(void **state)
{
	struct buf seen = { 0 };

	(void)state;
	write_empty_message(&seen, MSG_PARSE_COMPLETE);
	write_text_message(&seen, MSG_COMMAND_COMPLETE, span_of("SET"));
	write_ready(&seen, TXN_OPEN);
	assert_false(verdict_saw_data(buf_span(&seen)));
	write_text_message(&seen, MSG_COMMAND_COMPLETE, span_of("UPDATE 0"));
	assert_true(verdict_saw_data(buf_span(&seen)));
	buf_release(&seen);
}

static void giving_up_keeps_the_error_and_adds_to_its_hint(void **state)
{
	struct error_fields fields = { "ERROR", SQLSTATE_DEADLOCK, "stuck",
		                       .hint = "See the log." };
	struct buf error = { 0 }, out = { 0 };
	struct message message;

	(void)state;
	write_report(&error, MSG_ERROR, &fields);
	message_peek(buf_span(&error), &message);
	give_up_write_error(&out, &message, GIVE_UP_SAVEPOINT);
	message_peek(buf_span(&out), &message);
	assert_true(error_parse(&message, &fields) && verdict_is_conflict(&fields));
	assert_string_equal(fields.message, "stuck");
	assert_true(span_starts_with(span_of(fields.hint), "See the log. "));
	assert_non_null(strstr(fields.hint, "savepoint"));
	buf_release(&error);
	buf_release(&out);
}

static void a_shape_that_always_diverges_is_seldom_replayed_until_one_succeeds(void **state)
{
	static struct futility futility;
	const uint64_t shape = 0x1234567801, other = 0x9934567801;
	unsigned replays = 0;

	(void)state;
	for (int i = 0; i < 1000; i++) {
		if (futility_skips(&futility, shape))
			continue;
		futility_diverged(&futility, shape);
		replays += i >= 500;
	}
	assert_in_range(replays, 1, 100);
	assert_false(futility_skips(&futility, other));
	futility_rescued(&futility, shape);
	assert_false(futility_skips(&futility, shape));
}

/* Releases `request`, so the result has no text. */
static struct identity identify_request(struct buf *request)
{
	static const struct session_options options = { .max_message_size = 1000 };
	struct session session = { .options = &options, .deferred.status = TXN_IDLE };
	struct identity identity;

	assert_true(identity_find(&session, false, buf_span(request), &identity));
	buf_release(request);
	return identity;
}

static struct identity identify(const char *sql)
{
	struct buf request = { 0 };

	write_text_message(&request, MSG_QUERY, span_of(sql));
	return identify_request(&request);
}

static void a_key_is_the_table_and_the_values_that_choose_rows(void **state)
{
	struct identity one = identify("UPDATE t SET n = n + 5 WHERE id = 1");
	struct identity other_row = identify("UPDATE t SET n = n + 5 WHERE id = 2");

	(void)state;
	assert_int_equal(one.shape, other_row.shape);
	assert_int_not_equal(one.key, other_row.key);
	assert_int_equal(one.key, identify("UPDATE t SET n = n + 6 WHERE id = 1").key);
	assert_int_equal(one.key, identify("BEGIN; SELECT n FROM public.T WHERE id = '1'").key);
	assert_int_equal(one.topic, identify("SELECT n FROM public.T WHERE id = 2").topic);
	assert_int_not_equal(one.topic, identify("UPDATE u SET n = n + 5 WHERE id = 1").topic);
}

static void a_bound_parameter_gives_the_key_of_its_literal(void **state)
{
	static const char bind[] = "B\0\0\0\x11\0\0\0\0\0\1\0\0\0\0017\0\0";
	struct buf request = { 0 };

	(void)state;
	write_parse(&request, span_of(""), span_of("DELETE FROM t WHERE id = $1"),
	            NO_PARAMETER_TYPES);
	buf_append(&request, bind, sizeof(bind) - 1);
	assert_int_equal(identify_request(&request).key,
	                 identify("DELETE FROM t WHERE id = 7").key);
}

static void only_what_cannot_write_counts_as_reading(void **state)
{
	(void)state;
	assert_true(identify("SELECT n FROM t").only_reads);
	assert_true(identify("BEGIN READ ONLY; SELECT n FROM t").only_reads);
	assert_false(identify("BEGIN; SELECT n FROM t").only_reads);
	assert_false(identify("SELECT transfer(1, 2)").only_reads);
	assert_false(identify("WITH d AS (DELETE FROM t RETURNING n) TABLE d").only_reads);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_replay_must_give_the_delivered_bytes_in_any_pieces),
		cmocka_unit_test(a_count_of_rows_is_data_and_a_fixed_tag_is_not),
		cmocka_unit_test(giving_up_keeps_the_error_and_adds_to_its_hint),
		cmocka_unit_test(
			a_shape_that_always_diverges_is_seldom_replayed_until_one_succeeds),
		cmocka_unit_test(a_key_is_the_table_and_the_values_that_choose_rows),
		cmocka_unit_test(a_bound_parameter_gives_the_key_of_its_literal),
		cmocka_unit_test(only_what_cannot_write_counts_as_reading),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Tests the journal, the rules for replays, the give-up hint and futility, each on its own. */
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
	assert_false(eligibility_saw_data(buf_span(&seen)));
	write_text_message(&seen, MSG_COMMAND_COMPLETE, span_of("UPDATE 0"));
	assert_true(eligibility_saw_data(buf_span(&seen)));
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
	assert_true(error_parse(&message, &fields) && eligibility_is_conflict(&fields));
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

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_replay_must_give_the_delivered_bytes_in_any_pieces),
		cmocka_unit_test(a_count_of_rows_is_data_and_a_fixed_tag_is_not),
		cmocka_unit_test(giving_up_keeps_the_error_and_adds_to_its_hint),
		cmocka_unit_test(
			a_shape_that_always_diverges_is_seldom_replayed_until_one_succeeds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

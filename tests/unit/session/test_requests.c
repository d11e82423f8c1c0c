/* Reading a client's messages, and answering some with no backend. */
#include "session/no_backend.h"
#include "sim/talk.h"

#define BYTES(literal) ((struct span){ literal, sizeof(literal) - 1 })

static void a_bind_is_ready_only_when_whole(void **state)
{
	struct rig *rig = *state;
	struct span bind = BYTES("B\0\0\0\x18p\0s\0\0\0\0\2\xff\xff\xff\xff\0\0\0\2hi\0\0"), value;
	struct client_message request;

	for (size_t len = 0; len < bind.len; len++)
		assert_int_equal(
			client_message_parse(span_head(bind, len), &rig->options, &request),
			MESSAGE_INCOMPLETE);
	assert_int_equal(client_message_parse(bind, &rig->options, &request), MESSAGE_READY);
	assert_true(span_is(request.portal, "p") && span_is(request.name, "s"));
	assert_true(bound_parameter(request.arguments, 1, &value) && !value.data);
	assert_true(bound_parameter(request.arguments, 2, &value) && span_is(value, "hi"));
	assert_false(bound_parameter(request.arguments, 3, &value));
}

static void a_malformed_message_ends_its_client(void **state)
{
	struct rig *rig = *state;
	const struct span samples[] = {
		BYTES("?"),
		BYTES("Q\0\0\0\3"),
		BYTES("Q\x7f\0\0\0"),
		BYTES("Q\0\0\0\5x"),
		BYTES("Q\0\0\0\7x\0y"),
		BYTES("S\0\0\0\5x"),
		BYTES("D\0\0\0\6X\0"),
		BYTES("P\0\0\0\x08\0\0\0\1"),
	};

	for (size_t i = 0; i < COUNT_OF(samples); i++) {
		buf_append_span(&rig->clients[ALICE].in, samples[i]);
		assert_string_equal(replies(rig, ALICE), "E(08P01)");
		assert_true(rig->clients[ALICE].is_gone);
		rig_reconnect(rig, &rig->clients[ALICE]);
	}
}

static void an_empty_block_needs_no_backend(void **state)
{
	struct rig *rig = *state;

	query(rig, BOB, "BEGIN; SELECT 1");
	assert_string_equal(query(rig, ALICE, "START TRANSACTION"), "C(START TRANSACTION) Z(T)");
	assert_string_equal(query(rig, ALICE, "SET TRANSACTION READ ONLY"), "C(SET) Z(T)");
	send_extended(rig, ALICE, "COMMIT");
	assert_string_equal(synced(rig, ALICE), "1 2 C(COMMIT) Z(I)");
	assert_string_equal(query(rig, ALICE, "DISCARD ALL"), "C(DISCARD ALL) Z(I)");
	assert_string_equal(query(rig, ALICE, "SELECT 1"), "");
}

static void a_batch_that_needs_a_backend_is_not_answered_in_part(void **state)
{
	struct rig *rig = *state;

	query(rig, BOB, "BEGIN; SELECT 1");
	send_extended(rig, ALICE, "BEGIN");
	send_extended(rig, ALICE, "UPDATE t SET n = 1 WHERE id = 1");
	assert_string_equal(synced(rig, ALICE), "");
	query(rig, BOB, "COMMIT");
	assert_string_equal(replies(rig, ALICE), "1 2 C(BEGIN) 1 2 C(UPDATE 1) Z(T)");
}

static void a_canceled_wait_fails_the_block(void **state)
{
	struct rig *rig = *state;

	query(rig, BOB, "BEGIN; SELECT 1");
	query(rig, ALICE, "BEGIN");
	query(rig, ALICE, "UPDATE t SET n = 1 WHERE id = 1");
	rig_cancel(rig, &rig->clients[ALICE]);
	assert_string_equal(replies(rig, ALICE), "E(57014) Z(E)");
	query(rig, BOB, "COMMIT");
	assert_string_equal(query(rig, ALICE, "SELECT 1"), "E(25P02) Z(E)");
	assert_string_equal(query(rig, ALICE, "COMMIT"), "C(ROLLBACK) Z(I)");
	assert_int_equal(rig->database.writes[1], 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_bind_is_ready_only_when_whole),
		RIG_TEST(a_malformed_message_ends_its_client),
		RIG_TEST(an_empty_block_needs_no_backend),
		RIG_TEST(a_batch_that_needs_a_backend_is_not_answered_in_part),
		RIG_TEST(a_canceled_wait_fails_the_block),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

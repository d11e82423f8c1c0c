/* How a transaction's shape, table and key are found. */
#include "../unit.h"
#include "lanes/identity.h"

/* Releases `request`, so the result has no text. */
static struct identity identify_request(struct buf *request)
{
	static const struct session_options options = { .max_message_size = 1000 };
	struct session session = { .options = &options, .deferred.status = TXN_IDLE };
	struct message_queue queue = { 0 };
	struct identity identity;

	queue_offer(&queue, buf_span(request));
	assert_true(identity_find(&session, false, &queue, &identity));
	queue_free(&queue);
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
	assert_int_equal(one.table, identify("SELECT n FROM public.T WHERE id = 2").table);
	assert_int_not_equal(one.table, identify("UPDATE u SET n = n + 5 WHERE id = 1").table);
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
		cmocka_unit_test(a_key_is_the_table_and_the_values_that_choose_rows),
		cmocka_unit_test(a_bound_parameter_gives_the_key_of_its_literal),
		cmocka_unit_test(only_what_cannot_write_counts_as_reading),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

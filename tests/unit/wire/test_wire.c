#include "../unit.h"
#include "wire/reader.h"
#include "wire/writer.h"

static void a_message_has_the_protocols_bytes(void **state)
{
	static const char expected[] = "P\0\0\0\x11s\0SELECT 1\0\0\0";
	struct buf out = { 0 };

	(void)state;
	/* The length must land right in a buffer whose front was consumed. */
	buf_append_text(&out, "xy");
	buf_consume(&out, 1);
	write_parse(&out, span_of("s"), span_of("SELECT 1"), NO_PARAMETER_TYPES);
	buf_consume(&out, 1);
	assert_int_equal(buf_len(&out), sizeof(expected) - 1);
	assert_memory_equal(buf_span(&out).data, expected, sizeof(expected) - 1);
	buf_release(&out);
}

static void a_reader_is_done_only_with_the_whole_message(void **state)
{
	struct buf out = { 0 };

	(void)state;
	write_u16(&out, 0xfffe);
	write_string(&out, span_of("name"));
	write_u32(&out, UINT32_MAX);
	write_u32(&out, 2);
	buf_append_text(&out, "ab");

	size_t whole = buf_len(&out);
	buf_append_byte(&out, '!');
	for (size_t len = 0; len <= whole + 1; len++) {
		struct reader reader = reader_of(span_head(buf_span(&out), len));

		assert_int_equal(read_u16(&reader), len >= 2 ? 0xfffe : 0);
		assert_int_equal(span_is(read_string(&reader), "name"), len >= 7);
		assert_int_equal(read_value(&reader).data == NULL, len >= 11);
		assert_int_equal(span_is(read_value(&reader), "ab"), len >= whole);
		assert_int_equal(reader_done(&reader), len == whole);
	}
	buf_release(&out);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_message_has_the_protocols_bytes),
		cmocka_unit_test(a_reader_is_done_only_with_the_whole_message),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

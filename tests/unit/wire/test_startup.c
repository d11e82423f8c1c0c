/* The packets that open a connection. */
#include "../unit.h"
#include "wire/startup.h"

#define BYTES(text) ((struct span){ text, sizeof(text) - 1 })

static void assert_written(struct buf *out, struct span expected)
{
	assert_int_equal(buf_len(out), expected.len);
	assert_memory_equal(buf_span(out).data, expected.data, expected.len);
	buf_release(out);
}

static void a_login_is_read_once_it_is_whole(void **state)
{
	struct startup_parameter sent[] = { { span_of("user"), span_of("al") },
		                            { span_of("options"), span_of("") } };
	struct startup_parameter parameter;
	struct startup_packet packet;
	struct buf out = { 0 };

	(void)state;
	write_startup(&out, sent, COUNT_OF(sent));

	size_t size = buf_len(&out);
	for (size_t len = 0; len < size; len++)
		assert_int_equal(startup_parse(span_head(buf_span(&out), len), &packet),
		                 STARTUP_INCOMPLETE);
	buf_append_byte(&out, 'Q');
	assert_int_equal(startup_parse(buf_span(&out), &packet), STARTUP_LOGIN);
	assert_int_equal(packet.size, size);
	for (size_t i = 0; i < COUNT_OF(sent); i++) {
		assert_true(startup_next_parameter(&packet.parameters, &parameter));
		assert_string_equal(parameter.name.data, sent[i].name.data);
		assert_string_equal(parameter.value.data, sent[i].value.data);
	}
	assert_false(startup_next_parameter(&packet.parameters, &parameter));
	assert_written(&out, BYTES("\0\0\0\x1a\0\3\0\0user\0al\0options\0\0\0Q"));
}

static void requests_are_told_apart(void **state)
{
	static const char key[CANCEL_KEY_MAX + 1] = "key";
	struct startup_packet packet;
	struct buf out = { 0 };

	(void)state;
	assert_int_equal(startup_parse(BYTES("\0\0\0\x08\x04\xd2\x16\x30"), &packet),
	                 STARTUP_GSSENC);
	write_ssl_request(&out);
	assert_int_equal(startup_parse(buf_span(&out), &packet), STARTUP_SSL);
	assert_written(&out, BYTES("\0\0\0\x08\x04\xd2\x16\x2f"));
	for (size_t len = 0; len <= sizeof(key); len++) {
		bool valid = len >= 4 && len <= 256;

		write_cancel_request(&out, 7, (struct span){ key, len });
		assert_int_equal(startup_parse(buf_span(&out), &packet),
		                 valid ? STARTUP_CANCEL : STARTUP_INVALID);
		assert_int_equal(packet.cancel_pid, 7);
		assert_int_equal(packet.cancel_key.len, len);
		buf_release(&out);
	}
	write_backend_key(&out, 7, span_of("wxyz"));
	assert_written(&out, BYTES("K\0\0\0\x0c\0\0\0\7wxyz"));
}

static void a_bad_packet_has_a_cause(void **state)
{
	const struct {
		struct span bytes;
		const char *words;
	} cases[] = {
		{ BYTES("\0\0\0\7"), "length" },
		{ BYTES("\0\0\x27\x11"), "length" },
		{ BYTES("GET / HTTP/1.1"), "length" },
		{ BYTES("\0\0\0\x09\x04\xd2\x16\x2f\0"), "length" },
		{ BYTES("\0\0\0\x08\0\3\0\0"), "layout" },
		{ BYTES("\0\0\0\x0b\0\3\0\0u\0\0"), "layout" },
		{ BYTES("\0\0\0\x0a\0\3\0\0\0x"), "layout" },
		{ BYTES("\0\0\0\x09\0\4\0\0\0"), "unsupported" },
		{ BYTES("\0\0\0\x08\0\2\0\0"), "unsupported" },
	};
	struct startup_packet packet;
	struct buf out = { 0 };

	(void)state;
	assert_int_equal(startup_parse(BYTES("\0\0\x27\x10"), &packet), STARTUP_INCOMPLETE);
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_int_equal(startup_parse(cases[i].bytes, &packet), STARTUP_INVALID);
		assert_non_null(strstr(packet.cause, cases[i].words));
		assert_int_equal(packet.old_protocol, i == COUNT_OF(cases) - 1);
	}
	write_old_protocol_error(&out, "no");
	assert_written(&out, BYTES("EFATAL:  no\n\0"));
}

static void assert_negotiates(struct span input, uint16_t newest_minor, struct span expected)
{
	struct startup_packet packet;
	struct buf out = { 0 };

	assert_int_equal(startup_parse(input, &packet), STARTUP_LOGIN);
	write_negotiate_version(&out, &packet, newest_minor);
	assert_written(&out, expected);
}

static void only_what_is_unknown_is_negotiated(void **state)
{
	(void)state;
	assert_negotiates(BYTES("\0\0\0\x09\0\3\0\2\0"), 2, BYTES(""));
	assert_negotiates(BYTES("\0\0\0\x09\0\3\0\2\0"), 0, BYTES("v\0\0\0\x0c\0\3\0\0\0\0\0\0"));
	assert_negotiates(BYTES("\0\0\0\x15\0\3\0\0u\0v\0_pq_.x\0\0\0"), 2,
	                  BYTES("v\0\0\0\x13\0\3\0\0\0\0\0\1_pq_.x\0"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_login_is_read_once_it_is_whole),
		cmocka_unit_test(requests_are_told_apart),
		cmocka_unit_test(a_bad_packet_has_a_cause),
		cmocka_unit_test(only_what_is_unknown_is_negotiated),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The PROXY protocol's headers. */
#include "../unit.h"
#include "base/mem.h"
#include "net/proxy_header.h"

#define BYTES(text)                                                                                \
	{                                                                                          \
		text, sizeof(text) - 1                                                             \
	}
#define V2 "\r\n\r\n\0\r\nQUIT\n"

static void a_header_is_taken_only_when_whole(void **state)
{
	static const struct {
		struct span bytes;
		const char *source;
	} cases[] = {
		{ BYTES("PROXY TCP4 192.0.2.1 192.0.2.2 65535 1\r\n"), "192.0.2.1:65535" },
		{ BYTES("PROXY TCP6 2001:db8::1 ::1 7 1\r\n"), "[2001:db8::1]:7" },
		{ BYTES("PROXY UNKNOWN whatever\r\n"), NULL },
		{ BYTES(V2 "\x21\x11\0\x0f\xc0\0\2\1\xc0\0\2\2\1\0\0\1\4\0\0"), "192.0.2.1:256" },
		{ BYTES(V2 "\x20\0\0\0"), NULL },
	};
	struct proxy_header header;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct span bytes = cases[i].bytes;

		for (size_t len = 0; len < bytes.len; len++)
			assert_int_equal(proxy_header_parse(span_head(bytes, len), &header),
			                 PROXY_HEADER_INCOMPLETE);
		/* The terminator stands for the start-up packet that follows. */
		assert_int_equal(
			proxy_header_parse((struct span){ bytes.data, bytes.len + 1 }, &header),
			cases[i].source ? PROXY_HEADER_CLIENT : PROXY_HEADER_LOCAL);
		assert_int_equal(header.size, bytes.len);
		if (cases[i].source)
			assert_string_equal(address_text(&header.source).text, cases[i].source);
	}
}

static void a_bad_header_is_refused(void **state)
{
	static const struct span cases[] = {
		BYTES("\0"),
		BYTES("PROXY \r\n"),
		BYTES("PROXY TCP4 ::1 ::1 1 1\r\n"),
		BYTES("PROXY TCP4 1.1.1.1\0x 1.1.1.1 1 1\r\n"),
		BYTES("PROXY TCP4 1.1.1.1 1.1.1.1 65536 1\r\n"),
		BYTES("PROXY TCP4 1.1.1.1 1.1.1.1 1\r\n"),
		BYTES("PROXY TCP4 1.1.1.1 1.1.1.1 1 1 1\r\n"),
		BYTES(V2 "\x11\x11\0\0"),
		BYTES(V2 "\x21\x11\0\4abcd"),
		BYTES(V2 "\x21\x12\0\0"),
		BYTES(V2 "\x21\x11\xff\xff"),
	};
	struct proxy_header header;
	char *endless = xasprintf("PROXY UNKNOWN%100s", "");

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		assert_int_equal(proxy_header_parse(cases[i], &header), PROXY_HEADER_INVALID);
	assert_int_equal(proxy_header_parse(span_of(endless), &header), PROXY_HEADER_INVALID);
	free(endless);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_header_is_taken_only_when_whole),
		cmocka_unit_test(a_bad_header_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

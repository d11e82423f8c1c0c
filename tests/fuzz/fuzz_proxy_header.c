/* The header that a load balancer puts ahead of a connection. */
#include "net/proxy_header.h"
#include "target.h"

void target_run(struct span input)
{
	struct proxy_header header, again;
	enum proxy_header_kind kind = proxy_header_parse(input, &header);

	if (kind == PROXY_HEADER_INCOMPLETE)
		require(input.len <= PROXY_HEADER_MAX);
	if (kind == PROXY_HEADER_INCOMPLETE || kind == PROXY_HEADER_INVALID)
		return;

	/* However the bytes are cut into reads, the answer is the same. */
	require(header.size <= input.len);
	require(proxy_header_parse(span_head(input, header.size), &again) == kind);
	for (size_t len = 0; len < header.size; len++)
		require(proxy_header_parse(span_head(input, len), &again) ==
		        PROXY_HEADER_INCOMPLETE);
	if (kind == PROXY_HEADER_CLIENT)
		require(!address_is_unix(&header.source) && *address_text(&header.source).text);
}

void target_seeds(void)
{
	add_seed(BYTES("PROXY TCP4 192.0.2.1 192.0.2.2 40000 6432\r\n"));
	add_seed(BYTES("PROXY TCP6 2001:db8::1 ::1 1 2\r\n"));
	add_seed(BYTES("PROXY UNKNOWN\r\n"));
	add_seed(BYTES("\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\2\1\xc0\0\2\2\1\1\2\2"));
	add_seed(BYTES("\r\n\r\n\0\r\nQUIT\n\x20\0\0\0"));
}

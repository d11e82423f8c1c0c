#include "net/proxy_header.h"

#include <arpa/inet.h>

#include "base/mem.h"
#include "wire/reader.h"

enum {
	V1_MAX = 107,
	V2_LOCAL = 0x20,
	V2_PROXY = 0x21,
	V2_UNSPECIFIED = 0x00,
	V2_TCP4 = 0x11,
	V2_TCP6 = 0x21,
	V2_UNIX = 0x31,
};

static const struct span V1_SIGNATURE = { "PROXY ", 6 };
static const struct span V2_SIGNATURE = { "\r\n\r\n\0\r\nQUIT\n", 12 };

static struct span read_word(struct reader *line)
{
	const char *space = memchr(line->rest.data, ' ', line->rest.len);
	struct span word =
		space ? read_bytes(line, (size_t)(space - line->rest.data)) : read_rest(line);

	if (space)
		read_u8(line);
	return word;
}

static bool read_host(struct reader *line, int family, struct address *address)
{
	struct span word = read_word(line);
	char *text = xmemdup(word.data, word.len);
	void *place = family == AF_INET ? (void *)&address->v4.sin_addr : &address->v6.sin6_addr;
	bool valid = strlen(text) == word.len && inet_pton(family, text, place) == 1;

	address->any.sa_family = (sa_family_t)family;
	free(text);
	return valid;
}

static bool read_port(struct reader *line, struct address *address)
{
	struct reader digits = reader_of(read_word(line));
	unsigned port = 0;

	do {
		unsigned digit = read_u8(&digits) - (unsigned)'0';

		port = port * 10 + digit;
		if (digit > 9 || port > UINT16_MAX)
			return false;
	} while (digits.rest.len);
	address_set_port(address, (uint16_t)port);
	return true;
}

static enum proxy_header_kind parse_v1(struct span input, struct proxy_header *header)
{
	struct span head = span_head(input, V1_MAX);
	const char *end = memmem(head.data, head.len, "\r\n", 2);
	struct address target = { 0 };

	if (!end)
		return head.len < V1_MAX ? PROXY_HEADER_INCOMPLETE : PROXY_HEADER_INVALID;
	header->size = (size_t)(end - head.data) + 2;

	struct reader line = reader_of(span_head(head, header->size - 2));
	read_bytes(&line, V1_SIGNATURE.len);
	struct span protocol = read_word(&line);
	if (span_is(protocol, "UNKNOWN"))
		return PROXY_HEADER_LOCAL;

	int family = span_is(protocol, "TCP4") ? AF_INET : AF_INET6;
	bool valid = (family == AF_INET || span_is(protocol, "TCP6")) &&
	             read_host(&line, family, &header->source) &&
	             read_host(&line, family, &target) && read_port(&line, &header->source) &&
	             read_port(&line, &target);
	return valid && reader_done(&line) ? PROXY_HEADER_CLIENT : PROXY_HEADER_INVALID;
}

/* Extensions may follow the addresses. They are skipped. */
static enum proxy_header_kind read_addresses(struct reader body, bool is_v4, struct address *source)
{
	size_t len = is_v4 ? sizeof(struct in_addr) : sizeof(struct in6_addr);
	struct span host = read_bytes(&body, len);

	read_bytes(&body, len);
	uint16_t port = read_u16(&body);
	read_u16(&body);
	if (body.failed)
		return PROXY_HEADER_INVALID;
	source->any.sa_family = is_v4 ? AF_INET : AF_INET6;
	memcpy(is_v4 ? (void *)&source->v4.sin_addr : &source->v6.sin6_addr, host.data, len);
	address_set_port(source, port);
	return PROXY_HEADER_CLIENT;
}

static enum proxy_header_kind parse_v2(struct span input, struct proxy_header *header)
{
	struct reader reader = reader_of(input);

	read_bytes(&reader, V2_SIGNATURE.len);
	uint8_t command = read_u8(&reader);
	uint8_t protocol = read_u8(&reader);
	size_t len = read_u16(&reader);
	if (reader.failed)
		return PROXY_HEADER_INCOMPLETE;
	header->size = input.len - reader.rest.len + len;
	if ((command != V2_LOCAL && command != V2_PROXY) || header->size > PROXY_HEADER_MAX)
		return PROXY_HEADER_INVALID;

	struct reader body = reader_of(read_bytes(&reader, len));
	if (reader.failed)
		return PROXY_HEADER_INCOMPLETE;
	if (command == V2_LOCAL || protocol == V2_UNSPECIFIED || protocol == V2_UNIX)
		return PROXY_HEADER_LOCAL;
	if (protocol != V2_TCP4 && protocol != V2_TCP6)
		return PROXY_HEADER_INVALID;
	return read_addresses(body, protocol == V2_TCP4, &header->source);
}

static bool could_start_with(struct span input, struct span signature)
{
	return span_equals(span_head(input, signature.len), span_head(signature, input.len));
}

enum proxy_header_kind proxy_header_parse(struct span input, struct proxy_header *header)
{
	memset(header, 0, sizeof(*header));
	if (could_start_with(input, V2_SIGNATURE))
		return parse_v2(input, header);
	return could_start_with(input, V1_SIGNATURE) ? parse_v1(input, header)
	                                             : PROXY_HEADER_INVALID;
}

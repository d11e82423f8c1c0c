#include "net/network.h"

#include <arpa/inet.h>

#include "base/comma_list.h"
#include "base/mem.h"
#include "base/span.h"

enum {
	V4_LEN = 4,
	V6_LEN = 16
};

/* Returns the length of the address in bytes, or 0 if the text is not an address. */
static size_t parse_bytes(const char *text, uint8_t *bytes)
{
	if (inet_pton(AF_INET, text, bytes) == 1)
		return V4_LEN;
	return inet_pton(AF_INET6, text, bytes) == 1 ? V6_LEN : 0;
}

static bool set_prefix(struct network *network, const char *digits)
{
	size_t bits = network->len * 8;

	if (digits) {
		if (!*digits || digits[strspn(digits, "0123456789")])
			return false;
		bits = strtoul(digits, NULL, 10);
	}
	if (bits > network->len * 8)
		return false;
	for (size_t bit = 0; bit < bits; bit++)
		network->mask[bit / 8] |= 0x80 >> bit % 8;
	return true;
}

bool network_parse(struct network *network, const char *text)
{
	size_t host_len = strcspn(text, "/");
	char *host = xmemdup(text, host_len);

	*network = (struct network){ 0 };
	network->len = parse_bytes(host, network->bytes);
	free(host);
	return network->len && set_prefix(network, text[host_len] ? text + host_len + 1 : NULL);
}

bool network_parse_masked(struct network *network, const char *host, const char *mask)
{
	network->len = parse_bytes(host, network->bytes);
	return network->len && parse_bytes(mask, network->mask) == network->len;
}

static struct span bytes_of(const struct address *address)
{
	if (address->any.sa_family == AF_INET)
		return (struct span){ (const char *)&address->v4.sin_addr, V4_LEN };
	if (address->any.sa_family != AF_INET6)
		return span_of("");

	struct span bytes = { (const char *)&address->v6.sin6_addr, V6_LEN };
	return IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr) ? span_after(bytes, V6_LEN - V4_LEN)
	                                                    : bytes;
}

bool network_contains(const struct network *network, const struct address *address)
{
	struct span bytes = bytes_of(address);

	if (bytes.len != network->len)
		return false;
	for (size_t i = 0; i < bytes.len; i++) {
		if (((uint8_t)bytes.data[i] ^ network->bytes[i]) & network->mask[i])
			return false;
	}
	return true;
}

char *networks_parse(struct networks *networks, const char *text)
{
	struct comma_list list = comma_list_words(text);

	*networks = (struct networks){ 0 };
	for (struct span word; comma_list_next(&list, &word);) {
		char *item = xmemdup(word.data, word.len);

		networks->items =
			xreallocarray(networks->items, networks->count + 1, sizeof(struct network));
		if (!network_parse(&networks->items[networks->count], item))
			return item;
		networks->count++;
		free(item);
	}
	return NULL;
}

bool networks_contain(const struct networks *networks, const struct address *address)
{
	for (size_t i = 0; i < networks->count; i++) {
		if (network_contains(&networks->items[i], address))
			return true;
	}
	return false;
}

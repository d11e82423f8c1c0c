/* A range of IPv4 or IPv6 addresses. */
#pragma once

#include <stddef.h>

#include "net/address.h"

struct network {
	/* The length of an address in bytes: 4 or 16. */
	size_t len;
	uint8_t bytes[16], mask[16];
};

/* Parses `10.0.0.0/8`, `::1/128`, or a single address. Bits outside the prefix are ignored. */
bool network_parse(struct network *network, const char *text);
/* Parses an address and a mask of the same family, such as `10.0.0.0` and `255.0.0.0`. */
bool network_parse_masked(struct network *network, const char *host, const char *mask);
/* An IPv4 address that is mapped into IPv6 counts as IPv4. */
bool network_contains(const struct network *network, const struct address *address);

struct networks {
	struct network *items;
	size_t count;
};

/*
 * Parses a list separated by commas or blanks. Returns NULL, or the bad item for the caller to
 * free. The caller frees `items` either way.
 */
char *networks_parse(struct networks *networks, const char *text);
bool networks_contain(const struct networks *networks, const struct address *address);

/*
 * Parses the PROXY header, of version 1 or 2, by which a load balancer tells whose connection it
 * carries.
 */
#pragma once

#include "base/span.h"
#include "net/address.h"

enum {
	PROXY_HEADER_MAX = 4096
};

enum proxy_header_kind {
	PROXY_HEADER_INCOMPLETE, /* wait for more bytes */
	PROXY_HEADER_INVALID,
	PROXY_HEADER_LOCAL, /* no TCP client is named, as in a health check */
	PROXY_HEADER_CLIENT,
};

struct proxy_header {
	size_t size;           /* the bytes to consume */
	struct address source; /* with PROXY_HEADER_CLIENT */
};

/* Parses the header at the front of `input`, without consuming it. */
enum proxy_header_kind proxy_header_parse(struct span input, struct proxy_header *header);

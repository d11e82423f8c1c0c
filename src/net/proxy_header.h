/* The header, of version 1 or 2, by which a load balancer tells whose connection it carries. */
#pragma once

#include "base/span.h"
#include "net/address.h"

enum {
	PROXY_HEADER_MAX = 4096
};

enum proxy_header_kind {
	PROXY_HEADER_INCOMPLETE, /* wait for more bytes */
	PROXY_HEADER_INVALID,
	PROXY_HEADER_LOCAL, /* it names no TCP client: a health check, say */
	PROXY_HEADER_CLIENT,
};

struct proxy_header {
	size_t size;           /* the bytes to consume */
	struct address source; /* with PROXY_HEADER_CLIENT */
};

/* Looks at the front of `input`. */
enum proxy_header_kind proxy_header_parse(struct span input, struct proxy_header *header);

/* A run of bytes that someone else owns. It need not end in a terminator. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

struct span {
	const char *data;
	size_t len;
};

static inline struct span span_of(const char *text)
{
	return (struct span){ text, strlen(text) };
}

static inline bool span_equals(struct span a, struct span b)
{
	return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool span_is(struct span span, const char *text)
{
	return span_equals(span, span_of(text));
}

/* Returns the first `len` bytes, or all of a shorter span. */
static inline struct span span_head(struct span span, size_t len)
{
	return (struct span){ span.data, len < span.len ? len : span.len };
}

/* Returns what follows the first `len` bytes. */
static inline struct span span_after(struct span span, size_t len)
{
	if (len >= span.len)
		return (struct span){ "", 0 };
	return (struct span){ span.data + len, span.len - len };
}

static inline bool span_starts_with(struct span span, const char *prefix)
{
	return span_is(span_head(span, strlen(prefix)), prefix);
}

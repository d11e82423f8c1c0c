/*
 * The checked reader: the only way that a peer's bytes are taken apart.
 *
 * A read past the end fails the reader and gives zero or an empty span, as does every read after
 * it. So a parser reads all of its fields and then asks once, with reader_done(), whether the bytes
 * used equal the bytes declared.
 */
#pragma once

#include <stdint.h>

#include "base/span.h"

struct reader {
	struct span rest;
	bool failed;
};

static inline struct reader reader_of(struct span bytes)
{
	return (struct reader){ .rest = bytes };
}

static inline struct span reader_fail(struct reader *reader)
{
	*reader = (struct reader){ .rest = { "", 0 }, .failed = true };
	return reader->rest;
}

static inline struct span read_bytes(struct reader *reader, size_t len)
{
	if (len > reader->rest.len)
		return reader_fail(reader);

	struct span bytes = { reader->rest.data, len };
	reader->rest.data += len;
	reader->rest.len -= len;
	return bytes;
}

static inline struct span read_rest(struct reader *reader)
{
	return read_bytes(reader, reader->rest.len);
}

static inline uint8_t read_u8(struct reader *reader)
{
	struct span bytes = read_bytes(reader, 1);

	return bytes.len ? (uint8_t)bytes.data[0] : 0;
}

static inline uint16_t read_u16(struct reader *reader)
{
	struct span bytes = read_bytes(reader, 2);
	const uint8_t *at = (const uint8_t *)bytes.data;

	return bytes.len ? (uint16_t)(at[0] << 8 | at[1]) : 0;
}

static inline uint32_t read_u32(struct reader *reader)
{
	struct span bytes = read_bytes(reader, 4);
	const uint8_t *at = (const uint8_t *)bytes.data;

	return at && bytes.len ? (uint32_t)at[0] << 24 | at[1] << 16 | at[2] << 8 | at[3] : 0;
}

/*
 * Reads a terminated string. The span leaves the terminator out, and its data is always a C string.
 */
static inline struct span read_string(struct reader *reader)
{
	const char *end = reader->rest.len ? memchr(reader->rest.data, 0, reader->rest.len) : NULL;

	if (!end)
		return reader_fail(reader);

	struct span text = read_bytes(reader, (size_t)(end - reader->rest.data) + 1);
	text.len--;
	return text;
}

/* Reads a column or parameter value: a length, then the bytes. SQL's NULL has NULL data. */
static inline struct span read_value(struct reader *reader)
{
	uint32_t len = read_u32(reader);

	return len == UINT32_MAX ? (struct span){ NULL, 0 } : read_bytes(reader, len);
}

static inline bool reader_done(const struct reader *reader)
{
	return !reader->failed && reader->rest.len == 0;
}

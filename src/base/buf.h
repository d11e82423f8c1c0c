/*
 * A growable queue of bytes: written at the end, consumed from the front. A zeroed struct is an
 * empty buffer. Its memory is lent from a per-thread store, and buf_release() gives it back, so a
 * buffer that is released whenever it is empty costs no allocation and no idle memory.
 *
 * A buffer holds less than 2 GiB. Its owner bounds what goes in.
 */
#pragma once

#include <stdint.h>

#include "base/mem.h"
#include "base/span.h"

struct buf {
	char *data;
	uint32_t start, end, capacity;
};

/* Gives the memory back and leaves an empty buffer. */
void buf_release(struct buf *buf);
/* Wipes and releases a buffer that has held a secret. */
void buf_wipe(struct buf *buf);
/* Frees the calling thread's store. Call it when the thread is about to end. */
void buf_store_free(void);

void buf_grow(struct buf *buf, size_t room);
void buf_printf(struct buf *buf, const char *format, ...) PRINTF_LIKE(2, 3);
/* Returns the contents as a C string, which is valid until the buffer next changes. */
const char *buf_string(struct buf *buf);

static inline size_t buf_len(const struct buf *buf)
{
	return buf->end - buf->start;
}

static inline struct span buf_span(const struct buf *buf)
{
	return (struct span){ buf->data ? buf->data + buf->start : "", buf_len(buf) };
}

/* Returns room for `len` more bytes. buf_commit() then says how many were written. */
static inline char *buf_reserve(struct buf *buf, size_t len)
{
	if (!buf->data || len > buf->capacity - buf->end)
		buf_grow(buf, len);
	return buf->data + buf->end;
}

static inline void buf_commit(struct buf *buf, size_t len)
{
	buf->end += (uint32_t)len;
}

static inline void buf_append(struct buf *buf, const void *data, size_t len)
{
	if (len == 0)
		return;
	memcpy(buf_reserve(buf, len), data, len);
	buf_commit(buf, len);
}

static inline void buf_append_span(struct buf *buf, struct span span)
{
	buf_append(buf, span.data, span.len);
}

static inline void buf_append_text(struct buf *buf, const char *text)
{
	buf_append(buf, text, strlen(text));
}

static inline void buf_append_byte(struct buf *buf, char byte)
{
	buf_append(buf, &byte, 1);
}

/* Empties the buffer and keeps its memory. */
static inline void buf_clear(struct buf *buf)
{
	buf->start = buf->end = 0;
}

static inline void buf_consume(struct buf *buf, size_t len)
{
	if (len >= buf_len(buf))
		buf_clear(buf);
	else
		buf->start += (uint32_t)len;
}

/* Keeps the first `len` bytes. */
static inline void buf_truncate(struct buf *buf, size_t len)
{
	if (len < buf_len(buf))
		buf->end = buf->start + (uint32_t)len;
}

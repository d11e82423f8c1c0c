#include "base/buf.h"

#include <stdarg.h>
#include <stdio.h>

/* Capacities are powers of two. The store keeps the sizes from 512 bytes to 512 KiB. */
enum {
	SMALLEST_SHIFT = 9,
	STORED_SIZES = 11
};

/* A stored block would hide a use after release from AddressSanitizer. */
#ifdef __SANITIZE_ADDRESS__
#define STORED_BYTES_PER_SIZE 0
#else
#define STORED_BYTES_PER_SIZE (1 << 20)
#endif

/*
 * Without this limit, blocks that are allocated on one thread and released on another would pile up
 * there.
 */
enum {
	STORED_BLOCKS_PER_SIZE = 128
};

struct block {
	struct block *next;
};

static _Thread_local struct {
	struct block *first;
	size_t bytes;
} store[STORED_SIZES];

static unsigned size_index(size_t capacity)
{
	return (unsigned)__builtin_ctzl(capacity) - SMALLEST_SHIFT;
}

static char *borrow(size_t capacity)
{
	unsigned index = size_index(capacity);

	if (index >= STORED_SIZES || !store[index].first)
		return xmalloc(capacity);

	struct block *block = store[index].first;
	store[index].first = block->next;
	store[index].bytes -= capacity;
	return (char *)block;
}

static void give_back(char *data, size_t capacity)
{
	unsigned index = size_index(capacity);

	if (index >= STORED_SIZES || store[index].bytes + capacity > STORED_BYTES_PER_SIZE ||
	    store[index].bytes >= STORED_BLOCKS_PER_SIZE * capacity) {
		free(data);
		return;
	}

	struct block *block = (struct block *)data;
	block->next = store[index].first;
	store[index].first = block;
	store[index].bytes += capacity;
}

void buf_store_free(void)
{
	for (unsigned index = 0; index < STORED_SIZES; index++) {
		while (store[index].first)
			free(borrow((size_t)1 << (index + SMALLEST_SHIFT)));
	}
}

void buf_release(struct buf *buf)
{
	if (buf->data)
		give_back(buf->data, buf->capacity);
	*buf = (struct buf){ 0 };
}

void buf_wipe(struct buf *buf)
{
	if (buf->data)
		explicit_bzero(buf->data, buf->capacity);
	buf_release(buf);
}

void buf_grow(struct buf *buf, size_t room)
{
	size_t len = buf_len(buf);

	/*
	 * The contents slide to the front only when that frees as much as it moves, which keeps
	 * appends linear overall.
	 */
	if (buf->data && len + room <= buf->capacity && buf->start >= len) {
		memmove(buf->data, buf->data + buf->start, len);
		buf->start = 0;
		buf->end = (uint32_t)len;
		return;
	}

	size_t capacity = buf->data ? (size_t)buf->capacity * 2 : (size_t)1 << SMALLEST_SHIFT;
	while (capacity < len + room)
		capacity *= 2;
	if (capacity > UINT32_MAX)
		abort();

	char *data = borrow(capacity);
	if (buf->data)
		memcpy(data, buf->data + buf->start, len);
	buf_release(buf);
	*buf = (struct buf){ .data = data, .end = (uint32_t)len, .capacity = (uint32_t)capacity };
}

void buf_printf(struct buf *buf, const char *format, ...)
{
	va_list args;

	for (size_t room = 128;;) {
		char *place = buf_reserve(buf, room);

		va_start(args, format);
		int len = vsnprintf(place, room, format, args);
		va_end(args);
		if (len < 0)
			return;
		if ((size_t)len < room) {
			buf_commit(buf, (size_t)len);
			return;
		}
		room = (size_t)len + 1;
	}
}

const char *buf_string(struct buf *buf)
{
	*buf_reserve(buf, 1) = '\0';
	return buf->data + buf->start;
}

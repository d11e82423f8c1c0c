/*
 * Allocation that does not fail. Whatever a peer can make the pooler hold has a limit that is
 * checked before allocating, so an allocation fails only when the machine has no memory left.
 */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(format_at, first) __attribute__((format(printf, format_at, first)))
#define NEVER_NULL __attribute__((returns_nonnull))

NEVER_NULL void *xmalloc(size_t size);
NEVER_NULL void *xcalloc(size_t count, size_t size);
/* `size` must be a multiple of `alignment`. */
NEVER_NULL void *xaligned_calloc(size_t alignment, size_t size);
NEVER_NULL void *xreallocarray(void *old, size_t count, size_t size);
NEVER_NULL char *xstrdup(const char *text);
/* Copies exactly `len` bytes and adds a terminator. */
NEVER_NULL char *xmemdup(const void *data, size_t len);
NEVER_NULL char *xasprintf(const char *format, ...) PRINTF_LIKE(1, 2);

/* Wipes and frees a string. Accepts NULL. */
void free_secret(char *secret);

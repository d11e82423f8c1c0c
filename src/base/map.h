/*
 * A hash table whose nodes live inside their items. A node's key is a span that the item owns and
 * does not change while it is in the map. A zeroed struct is an empty map, and an empty map owns
 * no memory.
 */
#pragma once

#include <stdint.h>

#include "base/mem.h"
#include "base/span.h"

struct map_node {
	struct map_node *next;
	struct span key;
	uint64_t hash;
};

struct map {
	struct map_node **buckets;
	uint32_t bucket_count, count;
};

struct map_node *map_find(const struct map *map, struct span key);
/* The key must not be in the map yet. */
void map_insert(struct map *map, struct map_node *node, struct span key);
void map_remove(struct map *map, struct map_node *node);

/*
 * Returns the node after `node`, in no particular order, or NULL at the end. A NULL `node` gives
 * the first.
 */
struct map_node *map_next(const struct map *map, const struct map_node *node);

static inline void *map_item(struct map_node *node, size_t offset)
{
	return node ? (char *)node - offset : NULL;
}

/* Returns the item with this key, or NULL. */
#define map_get(map, key, type, member)                                                            \
	((type *)map_item(map_find(map, key), offsetof(type, member)))

/* Visits each node. The body may remove the node that it was given, and may not insert. */
#define map_each(node, map)                                                                        \
	for (struct map_node * (node) = map_next(map, NULL), *node##_next;                         \
	     (node) && (node##_next = map_next(map, node), true); (node) = node##_next)

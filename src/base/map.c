#include "base/map.h"

#include "base/hash.h"

enum {
	FIRST_BUCKET_COUNT = 8
};

static struct map_node **bucket_of(const struct map *map, uint64_t hash)
{
	return &map->buckets[hash & (map->bucket_count - 1)];
}

static void push(struct map *map, struct map_node *node)
{
	struct map_node **bucket = bucket_of(map, node->hash);

	node->next = *bucket;
	*bucket = node;
}

static void grow(struct map *map)
{
	struct map old = *map;

	map->bucket_count = old.bucket_count ? old.bucket_count * 2 : FIRST_BUCKET_COUNT;
	map->buckets = xcalloc(map->bucket_count, sizeof(struct map_node *));
	map_each(node, &old)
		push(map, node);
	free(old.buckets);
}

struct map_node *map_find(const struct map *map, struct span key)
{
	if (map->count == 0)
		return NULL;

	uint64_t hash = hash_span(key);
	for (struct map_node *node = *bucket_of(map, hash); node; node = node->next) {
		if (node->hash == hash && span_equals(node->key, key))
			return node;
	}
	return NULL;
}

void map_insert(struct map *map, struct map_node *node, struct span key)
{
	if (map->count >= map->bucket_count)
		grow(map);
	node->key = key;
	node->hash = hash_span(key);
	push(map, node);
	map->count++;
}

void map_remove(struct map *map, struct map_node *node)
{
	struct map_node **place = bucket_of(map, node->hash);

	while (*place != node)
		place = &(*place)->next;
	*place = node->next;
	if (--map->count == 0) {
		free(map->buckets);
		*map = (struct map){ 0 };
	}
}

struct map_node *map_next(const struct map *map, const struct map_node *node)
{
	if (node && node->next)
		return node->next;

	uint32_t index = node ? (uint32_t)(node->hash & (map->bucket_count - 1)) + 1 : 0;
	for (; index < map->bucket_count; index++) {
		if (map->buckets[index])
			return map->buckets[index];
	}
	return NULL;
}

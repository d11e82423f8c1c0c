#include "link/statement_cache.h"

#include <inttypes.h>
#include <stdio.h>

/* Bounds the text on a backend when its statements are few but huge. */
enum {
	MAX_CACHED_BYTES = 32 * 1024 * 1024
};

static struct span key_bytes(const struct slot_key *key)
{
	return (struct span){ (const char *)key, sizeof(*key) };
}

void cache_init(struct cache *cache)
{
	*cache = (struct cache){ 0 };
	list_init(&cache->recent);
}

void cache_clear(struct cache *cache)
{
	cache_evict_all(cache);
	buf_release(&cache->unwanted);
	map_each(node, &cache->aliases)
		cache_remove_alias(cache, CONTAINER_OF(node, struct alias, node));
}

struct slot *cache_find(struct cache *cache, struct slot_key key, usec_t oldest)
{
	struct slot *slot = map_get(&cache->slots, key_bytes(&key), struct slot, node);

	if (!slot || list_is_empty(&slot->recent))
		return slot;
	if (slot->prepared_at < oldest) {
		cache_evict(cache, slot);
		return NULL;
	}
	list_remove(&slot->recent);
	list_append(&cache->recent, &slot->recent);
	return slot;
}

void slot_name(struct slot *slot, uint64_t number)
{
	int len = snprintf(slot->name_bytes, sizeof(slot->name_bytes), OWN_NAME_PREFIX "%" PRIu64,
	                   number);

	slot->number = number;
	slot->name = (struct span){ slot->name_bytes, (size_t)len };
}

static void insert_slot(struct cache *cache, struct slot *slot)
{
	map_insert(&cache->slots, &slot->node, key_bytes(&slot->key));
	cache->bytes += slot->key.statement->request_len;
}

static void remove_slot(struct cache *cache, struct slot *slot)
{
	map_remove(&cache->slots, &slot->node);
	cache->bytes -= slot->key.statement->request_len;
	statement_release(slot->key.statement);
}

struct slot *cache_add(struct cache *cache, struct slot_key key)
{
	struct slot *slot = xcalloc(1, sizeof(*slot));

	list_init(&slot->recent);
	slot->prepared_at = clock_now();
	slot_name(slot, ++cache->last_number);
	slot->key = (struct slot_key){ statement_retain(key.statement), key.context };
	insert_slot(cache, slot);
	return slot;
}

void cache_settle(struct cache *cache, struct slot *slot, struct statement *statement, size_t limit)
{
	struct slot_key key = { statement, slot->key.context };
	struct slot *twin = map_get(&cache->slots, key_bytes(&key), struct slot, node);

	if (twin && twin != slot) {
		/* The newer one is kept, unless the ledger still refers to the other. */
		bool twin_is_pending = list_is_empty(&twin->recent);

		cache_evict(cache, twin_is_pending ? slot : twin);
		if (twin_is_pending)
			return;
	}
	statement_retain(statement);
	remove_slot(cache, slot);
	slot->key = key;
	insert_slot(cache, slot);

	list_each(node, &cache->recent) {
		if (cache->slots.count <= limit && cache->bytes <= MAX_CACHED_BYTES)
			break;
		cache_evict(cache, CONTAINER_OF(node, struct slot, recent));
	}
	list_append(&cache->recent, &slot->recent);
}

void cache_evict(struct cache *cache, struct slot *slot)
{
	cache_add_unwanted(cache, slot->number);
	list_remove(&slot->recent);
	remove_slot(cache, slot);
	free(slot);
}

void cache_evict_all(struct cache *cache)
{
	list_each(node, &cache->recent)
		cache_evict(cache, CONTAINER_OF(node, struct slot, recent));
}

void cache_add_unwanted(struct cache *cache, uint64_t number)
{
	buf_append(&cache->unwanted, &number, sizeof(number));
}

bool cache_take_unwanted(struct cache *cache, uint64_t *number)
{
	if (buf_len(&cache->unwanted) == 0)
		return false;
	memcpy(number, buf_span(&cache->unwanted).data, sizeof(*number));
	buf_consume(&cache->unwanted, sizeof(*number));
	return true;
}

struct alias *cache_find_alias(const struct cache *cache, struct span name)
{
	return map_get(&cache->aliases, span_head(name, SQL_NAME_SIZE - 1), struct alias, node);
}

struct alias *cache_put_alias(struct cache *cache, struct span name, struct slot_key key)
{
	struct alias *alias = cache_find_alias(cache, name);

	if (!alias) {
		name = span_head(name, SQL_NAME_SIZE - 1);
		alias = xcalloc(1, sizeof(*alias));
		memcpy(alias->name, name.data, name.len);
		map_insert(&cache->aliases, &alias->node, (struct span){ alias->name, name.len });
	}
	statement_retain(key.statement);
	statement_release(alias->key.statement);
	alias->key = key;
	alias->prepared_at = clock_now();
	alias->maker = 0;
	alias->is_empty = false;
	return alias;
}

void cache_remove_alias(struct cache *cache, struct alias *alias)
{
	map_remove(&cache->aliases, &alias->node);
	statement_release(alias->key.statement);
	free(alias);
}

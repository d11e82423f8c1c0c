/*
 * The prepared statements that stand on one backend.
 *
 * A slot holds a statement under a name that the pooler made up, for any client with that statement
 * and like settings. An alias holds one under a client's own name, for SQL that refers to it.
 * The least recently used slots make room for new ones.
 */
#pragma once

#include "base/clock.h"
#include "base/list.h"
#include "session/statement.h"

/* No client may use a name that starts so. */
#define OWN_NAME_PREFIX "pgencore:"

struct slot_key {
	struct statement *statement;
	uint64_t context;
};

struct slot {
	struct map_node node;
	struct list recent; /* in no list while its Parse is under way */
	struct slot_key key;
	usec_t prepared_at;
	uint64_t number;
	struct span name;
	char name_bytes[sizeof(OWN_NAME_PREFIX) + 20];
};

struct alias {
	struct map_node node;
	struct slot_key key; /* has no statement if the alias serves no client */
	uint64_t maker;      /* the serial of the binding that it was prepared for */
	usec_t prepared_at;
	bool inherited; /* made by connect_query, for every client */
	bool is_empty;  /* an empty statement only holds the name */
	bool confirmed; /* the probe under way has seen it on the server */
	char name[SQL_NAME_SIZE];
};

struct cache {
	struct map slots, aliases;
	struct list recent;
	size_t bytes;
	uint64_t last_number;
	struct buf unwanted; /* the numbers of slots that are still to be closed */
};

void cache_init(struct cache *cache);
/* Forgets every slot and alias, once the server has dropped all its statements. */
void cache_clear(struct cache *cache);

/*
 * Finds a slot and marks it as used. A slot that was prepared before `oldest` is evicted instead.
 */
struct slot *cache_find(struct cache *cache, struct slot_key key, usec_t oldest);
/* Adds a slot for a Parse that is about to be sent. It is not evicted until cache_settle(). */
struct slot *cache_add(struct cache *cache, struct slot_key key);
/* Keys a slot by the statement that it turned out to hold, and evicts others past `limit`. */
void cache_settle(struct cache *cache, struct slot *slot, struct statement *statement,
                  size_t limit);
/* Frees a slot, and queues it to be closed. */
void cache_evict(struct cache *cache, struct slot *slot);
void cache_evict_all(struct cache *cache);

void cache_add_unwanted(struct cache *cache, uint64_t number);
/* Takes the number of a slot that must be closed. Returns false if there is none. */
bool cache_take_unwanted(struct cache *cache, uint64_t *number);
/* Fills in `slot`'s number and name. */
void slot_name(struct slot *slot, uint64_t number);

struct alias *cache_find_alias(const struct cache *cache, struct span name);
/* Records what `name` now holds on the backend, and adds the alias if it is new. */
struct alias *cache_put_alias(struct cache *cache, struct span name, struct slot_key key);
void cache_remove_alias(struct cache *cache, struct alias *alias);

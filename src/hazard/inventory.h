/*
 * The records of all of a database's catalog rows, by part and bucket, and how they differ from the
 * latest fingerprint. For one thread at a time. Zeroed, it is empty. Internal to hazard/.
 */
#pragma once

#include "hazard/map.h"
#include "hazard/queries.h"

struct chunk {
	uint64_t held, wanted; /* sums, as of its records and of the fingerprint; 0 for no rows */
	uint32_t rows, len;
	char *records;
};

struct inventory {
	struct chunk chunks[PARTS][BUCKETS];
	uint64_t asked[PARTS];    /* the buckets that are being read */
	struct buf anchor_tables; /* as in the map; a name is never taken out */
	size_t bytes;
};

void inventory_destroy(struct inventory *inventory);

/* `rows` are DataRow messages. False if one is malformed. */
bool inventory_take_fingerprint(struct inventory *inventory, struct span rows, const char *denied);
bool inventory_is_complete(const struct inventory *inventory);

/* Fills in `asked` with a few thousand rows' worth of the buckets that differ. */
void inventory_choose(struct inventory *inventory);
/* Judges the rows of the buckets in `asked`. Slow. False if they are malformed or too many. */
bool inventory_take_rows(struct inventory *inventory, struct span rows);

/* Slow. */
struct hazard_map *inventory_make_map(const struct inventory *inventory, const char *denied,
                                      bool lacks_routines);

/*
 * The records of all of a database's catalog rows, by part and bucket, and how they differ from the
 * latest fingerprint. For one thread at a time. Zeroed, it is empty. Internal to hazard/.
 */
#pragma once

#include "hazard/map.h"
#include "hazard/queries.h"

struct chunk {
	/* The bucket is read again when these differ. A sum of 0 stands for no rows. */
	uint64_t stored_sum, latest_sum;
	uint32_t rows, len;
	char *records;
};

struct inventory {
	struct chunk chunks[PARTS][BUCKETS];
	uint64_t asked[PARTS];          /* the buckets that are being read */
	struct buf percent_type_tables; /* tables named as in table.column%TYPE; it only grows */
	struct buf temporary_tables;    /* tables that routines create; it only grows */
	size_t bytes;
};

void inventory_destroy(struct inventory *inventory);

/* Records a fingerprint from its DataRow messages. Returns false if one is malformed. */
bool inventory_take_fingerprint(struct inventory *inventory, struct span rows, const char *denied);
bool inventory_is_complete(const struct inventory *inventory);

/* Fills in `asked` with a few thousand rows' worth of the buckets that differ. */
void inventory_choose(struct inventory *inventory);
/* Judges the rows of the buckets in `asked`. Returns false if they are malformed or too many.
 * This is slow, so call it off the workers. */
bool inventory_take_rows(struct inventory *inventory, struct span rows);

/* Builds a map from all the records. This is slow, so call it off the workers. */
struct hazard_map *inventory_make_map(const struct inventory *inventory, const char *denied,
                                      bool lacks_routines);

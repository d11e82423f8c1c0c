/*
 * What the lanes remember about shapes, tables and keys: fixed arrays of records, which are found
 * by hash and reused. Only lanes/ uses this header.
 */
#pragma once

#include "lanes/key_evidence.h"
#include "lanes/lanes.h"

enum {
	SHAPE_COUNT = 512,
	TABLE_COUNT = 128,
	KEY_LANE_COUNT = 2048,
	RECENT_WRITER_COUNT = 16
};

/* What a record has learnt is dropped after this long with no conflict and no wait. */
#define FADE_AFTER SECONDS(10)

/* The first field of each kind of record. */
struct record {
	uint64_t id;
	unsigned users;      /* the record is not reused while it has users */
	usec_t contended_at; /* the time of the last conflict or wait */
};

struct shape {
	struct record record;
	uint64_t tables; /* one bit for each table that the shape is known to use */
	const struct table_record *table; /* for reports; stale unless its id is `table_id` */
	uint64_t table_id;
	char *text;
	bool writes;
	uint64_t runs, conflicts, lost, waits;
	unsigned waiting;
	usec_t last_conflict;

	struct shape *leader;     /* the shape whose lane this one shares, or NULL */
	uint64_t suspected_rival; /* the shape that this one seems to fail against */
	unsigned suspicion;

	/* The shape's own lane, which gets no new tickets while the shape has a leader. */
	struct throttle throttle;
	unsigned running;
	usec_t last_finished_at;
	struct list waiters;
};

/* A table that transactions name first, and whether its keys should take turns. */
struct table_record {
	struct record record;
	struct key_evidence evidence;
};

struct key_lane {
	struct record record;
	unsigned running;
	uint64_t entries; /* how many transactions have ever entered */
	usec_t finished_at;
	struct list waiters;
};

struct lane_records {
	struct shape shapes[SHAPE_COUNT];
	struct table_record tables[TABLE_COUNT];
	struct key_lane keys[KEY_LANE_COUNT];

	/* The latest transactions that wrote, among which a failed one may find its rival. */
	struct recent_writer {
		struct shape *shape;
		uint64_t id;
		usec_t at;
	} recent_writers[RECENT_WRITER_COUNT];
	unsigned next_recent_writer;
};

struct lane_records *lane_records_new(void);
void lane_records_free(struct lane_records *records);

/* Each of these finds or makes a record, and returns NULL when there is no room. */
struct shape *lane_records_shape(struct lane_records *records, uint64_t id);
struct table_record *lane_records_table(struct lane_records *records, uint64_t id);
struct key_lane *lane_records_key(struct lane_records *records, uint64_t id);

void shape_set_leader(struct shape *shape, struct shape *leader);

static inline bool record_has_faded(const struct record *record, usec_t now)
{
	return now - record->contended_at > FADE_AFTER;
}

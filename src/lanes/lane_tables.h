/* The fixed tables behind lanes.h, and how their records are found and reused. Internal to retry/.
 */
#pragma once

#include "lanes/key_evidence.h"
#include "lanes/lanes.h"

enum {
	SHAPE_COUNT = 512,
	TOPIC_COUNT = 128,
	KEY_LANE_COUNT = 2048,
	RECENT_COUNT = 16
};

/* With no conflict and no wait for this long, what was learnt is dropped. */
#define FADE_AFTER SECONDS(10)

/* Starts each kind of record. */
struct record {
	uint64_t id;
	unsigned users; /* it is not reused while it has any */
	usec_t contended_at;
};

struct shape {
	struct record record;
	uint64_t tables;
	const struct topic *topic; /* for reports; stale unless it still has `topic_id` */
	uint64_t topic_id;
	char *text;
	bool writes;
	uint64_t runs, conflicts, lost, waits;
	unsigned waiting;
	usec_t last_conflict;

	struct shape *leader; /* whose lane it shares, or NULL */
	uint64_t suspect;     /* the shape that it seems to fail against */
	unsigned suspicion;

	/* Its lane. */
	struct throttle throttle;
	unsigned running;
	usec_t last_finished_at;
	struct list waiters;
};

struct topic {
	struct record record;
	struct evidence evidence;
};

struct key_lane {
	struct record record;
	unsigned running;
	uint64_t entries;
	usec_t finished_at;
	struct list waiters;
};

struct lane_tables {
	struct shape shapes[SHAPE_COUNT];
	struct topic topics[TOPIC_COUNT];
	struct key_lane keys[KEY_LANE_COUNT];

	/* The latest transactions that wrote, for finding out whom a loser lost to. */
	struct recent {
		struct shape *shape;
		uint64_t id;
		usec_t at;
	} recent[RECENT_COUNT];
	unsigned next_recent;
};

struct lane_tables *lane_tables_new(void);
void lane_tables_free(struct lane_tables *tables);

/* Each finds or makes a record, and gives NULL when there is no room. */
struct shape *lane_tables_shape(struct lane_tables *tables, uint64_t id);
struct topic *lane_tables_topic(struct lane_tables *tables, uint64_t id);
struct key_lane *lane_tables_key(struct lane_tables *tables, uint64_t id);

void shape_set_leader(struct shape *shape, struct shape *leader);

static inline bool record_has_faded(const struct record *record, usec_t now)
{
	return now - record->contended_at > FADE_AFTER;
}

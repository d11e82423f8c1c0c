#include "lanes/lane_tables.h"

/* A record is in one of this many places. */
enum {
	WAYS = 4
};

struct lane_tables *lane_tables_new(void)
{
	return xcalloc(1, sizeof(struct lane_tables));
}

void lane_tables_free(struct lane_tables *tables)
{
	for (size_t i = 0; tables && i < SHAPE_COUNT; i++)
		free(tables->shapes[i].text);
	free(tables);
}

/* The record with this id, or else the unused one that was contended longest ago. */
static void *find(void *table, size_t count, size_t size, uint64_t id)
{
	struct record *spare = NULL;

	for (size_t way = 0; way < WAYS; way++) {
		struct record *record =
			(struct record *)((char *)table + ((id >> 8) + way) % count * size);

		if (record->id == id)
			return record;
		if (record->users == 0 &&
		    (!spare || !record->id ||
		     (spare->id && record->contended_at < spare->contended_at)))
			spare = record;
	}
	return spare;
}

void shape_set_leader(struct shape *shape, struct shape *leader)
{
	if (shape->leader)
		shape->leader->record.users--;
	shape->leader = leader;
	if (leader)
		leader->record.users++;
}

struct shape *lane_tables_shape(struct lane_tables *tables, uint64_t id)
{
	struct shape *shape = find(tables->shapes, SHAPE_COUNT, sizeof(*shape), id | 1);

	if (shape && shape->record.id != (id | 1)) {
		shape_set_leader(shape, NULL);
		free(shape->text);
		*shape = (struct shape){ .record.id = id | 1 };
		list_init(&shape->waiters);
	}
	return shape;
}

struct topic *lane_tables_topic(struct lane_tables *tables, uint64_t id)
{
	struct topic *topic = find(tables->topics, TOPIC_COUNT, sizeof(*topic), id | 1);

	if (topic && topic->record.id != (id | 1))
		*topic = (struct topic){ .record.id = id | 1 };
	return topic;
}

struct key_lane *lane_tables_key(struct lane_tables *tables, uint64_t id)
{
	struct key_lane *lane = find(tables->keys, KEY_LANE_COUNT, sizeof(*lane), id | 1);

	if (lane && lane->record.id != (id | 1)) {
		*lane = (struct key_lane){ .record.id = id | 1 };
		list_init(&lane->waiters);
	}
	return lane;
}

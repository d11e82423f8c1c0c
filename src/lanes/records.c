#include "lanes/records.h"

/* A record is in one of this many consecutive places in its array. */
enum {
	PLACES_PER_ID = 4
};

struct lane_records *lane_records_new(void)
{
	return xcalloc(1, sizeof(struct lane_records));
}

void lane_records_free(struct lane_records *records)
{
	for (size_t i = 0; records && i < SHAPE_COUNT; i++)
		free(records->shapes[i].text);
	free(records);
}

/* Returns the record with this id, or else the unused one contended longest ago, or NULL. */
static void *find(void *array, size_t count, size_t size, uint64_t id)
{
	struct record *spare = NULL;

	for (size_t place = 0; place < PLACES_PER_ID; place++) {
		struct record *record =
			(struct record *)((char *)array + ((id >> 8) + place) % count * size);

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

struct shape *lane_records_shape(struct lane_records *records, uint64_t id)
{
	struct shape *shape = find(records->shapes, SHAPE_COUNT, sizeof(*shape), id | 1);

	if (shape && shape->record.id != (id | 1)) {
		shape_set_leader(shape, NULL);
		free(shape->text);
		*shape = (struct shape){ .record.id = id | 1 };
		list_init(&shape->waiters);
	}
	return shape;
}

struct table_record *lane_records_table(struct lane_records *records, uint64_t id)
{
	struct table_record *table = find(records->tables, TABLE_COUNT, sizeof(*table), id | 1);

	if (table && table->record.id != (id | 1))
		*table = (struct table_record){ .record.id = id | 1 };
	return table;
}

struct key_lane *lane_records_key(struct lane_records *records, uint64_t id)
{
	struct key_lane *key_lane = find(records->keys, KEY_LANE_COUNT, sizeof(*key_lane), id | 1);

	if (key_lane && key_lane->record.id != (id | 1)) {
		*key_lane = (struct key_lane){ .record.id = id | 1 };
		list_init(&key_lane->waiters);
	}
	return key_lane;
}

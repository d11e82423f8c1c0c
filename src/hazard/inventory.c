#include "hazard/inventory.h"

#include "base/hash.h"
#include "hazard/records.h"
#include "hazard/table_names.h"
#include "wire/message.h"

enum {
	ROWS_AT_ONCE = 8000,
	/* A view's tree is far longer than any other row. */
	RULE_WEIGHT = 10,
	MAX_RECORD_BYTES = 512 * 1024 * 1024,
};

static void replace_records(struct inventory *inventory, struct chunk *chunk, struct span records)
{
	inventory->bytes += records.len - chunk->len;
	free(chunk->records);
	chunk->records = records.len ? xmemdup(records.data, records.len) : NULL;
	chunk->len = (uint32_t)records.len;
	chunk->stored_sum = chunk->latest_sum;
}

void inventory_destroy(struct inventory *inventory)
{
	for (int part = 0; part < PARTS; part++) {
		for (int bucket = 0; bucket < BUCKETS; bucket++)
			free(inventory->chunks[part][bucket].records);
	}
	buf_release(&inventory->percent_type_tables);
	buf_release(&inventory->temporary_tables);
}

/* An int4, an int8 or an oid, in binary. NULL gives 0. */
static uint64_t read_number(struct reader *row)
{
	struct span value = read_value(row);
	uint64_t number = 0;

	for (size_t i = 0; i < value.len; i++)
		number = number << 8 | (unsigned char)value.data[i];
	return number;
}

static struct span read_text(struct reader *row)
{
	struct span value = read_value(row);

	return value.data ? value : span_of("");
}

bool inventory_take_fingerprint(struct inventory *inventory, struct span rows, const char *denied)
{
	for (int part = 0; part < PARTS; part++) {
		for (int bucket = 0; bucket < BUCKETS; bucket++)
			inventory->chunks[part][bucket].latest_sum =
				inventory->chunks[part][bucket].rows = 0;
	}
	inventory->chunks[PART_BUILTINS][0].latest_sum = hash_span(span_of(denied)) | 1;

	for (struct message message; message_next(&rows, &message);) {
		struct reader row = message_body(&message);

		read_u16(&row);

		uint64_t part = read_number(&row), bucket = read_number(&row);
		uint64_t count = read_number(&row), sum = read_number(&row);
		if (!reader_done(&row) || part >= PARTS || bucket >= BUCKETS)
			return false;
		inventory->chunks[part][bucket].rows = (uint32_t)count;
		inventory->chunks[part][bucket].latest_sum = hash_mix(hash_mix(0, count), sum) | 1;
	}
	return true;
}

bool inventory_is_complete(const struct inventory *inventory)
{
	for (int part = 0; part < PARTS; part++) {
		for (int bucket = 0; bucket < BUCKETS; bucket++) {
			if (inventory->chunks[part][bucket].stored_sum !=
			    inventory->chunks[part][bucket].latest_sum)
				return false;
		}
	}
	return true;
}

void inventory_choose(struct inventory *inventory)
{
	uint64_t weight = 0;

	for (int part = 0; part < PARTS; part++) {
		inventory->asked[part] = 0;
		for (int bucket = 0; bucket < BUCKETS && weight < ROWS_AT_ONCE; bucket++) {
			const struct chunk *chunk = &inventory->chunks[part][bucket];

			if (chunk->stored_sum == chunk->latest_sum)
				continue;
			inventory->asked[part] |= (uint64_t)1 << bucket;
			weight += (uint64_t)chunk->rows * (part == PART_RULES ? RULE_WEIGHT : 1);
		}
	}
}

static void judge_table(const struct row *row, struct buf *records)
{
	records_add(records, (struct record){
				     .type = RECORD_TABLE,
				     .node = row->id,
				     .other = sql_name_hash(row->name, SQL_ENCODING_SAFE),
			     });
	if (span_is(row->kind, "x"))
		records_add_seed(records, node_key(NODE_TABLE_WRITE, row->id),
		                 SQL_OUTLIVES_ROLLBACK, 0);
}

/* Returns the node that runs a row's tree. queries.c lists the letters of `kind`. */
static uint64_t node_of(const struct row *row)
{
	switch (row->kind.len ? *row->kind.data : 'A') {
	case 'r':
	case 'v':
		return node_key(NODE_TABLE_READ, row->owner);
	case 'w':
		return node_key(NODE_TABLE_WRITE, row->owner);
	case 'i':
		return node_key(NODE_TABLE_INSERT, row->owner);
	case 'c':
		return node_key(NODE_ROUTINE, row->owner);
	case 'D':
		return NODE_DDL;
	case 'L':
		return NODE_LOGIN;
	default:
		return NODE_ALWAYS;
	}
}

static void judge_row(enum part part, const struct row *row, struct buf *records)
{
	if (part == PART_SEQUENCES && row->name.len > 0)
		records_add(records, (struct record){ .type = RECORD_CACHED_SEQUENCE });
	if (part == PART_BUILTINS || part == PART_ROUTINES)
		routine_judge(row, records);
	else if (part == PART_TABLES)
		judge_table(row, records);
	else if (part != PART_SEQUENCES || row->owner)
		expression_judge(row->tree, node_of(row), span_is(row->kind, "v"), records);
}

static bool judge_rows(struct inventory *inventory, struct span rows,
                       struct buf (*records)[BUCKETS], size_t room)
{
	for (struct message message; message_next(&rows, &message);) {
		struct reader body = message_body(&message);
		struct row row;

		read_u16(&body);

		uint64_t part = read_number(&body);
		row.id = (uint32_t)read_number(&body);
		row.owner = (uint32_t)read_number(&body);
		row.kind = read_text(&body);
		row.name = read_text(&body);
		row.source = read_text(&body);
		row.parameters = read_value(&body);
		row.tree = read_text(&body);
		if (!reader_done(&body) || part >= PARTS)
			return false;

		struct buf *out = &records[part][part == PART_BUILTINS ? 0 : row.id % BUCKETS];
		size_t before = buf_len(out);

		judge_row(part, &row, out);
		table_names_add_percent_type(&inventory->percent_type_tables, row.source);
		table_names_add_temporary(&inventory->temporary_tables, row.source);
		if (buf_len(out) - before > room)
			return false;
		room -= buf_len(out) - before;
	}
	return true;
}

bool inventory_take_rows(struct inventory *inventory, struct span rows)
{
	struct buf(*records)[BUCKETS] = xcalloc(PARTS, sizeof(*records));
	bool is_sound = judge_rows(inventory, rows, records, MAX_RECORD_BYTES - inventory->bytes);

	for (int part = 0; part < PARTS; part++) {
		for (int bucket = 0; bucket < BUCKETS; bucket++) {
			if (is_sound && (inventory->asked[part] >> bucket & 1))
				replace_records(inventory, &inventory->chunks[part][bucket],
				                buf_span(&records[part][bucket]));
			buf_release(&records[part][bucket]);
		}
	}
	free(records);
	return is_sound;
}

struct hazard_map *inventory_make_map(const struct inventory *inventory, const char *denied,
                                      bool lacks_routines)
{
	struct span records[PARTS * BUCKETS];
	size_t count = 0;

	for (int part = 0; part < PARTS; part++) {
		for (int bucket = 0; bucket < BUCKETS; bucket++) {
			const struct chunk *chunk = &inventory->chunks[part][bucket];

			records[count++] = (struct span){ chunk->records, chunk->len };
		}
	}

	struct hazard_map *map = closure_build(records, count, denied, lacks_routines);
	struct span tables = buf_span(&inventory->percent_type_tables);
	struct span made = buf_span(&inventory->temporary_tables);
	char *temporary = xmemdup(made.data, made.len);

	map->percent_type_tables = xmemdup(tables.data, tables.len);
	map->makes_percent_type_table = table_names_overlap(temporary, map->percent_type_tables);
	free(temporary);
	return map;
}

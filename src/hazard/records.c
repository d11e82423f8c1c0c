#include "hazard/records.h"

uint64_t key_of_mention(const struct sql_mention *mention)
{
	switch (mention->kind) {
	case SQL_MENTION_CALL:
		return node_key(NODE_CALL, mention->hash);
	case SQL_MENTION_ATTRIBUTE:
		return node_key(NODE_ATTRIBUTE, mention->hash);
	case SQL_MENTION_READ:
		return node_key(NODE_READ, mention->hash);
	case SQL_MENTION_WRITE:
		return node_key(NODE_WRITE, mention->hash);
	case SQL_MENTION_INSERT:
		return node_key(NODE_INSERT, mention->hash);
	case SQL_MENTION_DDL:
		return NODE_DDL;
	default:
		return NODE_ANY_TABLE;
	}
}

int compare_keys(const void *a, const void *b)
{
	uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;

	return (x > y) - (x < y);
}

int compare_calls(const void *a, const void *b)
{
	uint32_t x = *(const uint32_t *)a, y = *(const uint32_t *)b;

	return (x > y) - (x < y);
}

void records_add(struct buf *records, struct record record)
{
	buf_append(records, &record, sizeof(record));
}

void records_add_edge(struct buf *records, uint64_t node, uint64_t other)
{
	records_add(records, (struct record){ .type = RECORD_EDGE, .node = node, .other = other });
}

void records_add_seed(struct buf *records, uint64_t node, uint32_t flags, uint32_t traits)
{
	if (flags || traits)
		records_add(records, (struct record){ .type = RECORD_SEED,
		                                      .node = node,
		                                      .other = (uint64_t)flags << 32 | traits });
}

static bool could_be_in_name(const char *text)
{
	return !text[strcspn(text, " \t\n,;:()'\"%/")];
}

static void write_argument(struct buf *out, struct sql_argument argument)
{
	const char *text = argument.text ? argument.text : argument.prefix ? argument.prefix : "";
	unsigned kind = argument.text ? ARGUMENT_CONSTANT : argument.parameter;

	if (!could_be_in_name(text))
		kind = ARGUMENT_NO_NAME;
	else if (!argument.text && (kind == 0 || kind > HAZARD_ARGUMENTS))
		kind = ARGUMENT_COMPUTED;
	buf_append_byte(out, (char)kind);
	if (kind <= HAZARD_ARGUMENTS)
		buf_append_text(out, text);
	buf_append_byte(out, '\0');
}

void records_add_call(struct buf *records, uint64_t node, uint64_t callee,
                      const struct sql_argument *arguments, unsigned count)
{
	struct buf text = { 0 };

	for (unsigned i = 0; i < count; i++)
		write_argument(&text, arguments[i]);
	records_add(records, (struct record){ .type = RECORD_CALL,
	                                      .node = node,
	                                      .other = callee,
	                                      .text_len = (uint16_t)buf_len(&text) });
	buf_append_span(records, buf_span(&text));
	buf_release(&text);
}

void records_add_guess(struct buf *records, uint64_t node, const char *name)
{
	uint16_t size = (uint16_t)(strlen(name) + 1);

	records_add(records,
	            (struct record){ .type = RECORD_GUESS, .node = node, .text_len = size });
	buf_append(records, name, size);
}

uint32_t flags_of_setting(const char *name)
{
	return name && strcmp(name, "pgencore.retry") == 0 ? SQL_OUTLIVES_ROLLBACK : 0;
}

void records_add_setting(struct buf *records, uint64_t node, struct sql_argument name,
                         bool is_local)
{
	if (name.text ? sql_setting_shapes_plans(name.text) : !name.prefix)
		records_add_seed(records, node, 0, HAZARD_SHAPES_PLANS);
	records_add_seed(records, node, flags_of_setting(name.text), 0);
	if (!is_local)
		records_add_call(records, node, NODE_SET_CONFIG, &name, 1);
}

bool records_next(struct span *rest, struct record *record, struct span *text)
{
	if (rest->len < sizeof(*record))
		return false;
	memcpy(record, rest->data, sizeof(*record));
	*text = span_head(span_after(*rest, sizeof(*record)), record->text_len);
	*rest = span_after(*rest, sizeof(*record) + record->text_len);
	return true;
}

/* Judges one function or procedure by its language and its source. */
#include "hazard/records.h"

#include "hazard/dblink.h"
#include "hazard/libraries.h"
#include "hazard/variables.h"

enum {
	/* What a routine's own text passes on to its callers. The rest depends on its mentions. */
	INHERITED_FLAGS = SQL_OPAQUE | SQL_COMPUTED | SQL_ADVISORY | SQL_TEMP | SQL_LISTENS |
	                  SQL_LOADS | SQL_WANTS_PIN | SQL_DEFINES | SQL_READS_CURRVAL |
	                  SQL_OUTLIVES_ROLLBACK | SQL_HOLDS | SQL_SLOTS | SQL_STARTS_BACKUP |
	                  SQL_LISTS_PREPARED,
	NEXTVAL_FLAGS = SQL_MAY_NEXTVAL | SQL_NEXTVAL,
};

struct routine_scan {
	uint64_t node;
	struct buf *records;
	struct buf keys; /* of the nodes that the source mentions */
	uint32_t flags;
	struct variables variables;
	unsigned dblink_connects;
	bool loads_otherwise; /* SQL_LOADS has a cause other than dblink_connect() */
};

static void note_call(struct routine_scan *scan, const struct sql_mention *call)
{
	struct sql_value values[HAZARD_ARGUMENTS];
	struct sql_argument arguments[HAZARD_ARGUMENTS];
	bool connects = span_starts_with(span_of(call->name.text), "dblink_connect");

	scan->flags |= call->call_flags & NEXTVAL_FLAGS;
	scan->dblink_connects += connects;
	scan->loads_otherwise |= (call->call_flags & SQL_LOADS) && !connects;
	/* A routine that wraps set_config() may have the same name, in another schema. */
	if (call->call_flags && !span_is(span_of(call->name.text), "set_config"))
		return;

	sql_read_arguments(call, values, HAZARD_ARGUMENTS);
	for (unsigned i = 0; i < HAZARD_ARGUMENTS; i++)
		arguments[i] =
			variables_resolve(&scan->variables, values[i].known, call->is_nested);
	records_add_call(scan->records, scan->node, key_of_mention(call), arguments,
	                 HAZARD_ARGUMENTS);
}

static void note_setting(struct routine_scan *scan, const struct sql_mention *setting)
{
	struct sql_argument name =
		variables_resolve(&scan->variables, setting->name, setting->is_nested);
	bool is_local = setting->local.text && strcmp(setting->local.text, "true") == 0;

	scan->loads_otherwise |= name.text && strcmp(name.text, "seed") == 0;
	records_add_setting(scan->records, scan->node, name, is_local);
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	struct routine_scan *scan = context;
	uint64_t key = key_of_mention(mention);

	if (mention->kind != SQL_MENTION_SETTING) {
		buf_append(&scan->keys, &key, sizeof(key));
		if (mention->kind == SQL_MENTION_CALL)
			note_call(scan, mention);
	} else if (mention->resets && !mention->name.text) {
		scan->flags |= SQL_OPAQUE;
	} else {
		note_setting(scan, mention);
	}
}

static void on_guess(void *context, const struct sql_mention *mention)
{
	const struct routine_scan *scan = context;

	/* The name may be handed to a routine that sets it locally, which the map does not follow.
	 */
	records_add_seed(scan->records, scan->node, flags_of_setting(mention->name.text), 0);
	records_add_guess(scan->records, scan->node, mention->name.text);
}

static void add_edges(struct routine_scan *scan)
{
	size_t count = buf_len(&scan->keys) / sizeof(uint64_t);
	uint64_t *keys = (uint64_t *)scan->keys.data;

	if (count > 0)
		qsort(keys, count, sizeof(*keys), compare_keys);
	for (size_t i = 0; i < count; i++) {
		if (i == 0 || keys[i] != keys[i - 1])
			records_add_edge(scan->records, scan->node, keys[i]);
	}
}

static uint32_t flags_of_body(struct sql_statement body)
{
	uint32_t flags = body.flags & INHERITED_FLAGS;

	if (body.flags & SQL_UNSURE)
		flags |= HAZARD_UNKNOWN_FLAGS;
	if (body.marks & SQL_USES_PREPARED)
		flags |= SQL_OPAQUE | SQL_LISTS_PREPARED | SQL_OUTLIVES_ROLLBACK;
	/* Nearly every CLOSE in a routine is of its own cursor. */
	if (body.flags & SQL_WANTS_PIN)
		flags |= body.flags & SQL_CURSORS;
	/* The map does not know the tables that the routine makes. */
	if (body.flags & SQL_TEMP)
		flags |= body.flags & NEXTVAL_FLAGS;
	return flags;
}

static void judge_source(struct routine_scan *scan, const struct row *row, bool is_plpgsql)
{
	struct sql_scanner scanner = {
		.text = row->source, .on_mention = on_mention, .context = scan, .wants_names = true
	};
	uint32_t traits = 0;

	variables_read(&scan->variables, row->parameters, row->source, is_plpgsql);

	uint32_t flags = flags_of_body(sql_read_body(&scanner, is_plpgsql));
	/* Only an error between the two calls would leave the connection open. */
	if (scan->dblink_connects > 0 && !scan->loads_otherwise &&
	    dblink_count_closed(row->source) == scan->dblink_connects) {
		flags &= ~SQL_LOADS;
		traits |= HAZARD_SPENDS_BACKEND;
	}
	records_add_seed(scan->records, scan->node, flags | scan->flags, traits);
	add_edges(scan);
	scanner.on_mention = on_guess;
	sql_guess_settings(&scanner);
}

/* In a language that the lexer cannot read, only the names of settings are looked for. */
static void judge_other_language(struct routine_scan *scan, struct span source, bool is_volatile)
{
	records_add_seed(scan->records, scan->node, is_volatile ? HAZARD_UNKNOWN_FLAGS : 0,
	                 HAZARD_READS_STATE);
	sql_guess_settings_in_string(
		&(struct sql_scanner){ .text = source, .on_mention = on_guess, .context = scan });
}

static uint8_t marks_of_kind(struct span kind)
{
	uint8_t marks = span_starts_with(kind, "i") ? ROUTINE_IMMUTABLE : 0;

	return marks | (span_starts_with(span_after(kind, 1), "r") ? ROUTINE_TAKES_ROW : 0);
}

/* The row's `kind` is the volatility, 'r' if the routine takes a row or else '-', the language. */
void routine_judge(const struct row *row, struct buf *records)
{
	struct routine_scan scan = { .node = node_key(NODE_ROUTINE, row->id), .records = records };
	struct span language = span_after(row->kind, 2);
	bool is_volatile = span_starts_with(row->kind, "v");
	bool is_plpgsql = span_is(language, "plpgsql");
	bool is_readable = is_plpgsql || span_is(language, "sql");
	bool is_compiled = span_is(language, "c") || span_is(language, "internal");
	uint32_t known = is_compiled ? sql_call_flags(row->name) : 0;
	bool is_known = known || row->id < FIRST_USER_OID;

	records_add(records, (struct record){
				     .type = RECORD_ROUTINE,
				     .node = scan.node,
				     .other = sql_name_hash(row->name, SQL_ENCODING_SAFE),
				     .marks = marks_of_kind(row->kind) |
	                                      (is_readable ? ROUTINE_KEEPS_PLANS : 0) |
	                                      (is_known ? ROUTINE_KNOWN : 0),
			     });
	if (is_known)
		records_add_seed(records, scan.node, known & (INHERITED_FLAGS | NEXTVAL_FLAGS), 0);
	else if (is_compiled)
		records_add_seed(records, scan.node,
		                 library_flags(row->source, row->name, is_volatile), 0);
	else if (is_readable)
		judge_source(&scan, row, is_plpgsql);
	else
		judge_other_language(&scan, row->source, is_volatile);
	expression_judge(row->tree, scan.node, false, records);
	buf_release(&scan.keys);
}

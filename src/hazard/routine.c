/* Judges one function or procedure by its language and its source. */
#include "hazard/records.h"

#include "hazard/dblink.h"
#include "hazard/libraries.h"
#include "hazard/variables.h"

enum {
	/* What a routine's own text passes on to its callers. The rest depends on its mentions. */
	PASSED_ON = SQL_OPAQUE | SQL_COMPUTED | SQL_ADVISORY | SQL_TEMP | SQL_LISTENS | SQL_LOADS |
	            SQL_WANTS_PIN | SQL_DEFINES | SQL_READS_CURRVAL | SQL_OUTLIVES_ROLLBACK |
	            SQL_HOLDS | SQL_SLOTS | SQL_STARTS_BACKUP | SQL_LISTS_PREPARED,
	DRAWS = SQL_MAY_NEXTVAL | SQL_NEXTVAL,
};

struct judging {
	uint64_t node;
	struct buf *records;
	struct buf keys; /* of the nodes that the source mentions */
	uint32_t flags;
	struct variables variables;
	unsigned dblink_connects;
	bool loads_otherwise; /* SQL_LOADS has a cause other than dblink_connect() */
};

static void note_call(struct judging *judging, const struct sql_mention *call)
{
	struct sql_value values[HAZARD_ARGUMENTS];
	struct sql_argument arguments[HAZARD_ARGUMENTS];
	bool connects = span_starts_with(span_of(call->name.text), "dblink_connect");

	judging->flags |= call->call_flags & DRAWS;
	judging->dblink_connects += connects;
	judging->loads_otherwise |= (call->call_flags & SQL_LOADS) && !connects;
	if (call->call_flags)
		return;

	sql_read_arguments(call, values, HAZARD_ARGUMENTS);
	for (unsigned i = 0; i < HAZARD_ARGUMENTS; i++)
		arguments[i] =
			variables_resolve(&judging->variables, values[i].known, call->is_nested);
	records_add_call(judging->records, judging->node, key_of_mention(call), arguments,
	                 HAZARD_ARGUMENTS);
}

static void note_setting(struct judging *judging, const struct sql_mention *setting)
{
	struct sql_argument name =
		variables_resolve(&judging->variables, setting->name, setting->is_nested);
	bool is_local = setting->local.text && strcmp(setting->local.text, "true") == 0;

	judging->loads_otherwise |= name.text && strcmp(name.text, "seed") == 0;
	records_add_setting(judging->records, judging->node, name, is_local);
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	struct judging *judging = context;
	uint64_t key = key_of_mention(mention);

	if (mention->kind != SQL_MENTION_SETTING) {
		buf_append(&judging->keys, &key, sizeof(key));
		if (mention->kind == SQL_MENTION_CALL)
			note_call(judging, mention);
	} else if (mention->resets && !mention->name.text) {
		judging->flags |= SQL_OPAQUE;
	} else {
		note_setting(judging, mention);
	}
}

static void on_guess(void *context, const struct sql_mention *mention)
{
	const struct judging *judging = context;

	/* The name may be handed to a routine that sets it locally, which the map does not follow.
	 */
	records_add_seed(judging->records, judging->node, flags_of_setting(mention->name.text), 0);
	records_add_guess(judging->records, judging->node, mention->name.text);
}

static void add_edges(struct judging *judging)
{
	size_t count = buf_len(&judging->keys) / sizeof(uint64_t);
	uint64_t *keys = (uint64_t *)judging->keys.data;

	if (count > 0)
		qsort(keys, count, sizeof(*keys), compare_keys);
	for (size_t i = 0; i < count; i++) {
		if (i == 0 || keys[i] != keys[i - 1])
			records_add_edge(judging->records, judging->node, keys[i]);
	}
}

static uint32_t flags_of_body(struct sql_statement body)
{
	uint32_t flags = body.flags & PASSED_ON;

	if (body.flags & SQL_UNSURE)
		flags |= HAZARD_UNKNOWN_FLAGS;
	if (body.marks & SQL_USES_PREPARED)
		flags |= SQL_OPAQUE | SQL_LISTS_PREPARED | SQL_OUTLIVES_ROLLBACK;
	/* Nearly every CLOSE in a routine is of its own cursor. */
	if (body.flags & SQL_WANTS_PIN)
		flags |= body.flags & SQL_CURSORS;
	/* The map does not know the tables that the routine makes. */
	if (body.flags & SQL_TEMP)
		flags |= body.flags & DRAWS;
	return flags;
}

static void judge_source(struct judging *judging, const struct row *row, bool is_plpgsql)
{
	struct sql_scanner scanner = { .text = row->source,
		                       .on_mention = on_mention,
		                       .context = judging,
		                       .wants_names = true };
	uint32_t traits = 0;

	variables_read(&judging->variables, row->parameters, row->source, is_plpgsql);

	uint32_t flags = flags_of_body(sql_read_body(&scanner, is_plpgsql));
	/* Only an error between the two calls would leave the connection open. */
	if (judging->dblink_connects > 0 && !judging->loads_otherwise &&
	    dblink_count_closed(row->source) == judging->dblink_connects) {
		flags &= ~SQL_LOADS;
		traits |= HAZARD_SPENDS_BACKEND;
	}
	records_add_seed(judging->records, judging->node, flags | judging->flags, traits);
	add_edges(judging);
	scanner.on_mention = on_guess;
	sql_guess_settings(&scanner);
}

/* The pooler cannot read the language, so it looks only for the names of settings. */
static void judge_other_language(struct judging *judging, struct span source, bool is_volatile)
{
	records_add_seed(judging->records, judging->node, is_volatile ? HAZARD_UNKNOWN_FLAGS : 0,
	                 HAZARD_READS_STATE);
	sql_guess_settings_in_string(&(struct sql_scanner){
		.text = source, .on_mention = on_guess, .context = judging });
}

/* `kind` is its volatility, then 'r' if it takes a row or else '-', then its language. */
void routine_judge(const struct row *row, struct buf *records)
{
	struct judging judging = { .node = node_key(NODE_ROUTINE, row->id), .records = records };
	struct span language = span_after(row->kind, 2);
	bool is_volatile = span_starts_with(row->kind, "v");
	bool is_plpgsql = span_is(language, "plpgsql");
	bool is_compiled = span_is(language, "c") || span_is(language, "internal");
	uint32_t known = is_compiled ? sql_call_flags(row->name) : 0;
	bool is_known = known || row->id < FIRST_USER_OID;

	records_add(records,
	            (struct record){
			    .type = RECORD_ROUTINE,
			    .node = judging.node,
			    .other = sql_name_hash(row->name, SQL_ENCODING_SAFE),
			    .marks = (span_starts_with(row->kind, "i") ? ROUTINE_IMMUTABLE : 0) |
	                             (span_starts_with(span_after(row->kind, 1), "r")
	                                      ? ROUTINE_TAKES_ROW
	                                      : 0) |
	                             (is_plpgsql ? ROUTINE_PLPGSQL : 0) |
	                             (is_known ? ROUTINE_KNOWN : 0),
		    });
	if (is_known)
		records_add_seed(records, judging.node, known & (PASSED_ON | DRAWS), 0);
	else if (is_compiled)
		records_add_seed(records, judging.node,
		                 library_flags(row->source, row->name, is_volatile), 0);
	else if (is_plpgsql || span_is(language, "sql"))
		judge_source(&judging, row, is_plpgsql);
	else
		judge_other_language(&judging, row->source, is_volatile);
	expression_judge(row->tree, judging.node, false, records);
	buf_release(&judging.keys);
}

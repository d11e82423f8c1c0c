/* Judges one function or procedure by its language and its source. */
#include "hazard/records.h"

#include "sql/unquote.h"

enum {
	/* What a routine's own text passes on to its callers. The rest depends on its mentions. */
	PASSED_ON = SQL_OPAQUE | SQL_COMPUTED | SQL_ADVISORY | SQL_TEMP | SQL_LISTENS | SQL_LOADS |
	            SQL_WANTS_PIN | SQL_DEFINES | SQL_READS_CURRVAL | SQL_OUTLIVES_ROLLBACK |
	            SQL_HOLDS | SQL_SLOTS | SQL_STARTS_BACKUP | SQL_LISTS_PREPARED,
	DRAWS = SQL_MAY_NEXTVAL | SQL_NEXTVAL,
};

/* Libraries whose volatile functions are known to leave nothing behind. */
static const char harmless_libraries[] =
	" _int autoinc bloom btree_gin btree_gist citext cube fuzzystrmatch hstore insert_username"
	" intagg isn lo ltree moddatetime pg_buffercache pg_stat_statements pg_uuidv7 pgcrypto"
	" pgstattuple plpgsql postgis-3 postgis_raster-3 postgres_fdw tablefunc tcn tsm_system_rows"
	" tsm_system_time unaccent uuid-ossp vector ";

struct judging {
	uint64_t node;
	struct buf *records;
	struct buf keys; /* of what it mentions */
	uint32_t flags;
	char parameters[HAZARD_ARGUMENTS][SQL_NAME_SIZE];
	bool is_constant[HAZARD_ARGUMENTS]; /* the parameter keeps the value that the caller gave */
	bool connects, stays_connected, loads_otherwise;
};

static void read_parameters(struct judging *judging, struct span names)
{
	/* NULL says that positions in a call and in the source differ. */
	for (unsigned i = 0; names.data && i < HAZARD_ARGUMENTS; i++) {
		const char *end = memchr(names.data, '\n', names.len);
		struct span name = span_head(names, end ? (size_t)(end - names.data) : names.len);

		memcpy(judging->parameters[i], name.data, span_head(name, SQL_NAME_SIZE - 1).len);
		judging->is_constant[i] = true;
		names = span_after(names, name.len + 1);
	}
}

/* From 1; 0 if the name is no parameter's. */
static unsigned find_parameter(const struct judging *judging, const char *name)
{
	for (unsigned i = 0; *name && i < HAZARD_ARGUMENTS; i++) {
		if (strcmp(judging->parameters[i], name) == 0)
			return i + 1;
	}
	return 0;
}

static void rule_out(struct judging *judging, const struct lexer *lexer)
{
	char name[SQL_NAME_SIZE];
	unsigned number = 0;

	if (token_is_name(lexer->token.id)) {
		unquote_name(lexer, &lexer->token, name);
		number = find_parameter(judging, name);
	} else if (lexer->token.id == TOKEN_PARAMETER) {
		number = (unsigned)lexer_span(lexer, &lexer->token).data[1] - '0';
	}
	if (number >= 1 && number <= HAZARD_ARGUMENTS)
		judging->is_constant[number - 1] = false;
}

/* PL/pgSQL assigns to, or declares, what starts a statement or follows INTO, FOR or FOREACH. */
static void find_assignments(struct judging *judging, struct span source)
{
	struct lexer lexer;
	bool in_targets = false, starts = false;

	lexer_start(&lexer, source, (struct sql_dialect){ 0 }, 0);
	for (unsigned id; (id = lexer.token.id) != TOKEN_END; lexer_next(&lexer)) {
		if (starts || in_targets)
			rule_out(judging, &lexer);
		starts = id == ';' || id == KW_BEGIN || id == KW_THEN || id == KW_ELSE ||
		         id == KW_LOOP || id == KW_DECLARE;
		in_targets =
			id == KW_INTO || id == KW_FOR || id == KW_FOREACH ||
			(in_targets && (id == ',' || id == KW_STRICT || lexer_peek(&lexer) == ','));
	}
}

/* Leaves a parameter's number only where the argument is what the routine's own caller gave. */
static struct sql_argument resolve(const struct judging *judging, struct sql_argument argument)
{
	unsigned number =
		argument.variable ? find_parameter(judging, argument.variable) : argument.parameter;
	bool is_kept =
		number >= 1 && number <= HAZARD_ARGUMENTS && judging->is_constant[number - 1];

	argument.parameter = is_kept ? (uint16_t)number : 0;
	return argument;
}

static void note_call(struct judging *judging, const struct sql_mention *call)
{
	struct sql_value values[HAZARD_ARGUMENTS];
	struct sql_argument arguments[HAZARD_ARGUMENTS];
	bool connects = span_starts_with(span_of(call->name.text), "dblink_connect");

	judging->flags |= call->call_flags & DRAWS;
	judging->connects |= connects;
	judging->loads_otherwise |= (call->call_flags & SQL_LOADS) && !connects;
	if (connects || strcmp(call->name.text, "dblink_disconnect") == 0)
		judging->stays_connected = connects;
	if (call->call_flags)
		return;

	sql_read_arguments(call, values, HAZARD_ARGUMENTS);
	for (unsigned i = 0; i < HAZARD_ARGUMENTS; i++)
		arguments[i] = resolve(judging, values[i].known);
	records_add_call(judging->records, judging->node, key_of_mention(call), arguments,
	                 HAZARD_ARGUMENTS);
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
		records_add_setting(
			judging->records, judging->node, resolve(judging, mention->name),
			mention->local.text && strcmp(mention->local.text, "true") == 0);
	}
}

static void on_guess(void *context, const struct sql_mention *mention)
{
	const struct judging *judging = context;

	records_add_setting(judging->records, judging->node, mention->name, false);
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

static void judge_source(struct judging *judging, struct span source, bool is_plpgsql)
{
	struct sql_scanner scanner = {
		.text = source, .on_mention = on_mention, .context = judging, .wants_names = true
	};
	uint64_t ddl = NODE_DDL;
	uint32_t traits = 0;

	if (is_plpgsql)
		find_assignments(judging, source);

	uint32_t flags = flags_of_body(sql_read_body(&scanner, is_plpgsql));
	if (flags & SQL_TEMP)
		buf_append(&judging->keys, &ddl, sizeof(ddl));
	/* Only an error between the two calls would leave the connection open. */
	if (judging->connects && !judging->stays_connected && !judging->loads_otherwise) {
		flags &= ~SQL_LOADS;
		traits |= HAZARD_SPENDS_BACKEND;
	}
	records_add_seed(judging->records, judging->node, flags | judging->flags, traits);
	add_edges(judging);
	if (flags & SQL_COMPUTED) {
		scanner.on_mention = on_guess;
		sql_guess_settings(&scanner);
	}
}

static uint32_t flags_of_library(struct span path)
{
	const char *slash = memrchr(path.data, '/', path.len);
	struct span library = slash ? span_after(path, (size_t)(slash + 1 - path.data)) : path;
	char *word = xasprintf(" %.*s ", (int)span_head(library, SQL_NAME_SIZE).len, library.data);
	bool is_harmless = strstr(harmless_libraries, word);

	free(word);
	if (span_is(library, "http") || span_is(library, "dblink"))
		return SQL_OUTLIVES_ROLLBACK;
	return is_harmless ? 0 : SQL_OPAQUE;
}

/* The pooler cannot read the language, so it looks only for the names of settings. */
static void judge_foreign_source(struct judging *judging, struct span source, bool is_volatile)
{
	struct buf quoted = { 0 };

	records_add_seed(judging->records, judging->node, is_volatile ? HAZARD_UNKNOWN_FLAGS : 0,
	                 HAZARD_READS_STATE);
	if (!is_volatile)
		return;
	buf_append_text(&quoted, "$pgencore$ ");
	buf_append_span(&quoted, source);
	buf_append_text(&quoted, " $pgencore$");
	sql_guess_settings(&(struct sql_scanner){
		.text = buf_span(&quoted), .on_mention = on_guess, .context = judging });
	buf_release(&quoted);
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
	read_parameters(&judging, row->parameters);
	if (is_known)
		records_add_seed(records, judging.node, known & (PASSED_ON | DRAWS), 0);
	else if (is_compiled)
		records_add_seed(records, judging.node,
		                 is_volatile ? flags_of_library(row->source) : 0, 0);
	else if (is_plpgsql || span_is(language, "sql"))
		judge_source(&judging, row->source, is_plpgsql);
	else
		judge_foreign_source(&judging, row->source, is_volatile);
	expression_judge(row->tree, judging.node, false, records);
	buf_release(&judging.keys);
}

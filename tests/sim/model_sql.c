/* Runs SQL statements in the model. */
#include "base/hash.h"
#include "model.h"
#include "sql/unquote.h"

/* LISTEN is stored as a setting, because it commits and rolls back as settings do. */
#define LISTENING "~listening"

enum {
	WIDE_ROW = 70000
};

static struct sql_statement facts_of(const char *sql)
{
	struct sql_scanner scanner = { .text = span_of(sql) };
	struct sql_statement facts;

	return sql_next_statement(&scanner, &facts) ? facts : (struct sql_statement){ 0 };
}

static bool starts(const char *sql, const char *words)
{
	return span_starts_with(span_of(sql), words);
}

const char *model_setting(const struct model *model, const char *name)
{
	const char *value = settings_get(model->locals, name);

	value = value ? value : settings_get(model->settings, name);
	value = value ? value : settings_get(model->defaults, name);
	return value ? value : "";
}

static void save(struct model *model, size_t savepoint, uint64_t name)
{
	struct snapshot *snapshot = &model->snapshots[savepoint];

	snapshot->name = name;
	snapshot->accesses_len = buf_len(&model->accesses);
	settings_assign(&snapshot->settings, model->settings);
	settings_assign(&snapshot->locals, model->locals);
	model->savepoints = savepoint;
}

void model_return_to(struct model *model, size_t savepoint)
{
	const struct snapshot *snapshot = &model->snapshots[savepoint];

	settings_assign(&model->settings, snapshot->settings);
	settings_assign(&model->locals, snapshot->locals);
	buf_truncate(&model->accesses, snapshot->accesses_len);
	model->savepoints = savepoint;
}

void model_roll_back(struct model *model)
{
	model_return_to(model, 0);
	settings_assign(&model->portals, NULL);
	model->status = TXN_IDLE;
	model->has_work = false;
}

static bool survives(struct model *model, bool is_doomed)
{
	struct database *database = model->database;
	bool conflicts = is_doomed || (database->conflicts & 1);

	database->conflicts >>= 1;
	database->version += conflicts && database->conflicts_change_rows;
	return !conflicts || model_fail(model, SQLSTATE_SERIALIZATION_FAILURE);
}

static bool is_doomed(struct span accesses)
{
	for (struct access access; accesses.len; accesses = span_after(accesses, sizeof(access))) {
		memcpy(&access, accesses.data, sizeof(access));
		if (access.is_doomed)
			return true;
	}
	return false;
}

bool model_commit(struct model *model)
{
	struct database *database = model->database;
	struct span rest = buf_span(&model->accesses);
	bool wrote = false;

	model->status = TXN_IDLE;
	if (rest.len && !survives(model, is_doomed(rest)))
		return false;
	for (struct access access; rest.len; rest = span_after(rest, sizeof(access))) {
		memcpy(&access, rest.data, sizeof(access));
		wrote |= access.writes;
		if (access.writes)
			database->writes[access.id]++;
		else
			database->reads[access.id] = 1 + access.version;
	}
	database->commits += wrote;
	buf_clear(&model->accesses);
	settings_assign(&model->locals, NULL);
	save(model, 0, 0);
	model_roll_back(model);
	return true;
}

bool model_may_run(struct model *model, const char *sql)
{
	if (model->status != TXN_FAILED)
		return true;

	enum sql_kind kind = facts_of(sql).kind;
	return kind == SQL_COMMIT || kind == SQL_ROLLBACK || kind == SQL_ROLLBACK_TO ||
	       model_fail(model, SQLSTATE_FAILED_TRANSACTION);
}

bool model_may_parse(struct model *model, const char *sql)
{
	return !*sql || (model_may_run(model, sql) &&
	                 (!strstr(sql, "missing") || model_fail(model, "42P01")));
}

bool model_gives_rows(const char *sql)
{
	return starts(sql, "SELECT") || starts(sql, "SHOW") || starts(sql, "WITH");
}

static void write_row(struct model *model, struct span first, const char *second)
{
	size_t mark = message_begin(&model->unsent, MSG_DATA_ROW);

	write_u16(&model->unsent, second ? 2 : 1);
	write_u32(&model->unsent, (uint32_t)first.len);
	buf_append_span(&model->unsent, first);
	if (second) {
		write_u32(&model->unsent, (uint32_t)strlen(second));
		buf_append_text(&model->unsent, second);
	}
	message_end(&model->unsent, mark);
}

static void answer_values(struct model *model, const char *array)
{
	struct lexer lexer;
	char name[256];

	for (lexer_start(&lexer, span_of(array), (struct sql_dialect){ 0 }, 0);
	     lexer.token.id != TOKEN_END && lexer.token.id != ']'; lexer_next(&lexer)) {
		if (lexer.token.id == TOKEN_STRING &&
		    unquote(&lexer, &lexer.token, name, sizeof(name)))
			write_row(model, span_of(name), model_setting(model, name));
	}
}

/* Answers the pooler's own probe queries. An unknown one gets no rows. */
static void answer_probe(struct model *model, const char *sql)
{
	if (strstr(sql, "unnest(ARRAY[")) {
		answer_values(model, strstr(sql, "unnest(ARRAY["));
	} else if (strstr(sql, "pg_show_all_settings")) {
		for (struct setting setting = { 0 }; settings_next(model->settings, &setting);) {
			if (!setting_is_custom(setting.name) && *setting.name != *LISTENING)
				write_row(model, span_of(setting.name), setting.value);
		}
	} else if (strstr(sql, "pg_prepared_statement")) {
		for (struct setting named = { 0 }; settings_next(model->statements, &named);) {
			if (*named.name)
				write_row(model, span_of(named.name), named.value);
		}
	} else if (strstr(sql, "count(*)::int4")) {
		char count[4] = { [3] = strstr(sql, "listening") &&
			                *model_setting(model, LISTENING) };

		write_row(model, (struct span){ count, sizeof(count) }, NULL);
	}
}

static bool run_data(struct model *model, const char *sql, unsigned parameter, struct buf *tag)
{
	const char *id = strstr(sql, "id = ");
	struct access access = { .writes = !model_gives_rows(sql),
		                 .is_doomed = strstr(sql, "doomed") };

	buf_append_text(tag, access.writes ? "UPDATE 1" : "SELECT 1");
	if (!id || strstr(sql, "pg_")) {
		answer_probe(model, sql);
		return true;
	}
	if (!survives(model, strstr(sql, "loses")))
		return false;
	id += strlen("id = ");
	access.id = (*id == '$' ? parameter : (unsigned)strtoul(id, NULL, 10)) % MODEL_IDS;
	access.version = model->database->version;
	buf_append(&model->accesses, &access, sizeof(access));
	if (!access.writes) {
		char *row = xasprintf("#%u:%u%*s", access.id, access.version,
		                      strstr(sql, "wide") ? WIDE_ROW : 0, "");

		write_row(model, span_of(row), NULL);
		free(row);
	}
	return true;
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	struct model *model = context;
	const char *name = mention->name.text,
		   *value = mention->resets ? NULL : mention->value.text;

	if (mention->kind != SQL_MENTION_SETTING || !name)
		return;
	if (setting_values_equal(mention->local.text, "true")) {
		settings_put(&model->locals, name, value ? value : "");
	} else {
		settings_put(&model->locals, name, NULL);
		settings_put(&model->settings, name, value);
	}
}

static void reset_all(struct model *model)
{
	bool listens = *model_setting(model, LISTENING);

	settings_assign(&model->locals, NULL);
	settings_assign(&model->settings, NULL);
	settings_put(&model->settings, LISTENING, listens ? "on" : NULL);
}

static void deallocate_all(struct model *model)
{
	struct settings *kept = NULL;

	settings_put(&kept, "", settings_get(model->statements, ""));
	settings_release(model->statements);
	model->statements = kept;
}

static bool run_savepoint(struct model *model, const struct sql_statement *facts)
{
	uint64_t name = hash_span(span_of(facts->name));
	size_t at = model->savepoints;

	if (model->status == TXN_IDLE)
		return model_fail(model, SQLSTATE_NO_TRANSACTION);
	if (facts->kind == SQL_SAVEPOINT) {
		if (at == MODEL_SAVEPOINTS)
			return model_fail(model, "53200");
		save(model, at + 1, name);
		return true;
	}
	while (at > 0 && model->snapshots[at].name != name)
		at--;
	if (at == 0)
		return model_fail(model, "3B001");
	if (facts->kind == SQL_RELEASE)
		model->savepoints = at - 1;
	else
		model_return_to(model, at);
	model->status = TXN_OPEN;
	return true;
}

static bool end_block(struct model *model, const struct sql_statement *facts, struct buf *tag)
{
	bool commits = facts->kind == SQL_COMMIT && model->status != TXN_FAILED;

	if ((facts->flags & SQL_CHAINS) && model->status == TXN_IDLE)
		return model_fail(model, SQLSTATE_NO_TRANSACTION);
	if (!commits)
		model_roll_back(model);
	else if (!model_commit(model))
		return false;
	model->status = facts->flags & SQL_CHAINS ? TXN_OPEN : TXN_IDLE;
	buf_append_text(tag, commits ? "COMMIT" : "ROLLBACK");
	return true;
}

static bool run_named(struct model *model, const struct sql_statement *facts, const char *sql,
                      struct buf *tag)
{
	const char *known = settings_get(model->statements, facts->name);

	if (facts->kind == SQL_PREPARE && known)
		return model_fail(model, SQLSTATE_DUPLICATE_STATEMENT);
	if (facts->kind != SQL_PREPARE && !known)
		return model_fail(model, SQLSTATE_UNKNOWN_STATEMENT);
	if (facts->kind == SQL_EXECUTE)
		return run_data(model, known, 0, tag);
	settings_put(&model->statements, facts->name, known ? NULL : sql + facts->body);
	buf_append_text(tag, known ? "DEALLOCATE" : "PREPARE");
	return true;
}

static bool run_other(struct model *model, const char *sql, struct buf *tag)
{
	if (starts(sql, "LISTEN") || starts(sql, "UNLISTEN"))
		settings_put(&model->settings, LISTENING, *sql == 'L' ? "on" : NULL);
	else if (starts(sql, "SHOW "))
		write_row(model, span_of(model_setting(model, sql + strlen("SHOW "))), NULL);
	buf_append(tag, sql, strcspn(sql, " "));
	return true;
}

bool model_run(struct model *model, const char *sql, unsigned parameter, struct buf *tag)
{
	struct sql_scanner scanner = { span_of(sql), .on_mention = on_mention, .context = model };
	struct sql_statement facts = { 0 };
	bool had_work = model->has_work, canceled = model->canceled;

	model->canceled = false;
	model->was_canceled |= canceled;
	if (canceled || strstr(sql, "1/0"))
		return model_fail(model, canceled ? SQLSTATE_CANCELED : "22012");
	model->has_work = true;
	sql_next_statement(&scanner, &facts);
	switch (facts.kind) {
	case SQL_DATA:
		return run_data(model, sql, parameter, tag);
	case SQL_COMMIT:
	case SQL_ROLLBACK:
		return end_block(model, &facts, tag);
	case SQL_PREPARE:
	case SQL_EXECUTE:
	case SQL_DEALLOCATE:
		return run_named(model, &facts, sql, tag);
	case SQL_SAVEPOINT:
	case SQL_RELEASE:
	case SQL_ROLLBACK_TO:
		return run_savepoint(model, &facts) && run_other(model, sql, tag);
	case SQL_DISCARD_ALL:
		if (had_work || model->status != TXN_IDLE)
			return model_fail(model, "25001");
		settings_assign(&model->settings, NULL);
		deallocate_all(model);
		buf_append_text(tag, "DISCARD ALL");
		return model_commit(model);
	case SQL_DEALLOCATE_ALL:
		deallocate_all(model);
		buf_append_text(tag, "DEALLOCATE ALL");
		return true;
	case SQL_BEGIN:
		model->status = TXN_OPEN;
		break;
	case SQL_RESET_ALL:
		reset_all(model);
		break;
	default:
		model->copy_in = facts.flags & SQL_FROM_CLIENT;
		break;
	}
	return run_other(model, sql, tag);
}

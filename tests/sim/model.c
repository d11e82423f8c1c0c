/* The model's side of the wire protocol. */
#include "model.h"

#include <stdio.h>

#include "sql/facts.h"

void model_init(struct model *model, struct database *database, struct buf *out)
{
	*model = (struct model){ .database = database, .out = out, .status = TXN_IDLE };
}

void model_destroy(struct model *model)
{
	struct settings *sets[] = { model->statements, model->portals, model->portal_ids,
		                    model->settings,   model->locals,  model->reported };

	for (size_t i = 0; i < COUNT_OF(sets); i++)
		settings_release(sets[i]);
	for (size_t i = 0; i < COUNT_OF(model->snapshots); i++) {
		settings_release(model->snapshots[i].settings);
		settings_release(model->snapshots[i].locals);
	}
	buf_release(&model->unsent);
	buf_release(&model->accesses);
}

static void flush(struct model *model)
{
	buf_append_span(model->out, buf_span(&model->unsent));
	buf_clear(&model->unsent);
}

bool model_fail(struct model *model, const char *sqlstate)
{
	write_error(&model->unsent, "ERROR", sqlstate, "the model says no");
	flush(model);
	model->skipping = !model->is_simple;
	model->copy_in = false;
	if (model->status == TXN_IDLE) {
		model_roll_back(model);
	} else {
		model->status = TXN_FAILED;
		model_return_to(model, model->savepoints);
	}
	return false;
}

static void ready(struct model *model)
{
	const char *name = model_setting(model, "application_name");
	const char *told = settings_get(model->reported, "application_name");

	if (strcmp(name, told ? told : "") != 0) {
		write_parameter_status(&model->unsent, "application_name", name);
		settings_put(&model->reported, "application_name", name);
	}
	write_ready(&model->unsent, model->status);
	model->skipping = model->unsynced = false;
	flush(model);
}

static bool end_implicit(struct model *model)
{
	return model->status != TXN_IDLE || model_commit(model);
}

static void describe_rows(struct model *model, const char *sql)
{
	if (!model_gives_rows(sql)) {
		if (!model->is_simple)
			write_empty_message(&model->unsent, MSG_NO_DATA);
		return;
	}

	size_t mark = message_begin(&model->unsent, MSG_ROW_DESCRIPTION);
	write_u16(&model->unsent, 1);
	write_string(&model->unsent, span_of("n"));
	buf_append(&model->unsent, (char[18]){ 0 }, 18);
	message_end(&model->unsent, mark);
}

/* The last statement of a Query commits before its tag is sent. */
static bool run(struct model *model, const char *sql, unsigned parameter, bool is_last)
{
	struct buf tag = { 0 };
	bool ran = model_run(model, sql, parameter, &tag);

	if (ran && model->copy_in) {
		size_t mark = message_begin(&model->unsent, MSG_COPY_IN);

		buf_append(&model->unsent, "\0\0", 3);
		message_end(&model->unsent, mark);
		flush(model);
	} else if (ran && (ran = !is_last || end_implicit(model))) {
		write_text_message(&model->unsent, MSG_COMMAND_COMPLETE, buf_span(&tag));
	}
	buf_release(&tag);
	return ran && !model->copy_in;
}

static void on_query(struct model *model, struct span text)
{
	struct sql_scanner scanner = { .text = text };
	struct sql_statement facts, next;
	bool more = sql_next_statement(&scanner, &next);

	settings_put(&model->statements, "", NULL);
	if (!more && end_implicit(model))
		write_empty_message(&model->unsent, MSG_EMPTY_QUERY);
	while (more) {
		facts = next;
		more = sql_next_statement(&scanner, &next);

		char *sql = xmemdup(text.data + facts.start, facts.end - facts.start);
		bool parsed = model_may_parse(model, sql);

		settings_put(&model->portals, "", NULL);
		if (parsed)
			describe_rows(model, sql);
		more = parsed && run(model, sql, 0, !more) && more;
		free(sql);
	}
	if (!model->copy_in)
		ready(model);
}

static void on_parse(struct model *model, struct reader body)
{
	const char *name = read_string(&body).data, *sql = read_string(&body).data;

	if (!*name)
		settings_put(&model->statements, "", NULL);
	if (!model_may_parse(model, sql))
		return;
	if (settings_get(model->statements, name)) {
		model_fail(model, SQLSTATE_DUPLICATE_STATEMENT);
		return;
	}
	settings_put(&model->statements, name, sql);
	write_empty_message(&model->unsent, MSG_PARSE_COMPLETE);
}

static const char *find(struct model *model, bool is_portal, const char *name)
{
	const char *sql = settings_get(is_portal ? model->portals : model->statements, name);

	if (!sql)
		model_fail(model, is_portal ? "34000" : SQLSTATE_UNKNOWN_STATEMENT);
	return sql;
}

static void on_bind(struct model *model, struct reader body)
{
	const char *portal = read_string(&body).data;
	const char *sql = find(model, false, read_string(&body).data);
	char id[12];

	if (!sql || !model_may_run(model, sql))
		return;
	if (*portal && settings_get(model->portals, portal)) {
		model_fail(model, "42P03");
		return;
	}
	read_bytes(&body, read_u16(&body) * sizeof(uint16_t));

	struct reader value = reader_of(read_u16(&body) ? read_value(&body) : span_of(""));
	snprintf(id, sizeof(id), "%u", read_u32(&value));
	settings_put(&model->portals, portal, sql);
	settings_put(&model->portal_ids, portal, id);
	write_empty_message(&model->unsent, MSG_BIND_COMPLETE);
}

static void on_describe(struct model *model, struct reader body)
{
	bool is_portal = read_u8(&body) == 'P';
	const char *sql = find(model, is_portal, read_string(&body).data);

	if (!sql || (model_gives_rows(sql) && !model_may_run(model, sql)))
		return;
	if (!is_portal) {
		size_t mark = message_begin(&model->unsent, MSG_PARAMETER_DESCRIPTION);

		write_u16(&model->unsent, 0);
		message_end(&model->unsent, mark);
	}
	describe_rows(model, sql);
}

static void on_execute(struct model *model, struct reader body)
{
	const char *portal = read_string(&body).data, *found = find(model, true, portal);
	const char *id = settings_get(model->portal_ids, portal);

	if (!found)
		return;
	if (!*found) {
		write_empty_message(&model->unsent, MSG_EMPTY_QUERY);
		return;
	}
	if (!id) {
		model_fail(model, "55000");
		return;
	}

	char *sql = xstrdup(found);
	unsigned parameter = (unsigned)strtoul(id, NULL, 10);

	settings_put(&model->portal_ids, portal, NULL);
	if (model_may_run(model, sql))
		run(model, sql, parameter, false);
	free(sql);
}

static void on_close(struct model *model, struct reader body)
{
	struct settings **set = read_u8(&body) == 'P' ? &model->portals : &model->statements;

	settings_put(set, read_string(&body).data, NULL);
	write_empty_message(&model->unsent, MSG_CLOSE_COMPLETE);
}

static void during_copy(struct model *model, char type)
{
	if (type == MSG_COPY_DATA || type == MSG_SYNC || type == MSG_FLUSH)
		return;
	model->copy_in = false;
	model->is_dead = type != MSG_COPY_DONE && type != MSG_COPY_FAIL;
	if (model->is_dead)
		return;
	if (type == MSG_COPY_FAIL)
		model_fail(model, SQLSTATE_CANCELED);
	else if (!model->is_simple || end_implicit(model))
		write_text_message(&model->unsent, MSG_COMMAND_COMPLETE, span_of("COPY 1"));
	if (model->is_simple)
		ready(model);
}

static void on_function_call(struct model *model)
{
	if (model_may_run(model, "SELECT")) {
		size_t mark = message_begin(&model->unsent, MSG_FUNCTION_RESULT);

		write_u32(&model->unsent, 0);
		message_end(&model->unsent, mark);
		end_implicit(model);
	}
	ready(model);
}

static void on_message(struct model *model, char type, struct reader body)
{
	model->is_simple = type == MSG_QUERY || type == MSG_FUNCTION_CALL;
	model->unsynced |= type && strchr("PBDEC", type);
	if (type == MSG_QUERY) {
		on_query(model, read_string(&body));
	} else if (type == MSG_FUNCTION_CALL) {
		on_function_call(model);
	} else if (type == MSG_PARSE) {
		on_parse(model, body);
	} else if (type == MSG_BIND) {
		on_bind(model, body);
	} else if (type == MSG_DESCRIBE) {
		on_describe(model, body);
	} else if (type == MSG_EXECUTE) {
		on_execute(model, body);
	} else if (type == MSG_CLOSE) {
		on_close(model, body);
	} else if (type == MSG_FLUSH) {
		flush(model);
	} else if (type == MSG_SYNC) {
		end_implicit(model);
		ready(model);
	}
}

bool model_step(struct model *model, struct buf *input)
{
	struct message message;

	if (model->is_dead || message_peek(buf_span(input), &message) != FRAME_WHOLE)
		return false;
	if (model->copy_in)
		during_copy(model, message.type);
	else if (!model->skipping || message.type == MSG_SYNC)
		on_message(model, message.type, message_body(&message));
	buf_consume(input, message.size);
	return true;
}

#include "console/protocol.h"

#include <strings.h>

#include "base/utf8.h"

enum {
	MAX_REQUEST_SIZE = 16 * 1024,
	MAX_STATEMENTS = 256,
	MAX_PORTALS = 16,
};

#define SQLSTATE_UNKNOWN_PORTAL "34000"
#define SQLSTATE_DUPLICATE_PORTAL "42P03"

static struct buf *output(const struct dialogue *dialogue)
{
	return &dialogue->client->conn.out;
}

static void end_request(struct dialogue *dialogue)
{
	dialogue->is_skipping = false;
	if (dialogue->status == TXN_IDLE)
		portals_clear(&dialogue->portals);
	write_ready(output(dialogue), dialogue->status);
}

/* An error does not fail a transaction block, because the console has nothing to roll back. */
static void fail(struct dialogue *dialogue, const char *sqlstate, const char *message)
{
	struct buf text = { 0 };

	append_as_utf8(&text, message);
	write_error(output(dialogue), "ERROR", sqlstate, buf_string(&text));
	buf_release(&text);
	dialogue->is_skipping = true;
	if (dialogue->is_simple)
		end_request(dialogue);
}

static void deliver(struct dialogue *dialogue, struct portal *portal)
{
	if (dialogue->is_simple && portal_columns(portal))
		write_row_description(output(dialogue), portal_columns(portal), 0);
	portal_fetch(portal, dialogue->row_limit, output(dialogue));
	if (dialogue->is_simple)
		end_request(dialogue);
}

static void take_effect(struct dialogue *dialogue, const struct invocation *invocation)
{
	enum local_effect effect = invocation->command->effect;
	const char *name = invocation->argument;

	if (effect == BEGINS_BLOCK || effect == ENDS_BLOCK)
		dialogue->status = effect == BEGINS_BLOCK ? TXN_OPEN : TXN_IDLE;
	else if (effect == DEALLOCATES && name && strcasecmp(name, "ALL") == 0)
		portals_clear(&dialogue->statements);
	else if (effect == DEALLOCATES && name)
		portals_remove(&dialogue->statements, span_of(name));
}

static void take_outcome(struct dialogue *dialogue, struct job *job)
{
	struct portal *portal = dialogue->running;

	if (job->error) {
		fail(dialogue, job->sqlstate, job->error);
		return;
	}
	if (job->notice)
		write_report(output(dialogue), MSG_NOTICE,
		             &(struct error_fields){ .severity = "NOTICE",
		                                     .sqlstate = "00000",
		                                     .message = job->notice });
	take_effect(dialogue, &job->invocation);
	portal->has_run = true;
	portal->cells = job->cells;
	job->cells = (struct buf){ 0 };
	deliver(dialogue, portal);
}

static void on_job_done(struct mail *mail)
{
	struct job *job = CONTAINER_OF(mail, struct job, mail);
	struct dialogue *dialogue = job->owner;

	if (dialogue) {
		dialogue->job = NULL;
		take_outcome(dialogue, job);
		conn_flush_soon(&dialogue->client->conn);
		conn_redeliver(&dialogue->client->conn);
	}
	job_free(job);
}

static void execute(struct dialogue *dialogue, struct portal *portal, uint32_t row_limit)
{
	dialogue->row_limit = row_limit;
	if (portal->has_run || !portal->invocation.command) {
		deliver(dialogue, portal);
		return;
	}

	struct job *job = xcalloc(1, sizeof(*job));
	job->invocation = invocation_copy(&portal->invocation);
	job->caller = dialogue->caller;
	job->caller.user = xstrdup(dialogue->caller.user);
	job->owner = dialogue;
	dialogue->job = job;
	dialogue->running = portal;
	job_submit(job, on_job_done);
}

static bool parse(struct dialogue *dialogue, struct span query, struct invocation *invocation)
{
	char *error = invocation_parse(invocation, query.data);

	if (!error)
		return true;
	fail(dialogue, SQLSTATE_SYNTAX_ERROR, error);
	free(error);
	return false;
}

static struct portal *find(struct dialogue *dialogue, char kind, struct span name)
{
	struct portal *found =
		portals_find(kind == 'S' ? &dialogue->statements : &dialogue->portals, name);

	if (!found && kind == 'S')
		fail(dialogue, SQLSTATE_UNKNOWN_STATEMENT, "prepared statement does not exist");
	else if (!found)
		fail(dialogue, SQLSTATE_UNKNOWN_PORTAL, "portal does not exist");
	return found;
}

/* Each take_* function below returns false for a malformed message. */

static bool take_query(struct dialogue *dialogue, struct reader *body)
{
	struct span query = read_string(body);
	struct invocation invocation;

	if (!reader_done(body))
		return false;
	if (parse(dialogue, query, &invocation))
		execute(dialogue, portals_put(&dialogue->portals, span_of(""), invocation), 0);
	return true;
}

static bool take_parse(struct dialogue *dialogue, struct reader *body)
{
	struct span name = read_string(body), query = read_string(body);
	struct span types = read_bytes(body, (size_t)read_u16(body) * 4);
	struct invocation invocation;

	if (!reader_done(body))
		return false;
	if (types.len) {
		fail(dialogue, SQLSTATE_NOT_SUPPORTED, "console commands take no parameters");
	} else if (name.len && portals_find(&dialogue->statements, name)) {
		fail(dialogue, SQLSTATE_DUPLICATE_STATEMENT, "prepared statement already exists");
	} else if (name.len && dialogue->statements.count >= MAX_STATEMENTS) {
		fail(dialogue, SQLSTATE_PROGRAM_LIMIT, "too many prepared statements");
	} else if (parse(dialogue, query, &invocation)) {
		portals_put(&dialogue->statements, name, invocation);
		write_empty_message(output(dialogue), MSG_PARSE_COMPLETE);
	}
	return true;
}

/* Reads the result formats of a Bind. A single format code applies to every column. */
static formats_t read_formats(struct reader *body, uint16_t count)
{
	formats_t formats = 0;

	for (unsigned i = 0; i < count; i++) {
		if (read_u16(body) && i < MAX_COLUMNS)
			formats |= 1u << i;
	}
	return count == 1 && formats ? UINT32_MAX : formats;
}

static bool take_bind(struct dialogue *dialogue, struct reader *body)
{
	struct span name = read_string(body), statement_name = read_string(body);

	read_bytes(body, (size_t)read_u16(body) * 2);
	uint16_t values = read_u16(body);
	for (unsigned i = 0; i < values; i++)
		read_value(body);
	uint16_t count = read_u16(body);
	formats_t formats = read_formats(body, count);
	if (!reader_done(body))
		return false;

	const struct portal *statement = find(dialogue, 'S', statement_name);
	if (!statement)
		return true;
	if (values) {
		fail(dialogue, SQLSTATE_PROTOCOL_VIOLATION, "console commands take no parameters");
	} else if (count > 1 && count != columns_count(portal_columns(statement))) {
		fail(dialogue, SQLSTATE_PROTOCOL_VIOLATION, "wrong number of result formats");
	} else if (name.len && portals_find(&dialogue->portals, name)) {
		fail(dialogue, SQLSTATE_DUPLICATE_PORTAL, "portal already exists");
	} else if (name.len && dialogue->portals.count >= MAX_PORTALS) {
		fail(dialogue, SQLSTATE_PROGRAM_LIMIT, "too many portals");
	} else {
		struct invocation invocation = invocation_copy(&statement->invocation);

		portals_put(&dialogue->portals, name, invocation)->formats = formats;
		write_empty_message(output(dialogue), MSG_BIND_COMPLETE);
	}
	return true;
}

static void describe(struct dialogue *dialogue, char kind, struct span name)
{
	const struct portal *portal = find(dialogue, kind, name);
	struct buf *out = output(dialogue);

	if (!portal)
		return;
	if (kind == 'S') {
		size_t mark = message_begin(out, MSG_PARAMETER_DESCRIPTION);

		write_u16(out, 0);
		message_end(out, mark);
	}
	write_row_description(out, portal_columns(portal), portal->formats);
}

static bool take_targeted(struct dialogue *dialogue, char type, struct reader *body)
{
	char kind = (char)read_u8(body);
	struct span name = read_string(body);

	if (!reader_done(body) || (kind != 'S' && kind != 'P'))
		return false;
	if (type == MSG_DESCRIBE) {
		describe(dialogue, kind, name);
	} else {
		portals_remove(kind == 'S' ? &dialogue->statements : &dialogue->portals, name);
		write_empty_message(output(dialogue), MSG_CLOSE_COMPLETE);
	}
	return true;
}

static bool take_execute(struct dialogue *dialogue, struct reader *body)
{
	struct span name = read_string(body);
	uint32_t row_limit = read_u32(body);

	if (!reader_done(body))
		return false;

	struct portal *portal = find(dialogue, 'P', name);
	if (portal)
		execute(dialogue, portal, row_limit);
	return true;
}

static bool take_message(struct dialogue *dialogue, const struct message *message)
{
	struct reader body = message_body(message);

	if (dialogue->is_skipping && message->type != MSG_SYNC)
		return true;
	dialogue->is_simple = message->type == MSG_QUERY;
	switch (message->type) {
	case MSG_QUERY:
		return take_query(dialogue, &body);
	case MSG_PARSE:
		return take_parse(dialogue, &body);
	case MSG_BIND:
		return take_bind(dialogue, &body);
	case MSG_DESCRIBE:
	case MSG_CLOSE:
		return take_targeted(dialogue, message->type, &body);
	case MSG_EXECUTE:
		return take_execute(dialogue, &body);
	case MSG_SYNC:
		end_request(dialogue);
		return true;
	default:
		return message->type == MSG_FLUSH;
	}
}

size_t dialogue_take(struct dialogue *dialogue, struct span input)
{
	struct client *client = dialogue->client;
	size_t taken = 0;

	while (client->state != CLIENT_CLOSED && !dialogue->job &&
	       buf_len(&client->conn.out) < OUTPUT_LIMIT) {
		struct message message;
		enum framing framing = message_peek(span_after(input, taken), &message);

		if (framing == FRAME_NO_HEADER ||
		    (framing == FRAME_PARTIAL && message.size <= MAX_REQUEST_SIZE))
			break;
		client->active_at = worker_now();
		taken += message.bytes.len;
		if (framing == FRAME_INVALID || message.size > MAX_REQUEST_SIZE)
			client_fail(client, SQLSTATE_PROTOCOL_VIOLATION,
			            "the console takes messages of 5 to %d bytes",
			            MAX_REQUEST_SIZE);
		else if (message.type == MSG_TERMINATE)
			client_close(client, "it logged out");
		else if (!take_message(dialogue, &message))
			client_fail(client, SQLSTATE_PROTOCOL_VIOLATION,
			            "malformed message, or one that the console does not take");
	}
	conn_flush_soon(&client->conn);
	return taken;
}

void dialogue_free(struct dialogue *dialogue)
{
	if (dialogue->job) {
		dialogue->job->owner = NULL;
		dialogue->job->is_abandoned = true;
	}
	portals_clear(&dialogue->statements);
	portals_clear(&dialogue->portals);
	free(dialogue->caller.user);
	free(dialogue);
}

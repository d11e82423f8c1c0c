#include "session/no_backend.h"

enum {
	MAX_BATCH_MESSAGES = 64
};

/*
 * An extended request that is being answered on trial. Its replies and changes are taken back
 * unless all of it, up to its Sync, can be answered.
 */
struct batch {
	struct session *session;
	struct buf *out;
	struct undo undo;
	struct deferred deferred;
	const struct statement *portal; /* what the unnamed portal runs */
};

static bool ends_block(const struct sql_statement *facts)
{
	return facts->kind == SQL_COMMIT || facts->kind == SQL_ROLLBACK;
}

static bool is_control(const struct batch *batch, const struct sql_statement *facts)
{
	return (facts->flags & SQL_PLAIN) && !batch->session->options->forbids_blocks &&
	       (batch->deferred.status != TXN_FAILED || ends_block(facts));
}

static void merge_modes(struct sql_modes *modes, struct sql_modes more)
{
	if (more.isolation)
		modes->isolation = more.isolation;
	if (more.read_only)
		modes->read_only = more.read_only;
	if (more.deferrable)
		modes->deferrable = more.deferrable;
}

/*
 * Answers a transaction control statement. Returns false for one that is out of place, which must
 * go to the server because the server has a warning for it.
 */
static bool run_control(struct batch *batch, const struct sql_statement *facts)
{
	struct deferred *deferred = &batch->deferred;
	const char *tag;

	if (!is_control(batch, facts) ||
	    (facts->kind == SQL_BEGIN) != (deferred->status == TXN_IDLE))
		return false;

	if (facts->kind == SQL_BEGIN) {
		tag = facts->flags & SQL_SPELT_START ? "START TRANSACTION" : "BEGIN";
		*deferred = (struct deferred){ TXN_OPEN, facts->modes };
	} else if (facts->kind == SQL_SET_TRANSACTION) {
		tag = "SET";
		merge_modes(&deferred->modes, facts->modes);
	} else {
		bool commits = facts->kind == SQL_COMMIT && deferred->status == TXN_OPEN;

		tag = commits ? "COMMIT" : "ROLLBACK";
		*deferred = (struct deferred){ .status = TXN_IDLE };
	}
	write_text_message(batch->out, MSG_COMMAND_COMPLETE, span_of(tag));
	return true;
}

static bool discard_all(struct batch *batch, struct span sql)
{
	struct session *session = batch->session;

	/* The lexer does not check this statement's grammar, so only the bare words will do. */
	if (batch->deferred.status != TXN_IDLE || sql.len != strlen("DISCARD ALL"))
		return false;
	session_discard_all(session);
	write_text_message(batch->out, MSG_COMMAND_COMPLETE, span_of("DISCARD ALL"));
	session_show(session, session->startup_view, batch->out);
	return true;
}

static bool take_query(struct batch *batch, const struct client_message *message)
{
	struct query_walk walk;

	query_walk_start(&walk, message);

	const struct sql_statement *facts = query_walk_next(&walk);
	if (!facts || query_walk_next(&walk))
		return false;

	struct span sql = span_after(span_head(message->sql, facts->end), facts->start);
	if (facts->kind == SQL_DISCARD_ALL ? !discard_all(batch, sql) : !run_control(batch, facts))
		return false;
	names_remove(&batch->session->names, &batch->undo, span_of(""));
	return true;
}

static bool name_is_free(const struct session *session, const struct client_message *message)
{
	return message->name.len == 0 || (!names_find(&session->names, message->name) &&
	                                  session_has_room(session, 1, message->frame.size, NULL));
}

static bool take_parse(struct batch *batch, const struct client_message *message)
{
	struct session *session = batch->session;

	if (!is_control(batch, &message->statement->facts) ||
	    !span_equals(message->types, NO_PARAMETER_TYPES) || !name_is_free(session, message))
		return false;
	names_put(&session->names, &batch->undo,
	          binding_new(message->name, statement_retain(message->statement)));
	write_empty_message(batch->out, MSG_PARSE_COMPLETE);
	return true;
}

static const struct statement *find_control(const struct batch *batch, struct span name)
{
	const struct binding *binding = names_find(&batch->session->names, name);

	if (!binding || !is_control(batch, &binding->statement->facts) ||
	    !span_equals(binding->statement->description.types, NO_PARAMETER_TYPES))
		return NULL;
	return binding->statement;
}

static bool take_bind(struct batch *batch, const struct client_message *message)
{
	struct reader arguments = reader_of(message->arguments);
	unsigned formats = read_u16(&arguments);

	read_bytes(&arguments, formats * sizeof(uint16_t));
	batch->portal = find_control(batch, message->name);
	if (!batch->portal || message->portal.len > 0 || formats > 1 || read_u16(&arguments) > 0)
		return false;
	write_empty_message(batch->out, MSG_BIND_COMPLETE);
	return true;
}

static bool take_describe(struct batch *batch, const struct client_message *message)
{
	if (message->of_portal ? message->portal.len > 0 || !batch->portal
	                       : !find_control(batch, message->name))
		return false;
	if (!message->of_portal) {
		size_t mark = message_begin(batch->out, MSG_PARAMETER_DESCRIPTION);

		write_u16(batch->out, 0);
		message_end(batch->out, mark);
	}
	write_empty_message(batch->out, MSG_NO_DATA);
	return true;
}

static bool take_extended(struct batch *batch, const struct client_message *message)
{
	const struct statement *portal = batch->portal;

	switch (message->frame.type) {
	case MSG_PARSE:
		return take_parse(batch, message);
	case MSG_BIND:
		return take_bind(batch, message);
	case MSG_DESCRIBE:
		return take_describe(batch, message);
	case MSG_EXECUTE:
		batch->portal = NULL;
		return portal && message->portal.len == 0 && run_control(batch, &portal->facts);
	case MSG_CLOSE:
		if (message->of_portal)
			batch->portal = NULL;
		else
			names_remove(&batch->session->names, &batch->undo, message->name);
		write_empty_message(batch->out, MSG_CLOSE_COMPLETE);
		return true;
	default:
		return false;
	}
}

/*
 * Answers the first request, and returns how many messages it has. Returns 0 if some part of it
 * cannot be answered.
 */
static size_t run_batch(struct batch *batch, struct message_queue *queue,
                        struct client_message *message, enum no_backend_stop *stop)
{
	size_t len = 0;

	*stop = STOP_NEEDS_BACKEND;
	if (message->frame.type == MSG_QUERY)
		return take_query(batch, message);

	for (size_t count = 1; count <= MAX_BATCH_MESSAGES; count++) {
		len += message->frame.size;
		/* A portal that is left unused would have to outlive this request. */
		if (message->frame.type == MSG_SYNC)
			return batch->portal ? 0 : count;
		if (len > MESSAGE_HEAD_SIZE / 2 || !take_extended(batch, message))
			return 0;

		enum message_status status = queue_peek(queue, count, batch->session, &message);
		if (status == MESSAGE_INCOMPLETE && message->frame.size < MESSAGE_HEAD_SIZE / 2)
			*stop = STOP_NEEDS_INPUT;
		if (status != MESSAGE_READY)
			return 0;
	}
	return 0;
}

static bool answer_request(struct session *session, struct message_queue *queue,
                           struct client_message *first, struct buf *out,
                           enum no_backend_stop *stop)
{
	struct batch batch = { .session = session, .out = out, .deferred = session->deferred };
	size_t written = buf_len(out);
	size_t count = run_batch(&batch, queue, first, stop);

	if (count == 0) {
		undo_all(&batch.undo, &session->names, NULL);
		buf_truncate(out, written);
		return false;
	}
	undo_forget(&batch.undo);
	session_defer(session, batch.deferred);
	write_ready(out, session->deferred.status);
	while (count-- > 0)
		queue_take(queue);
	return true;
}

static bool begins_block(const struct session *session, const struct client_message *message)
{
	const struct binding *bound =
		message->frame.type == MSG_BIND ? names_find(&session->names, message->name) : NULL;
	const struct statement *statement = bound ? bound->statement : message->statement;
	struct query_walk walk;

	query_walk_start(&walk, message);
	for (const struct sql_statement *facts; (facts = query_walk_next(&walk));) {
		if (facts->kind == SQL_BEGIN)
			return true;
	}
	return statement && statement->facts.kind == SQL_BEGIN;
}

/*
 * Gives a message of a failed request the effects that it would have had on a server. Otherwise the
 * requests behind it would commit one by one, or run an earlier unnamed statement.
 */
static void fail_message(struct session *session, const struct client_message *message)
{
	char type = message->frame.type;

	if (begins_block(session, message))
		session_defer(session, (struct deferred){ .status = TXN_FAILED });
	if (type == MSG_QUERY || (type == MSG_PARSE && message->name.len == 0))
		names_remove(&session->names, NULL, span_of(""));
}

/*
 * Answers or ignores what is first in the queue. Returns false, with the reason in `*stop`, if it
 * could not.
 */
static bool answer_next(struct session *session, struct message_queue *queue, struct buf *out,
                        enum no_backend_stop *stop)
{
	struct client_message *message;

	*stop = STOP_NEEDS_INPUT;
	queue_drop_ignored(queue, session);
	if (queue->input.len == 0)
		return false;

	enum message_status status = queue_peek(queue, 0, session, &message);
	if (status == MESSAGE_MALFORMED) {
		client_message_write_flaw(message, out);
		*stop = STOP_MALFORMED;
		return false;
	}
	if (status == MESSAGE_INCOMPLETE) {
		/* Only a client with a backend may make the pooler hold a large message. */
		if (message->frame.bytes.len < MESSAGE_HEAD_SIZE)
			return false;
		if (session->skip == SKIP_NOTHING) {
			*stop = STOP_NEEDS_BACKEND;
			return false;
		}
	}

	if (message->frame.type == MSG_TERMINATE) {
		*stop = STOP_ENDS;
		return false;
	}
	if (session->skip != SKIP_NOTHING) {
		if (session->skips_unrun)
			fail_message(session, message);
		if (client_message_skip(session, message))
			write_ready(out, session->deferred.status);
	} else if (client_message_is_copy(message) || message->frame.type == MSG_FLUSH) {
		client_message_drop(session, message);
	} else {
		return answer_request(session, queue, message, out, stop);
	}
	queue_take(queue);
	return true;
}

enum no_backend_stop no_backend_answer(struct session *session, struct message_queue *queue,
                                       struct buf *out)
{
	enum no_backend_stop stop;

	while (answer_next(session, queue, out, &stop))
		continue;
	return stop;
}

void no_backend_skip(struct session *session, struct message_queue *queue, struct buf *out)
{
	enum no_backend_stop stop;

	while (session->skip != SKIP_NOTHING && answer_next(session, queue, out, &stop))
		continue;
	queue_drop_ignored(queue, session);
}

bool no_backend_prepare(struct session *session, struct message_queue *queue, struct buf *out)
{
	struct client_message *parse, *sync;

	if (queue_peek(queue, 0, session, &parse) != MESSAGE_READY || !parse->statement ||
	    parse->name.len == 0 || session->deferred.status == TXN_FAILED ||
	    queue_peek(queue, 1, session, &sync) != MESSAGE_READY || sync->frame.type != MSG_SYNC)
		return false;

	queue_peek(queue, 0, session, &parse);
	if (!name_is_free(session, parse) ||
	    !statement_table_has_request(&session->shared->statements, parse->statement))
		return false;
	names_put(&session->names, NULL,
	          binding_new(parse->name, statement_retain(parse->statement)));
	write_empty_message(out, MSG_PARSE_COMPLETE);
	write_ready(out, session->deferred.status);
	queue_take(queue);
	queue_take(queue);
	return true;
}

void no_backend_fail(struct session *session, const char *sqlstate, const char *message,
                     struct buf *out)
{
	write_error(out, "ERROR", sqlstate, message);
	session_fail_request(session);
}

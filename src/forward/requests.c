/* Decides which of the client's messages can be taken now, and holds what their handlers share. */
#include "forward/requests.h"

#include "base/hash.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "settings/restore.h"
#include "sql/lexer.h"
#include "state/hazards.h"
#include "state/sequences.h"
#include "state/signals.h"

/* A pipeline that passes one of these limits waits for its replies. No client can see a limit. */
enum {
	MAX_LEDGER_DEPTH = 4096,
	MAX_DISPLACED_BYTES = 8 * 1024 * 1024,
	MAX_UNSENT_BYTES = 256 * 1024,
	MAX_EXAMINED_BYTES = 1024 * 1024,
};

static bool needs_new_backend(const struct link *link, const struct request_start *start)
{
	return (start->marks & SQL_TEMP_BUFFERS) && link->mirror.may_have_temp_buffers &&
	       link_awaits_request(link) && link->mirror.has_served_others;
}

static void begin_transaction(struct link *link, const struct request_start *start)
{
	const struct session *session = link->session;
	bool may_go_on = session->deferred.status != TXN_IDLE || start->begins_block;

	facts_begin(link_facts(link), session->nextval_backend == link->mirror.id);
	restore_session(link, sequences_need_discard(link, start->flags, may_go_on),
	                start->marks & SQL_SETS_ROLE);
}

bool forward_begin(struct link *link, const struct request_start *start)
{
	if (!link_has_request(link)) {
		if (needs_new_backend(link, start)) {
			link_fail_unfit(
				link,
				"it has used temporary tables, and a client sets temp_buffers");
			return false;
		}
		request_begin(link_request(link), link_new_serial(link), link_awaits_request(link));
		link_set_state(link, LINK_SERVING);
		if (link->status == TXN_IDLE)
			begin_transaction(link, start);
	}
	return restore_deferred(link);
}

bool forward_marks(struct link *link, const struct sql_statement *first, uint16_t marks,
                   struct span sql, struct sql_dialect dialect, struct span arguments)
{
	/* A statement that vacates a database runs only when it is alone, and so is the first. */
	if (first->marks & SQL_VACATES)
		memcpy(link->database_to_vacate, first->name, sizeof(first->name));
	return !(marks & SQL_SIGNALS) || signals_ready(link, sql, dialect, arguments);
}

bool forward_may_commit(struct link *link)
{
	if (link->transaction->state != TRANSACTION_REPLAYING)
		return true;
	request_set_state(link_request(link), REQUEST_HELD);
	send_flush(link);
	return false;
}

uint32_t forward_target_flags(const struct link *link, const struct sql_statement *facts)
{
	struct statement *target = prepared_target(link, facts);

	if (target)
		return target->facts.flags | hazards_flags_of_prepared(link, target);
	/* It may have been prepared earlier in the same Query, or by connect_query. */
	return facts->flags & SQL_RUNS_PREPARED ? SQL_UNSURE : 0;
}

/* Writes EXECUTE's arguments, as far as they are constants, in the form that a Bind gives them. */
static void write_arguments(struct buf *out, const struct inspection *execute)
{
	struct sql_value values[HAZARD_ARGUMENTS];
	struct lexer lexer;

	lexer_start(&lexer, span_head(execute->sql, execute->facts->end), execute->dialect,
	            execute->facts->start);
	while (lexer.token.id != TOKEN_END && !lexer_take(&lexer, KW_EXECUTE))
		lexer_next(&lexer);
	lexer_next(&lexer);
	sql_read_arguments(
		&(struct sql_mention){ .opening = lexer.token.id == '(' ? &lexer : NULL }, values,
		HAZARD_ARGUMENTS);
	write_u16(out, 0);
	write_u16(out, HAZARD_ARGUMENTS);
	for (size_t i = 0; i < HAZARD_ARGUMENTS; i++) {
		const char *text = values[i].known.text;

		write_u32(out, text ? (uint32_t)strlen(text) : UINT32_MAX);
		buf_append_text(out, text ? text : "");
	}
}

void forward_inspect_target(const struct inspection *execute)
{
	struct link *link = execute->link;

	if (!(execute->facts->flags & SQL_RUNS_PREPARED))
		return;

	/* A Query cannot wait part-way, so past a point its targets go unread. */
	struct statement *target = link_request(link)->examined < 4 * MAX_EXAMINED_BYTES
	                                   ? prepared_target(link, execute->facts)
	                                   : NULL;
	if (target) {
		struct buf arguments = { 0 };

		if (target->facts.flags & SQL_CALLS)
			write_arguments(&arguments, execute);
		inspect_prepared(link, target, buf_span(&arguments));
		buf_release(&arguments);
	}
	/* Parse can name any statement, and EXECUTE then runs it whatever it is. */
	if (!target || target->facts.kind != SQL_DATA) {
		inspect_unreadable(link, span_of(""));
		inspect_guesses(execute);
	}
}

static enum effect savepoint_effect(enum sql_kind kind)
{
	switch (kind) {
	case SQL_SAVEPOINT:
		return EFFECT_SAVEPOINT;
	case SQL_RELEASE:
		return EFFECT_RELEASE;
	case SQL_ROLLBACK_TO:
		return EFFECT_ROLLBACK_TO;
	default:
		return EFFECT_NONE;
	}
}

bool forward_has_effect(const struct sql_statement *facts)
{
	return savepoint_effect(facts->kind) != EFFECT_NONE || kind_commits(facts->kind) ||
	       kind_changes_names(facts->kind);
}

void forward_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                    struct span sql)
{
	entry->commits = kind_commits(facts->kind);
	entry->effect = savepoint_effect(facts->kind);
	if (entry->effect != EFFECT_NONE)
		entry->number = hash_span(span_of(facts->name));
	else
		prepared_expect(link, entry, facts, sql);
}

static bool take_sync(struct link *link)
{
	if (!forward_begin(link, &(struct request_start){ 0 }) ||
	    (!link_facts(link)->in_block && !forward_may_commit(link)))
		return false;
	send_sync(link, ROUTE_CLIENT);
	request_set_state(link_request(link), REQUEST_SENT);
	return true;
}

static void take_flush(struct link *link)
{
	if (!link_has_request(link))
		return;
	send_client_flush(link);
	request_note_flush(link_request(link));
}

static void take_during_copy(struct link *link, const struct client_message *message)
{
	char type = message->frame.type;

	if (client_message_is_copy(message)) {
		buf_append_span(link->to_backend, message->frame.bytes);
		send_rest(link, message);
		if (type == MSG_COPY_DATA)
			return;
		request_stop_copying(link_request(link));
		if (request_is_open(link_request(link)))
			send_barrier_after_copy(link);
	} else if (type != MSG_SYNC && type != MSG_FLUSH) {
		/* The server ignores Sync and Flush during COPY, so those are not sent. */
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROTOCOL_VIOLATION,
		          "unexpected message type 0x%02X during COPY from stdin",
		          (unsigned char)type);
	}
}

static void take_skipped(struct link *link, const struct client_message *message)
{
	/* A Query that failed in the pooler's own statements still drops the unnamed statement. */
	if (link->session->skip == SKIP_REQUEST && message->frame.type == MSG_QUERY)
		names_remove(&link->session->names, &link->transaction->undo, span_of(""));
	if (!client_message_skip(link->session, message))
		return;
	send_sync(link, ROUTE_CLIENT);
	request_set_state(link_request(link), REQUEST_SENT);
}

static bool take_extended(struct link *link, const struct client_message *message)
{
	switch (message->frame.type) {
	case MSG_PARSE:
		return forward_parse(link, message);
	case MSG_BIND:
		return forward_bind(link, message);
	case MSG_DESCRIBE:
		return forward_describe(link, message);
	case MSG_EXECUTE:
		return forward_execute(link, message);
	default:
		return forward_close(link, message);
	}
}

static bool take_message(struct link *link, const struct client_message *message)
{
	char type = message->frame.type;

	request_note_message(link_request(link), client_message_is_simple(message));
	if (type == MSG_TERMINATE)
		link_note_terminate(link);
	else if (request_is_copying(link_request(link)))
		take_during_copy(link, message);
	else if (link->session->skip != SKIP_NOTHING)
		take_skipped(link, message);
	else if (client_message_is_copy(message))
		client_message_drop(link->session, message);
	else if (type == MSG_FLUSH)
		take_flush(link);
	else if (type == MSG_SYNC)
		return take_sync(link);
	else if (type == MSG_QUERY)
		return forward_query(link, message);
	else if (type == MSG_FUNCTION_CALL)
		return forward_function_call(link, message);
	else if (!take_extended(link, message))
		return false;
	else
		request_note_extended_message(link_request(link));
	return true;
}

static bool can_take(struct link *link)
{
	struct transaction *transaction = link->transaction;
	struct request *request = &transaction->request;

	if (link->fault || link->state == LINK_ABORTING || link->probe ||
	    hazards_are_awaited(link) || !session_is_checked(link->session) ||
	    buf_len(link->to_backend) >= MAX_UNSENT_BYTES)
		return false;
	if (request_is_copying(request))
		return true;
	if (request->state >= REQUEST_SENT)
		return false;
	if (ledger_is_settled(&link->ledger)) {
		request_note_settled(request);
		if (!transaction->journal.is_kept)
			undo_forget(&transaction->undo);
		return true;
	}
	if (request->state == REQUEST_NONE)
		return false;
	if (request->state != REQUEST_OPEN || ledger_depth(&link->ledger) >= MAX_LEDGER_DEPTH ||
	    transaction->undo.displaced_bytes >= MAX_DISPLACED_BYTES ||
	    request->examined >= MAX_EXAMINED_BYTES) {
		send_barrier(link);
		return false;
	}
	return true;
}

static bool stream_rest(struct link *link, struct message_queue *queue)
{
	struct request *request = link_request(link);

	if (buf_len(link->to_backend) >= MAX_UNSENT_BYTES)
		return false;

	struct span part = queue_take_bytes(queue, request->rest);
	buf_append_span(link->to_backend, part);
	request_stream(request, request->rest - part.len);
	if (request->rest == 0 && request->state == REQUEST_SYNC_DUE) {
		request_set_state(request, REQUEST_SENT);
		send_sync(link, ROUTE_CLIENT);
	} else if (request->state == REQUEST_WAITING || link->state == LINK_ABORTING) {
		send_flush(link);
	}
	return true;
}

/*
 * Forwards a run of CopyData in one piece, since it needs no inspection. Returns false if the queue
 * starts with none.
 */
static bool forward_copy_data(struct link *link, struct message_queue *queue)
{
	struct span rest = queue->input;
	struct message frame;

	while (message_peek(rest, &frame) == FRAME_WHOLE && frame.type == MSG_COPY_DATA &&
	       frame.size <= link->options->max_message_size)
		rest = span_after(rest, frame.size);

	struct span run = queue_take_bytes(queue, queue->input.len - rest.len);
	buf_append_span(link->to_backend, run);
	return run.len > 0;
}

/* Takes the next message, or the next part of a streamed one. Returns false if it must wait. */
static bool take_next(struct link *link, struct message_queue *queue)
{
	struct request *request = link_request(link);
	struct client_message *message;

	if (request->rest)
		return stream_rest(link, queue);
	if (link->session->skip_bytes) {
		queue_drop_ignored(queue, link->session);
		return true;
	}
	if (!can_take(link))
		return false;
	if (request_is_copying(request) && !queue_has_looked(queue) &&
	    forward_copy_data(link, queue))
		return true;

	request_gather(request, 0);
	switch (queue_peek(queue, 0, link->session, &message)) {
	case MESSAGE_INCOMPLETE:
		request_gather(request, message->frame.size);
		return false;
	case MESSAGE_MALFORMED:
		link_fail_malformed(link, message);
		return false;
	default:
		if (!take_message(link, message))
			return false;
		queue_take(queue);
		return true;
	}
}

void link_take_requests(struct link *link, struct message_queue *queue)
{
	hazards_update(link);
	while (queue->input.len > 0 && take_next(link, queue))
		continue;
}

bool link_take_database_to_vacate(struct link *link, char name[SQL_NAME_SIZE])
{
	if (!*link->database_to_vacate)
		return false;
	memcpy(name, link->database_to_vacate, SQL_NAME_SIZE);
	*link->database_to_vacate = '\0';
	return true;
}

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

/* A deeper pipeline waits for its replies. None of these is a limit that a client can see. */
enum {
	MAX_LEDGER_DEPTH = 4096,
	MAX_DISPLACED_BYTES = 8 * 1024 * 1024,
	MAX_UNSENT_BYTES = 256 * 1024,
	MAX_EXAMINED_BYTES = 1024 * 1024,
};

static bool needs_new_backend(const struct link *link, const struct opening *opening)
{
	return (opening->marks & SQL_TEMP_BUFFERS) && link->mirror.may_have_temp_buffers &&
	       link->awaits_request && link->mirror.has_served_others;
}

static void begin_transaction(struct link *link, const struct opening *opening)
{
	const struct session *session = link->session;
	bool may_go_on = session->deferred.status != TXN_IDLE || opening->begins_block;

	link->notes = (struct notes){
		.had_sequence_values = session->nextval_backend == link->mirror.id,
	};
	restore_session(link, sequences_need_discard(link, opening->flags, may_go_on));
}

bool forward_begin(struct link *link, const struct opening *opening)
{
	if (link->phase == PHASE_BETWEEN) {
		if (needs_new_backend(link, opening)) {
			link_fail_unfit(
				link,
				"it has used temporary tables, and a client sets temp_buffers");
			return false;
		}
		link->is_first_request = link->awaits_request;
		link->awaits_request = link->has_answered = link->has_revived_block = false;
		link->phase = PHASE_OPEN;
		link->request_serial = link_new_serial(link);
		signals_forget(link);
		if (link->status == TXN_IDLE)
			begin_transaction(link, opening);
	}
	return restore_deferred(link);
}

bool forward_marks(struct link *link, uint16_t marks, struct span sql, struct sql_dialect dialect,
                   struct span arguments)
{
	if (marks & SQL_VACATES) {
		struct sql_scanner scanner = { .text = sql, .dialect = dialect };
		struct sql_statement facts;

		/* Such a statement runs only when it is alone. */
		if (sql_next_statement(&scanner, &facts) && (facts.marks & SQL_VACATES))
			memcpy(link->database_to_vacate, facts.name, sizeof(facts.name));
	}
	return !(marks & SQL_SIGNALS) || signals_ready(link, sql, dialect, arguments);
}

bool forward_may_commit(struct link *link)
{
	if (!link->commit_barred)
		return true;
	link->commit_waits = true;
	send_barrier(link);
	return false;
}

struct statement *forward_target(const struct link *link, const struct sql_statement *facts)
{
	if (!(facts->flags & SQL_RUNS_PREPARED) || !*facts->name)
		return NULL;

	const struct binding *binding = names_find(&link->session->names, span_of(facts->name));
	return binding ? binding->statement : NULL;
}

uint32_t forward_target_flags(const struct link *link, const struct sql_statement *facts)
{
	struct statement *target = forward_target(link, facts);

	if (target)
		return target->facts.flags | hazards_flags_of_prepared(link, target);
	/* It may have been prepared earlier in the same Query, or by connect_query. */
	return facts->flags & SQL_RUNS_PREPARED ? SQL_UNSURE : 0;
}

/* EXECUTE's arguments, as far as they are constants, in the form that a Bind gives them. */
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
	struct statement *target = link->examined < 4 * MAX_EXAMINED_BYTES
	                                   ? forward_target(link, execute->facts)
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
	if (!forward_begin(link, &(struct opening){ 0 }) ||
	    (!link->notes.in_block && !forward_may_commit(link)))
		return false;
	send_sync(link, ROUTE_CLIENT);
	link->phase = PHASE_CLOSED;
	return true;
}

static void take_flush(struct link *link)
{
	if (link->phase == PHASE_BETWEEN)
		return;
	write_empty_message(link->to_backend, MSG_FLUSH);
	link->unflushed = false;
	link->flush_asked = true;
}

static void take_during_copy(struct link *link, const struct request *request)
{
	char type = request->message.type;

	if (request_is_copy(request)) {
		buf_append_span(link->to_backend, request->message.bytes);
		send_rest(link, request);
		if (type == MSG_COPY_DATA)
			return;
		link->copy_in = false;
		if (link->phase == PHASE_OPEN) {
			link->unflushed = true;
			send_barrier(link);
		}
	} else if (type != MSG_SYNC && type != MSG_FLUSH) {
		/* The server ignores those two here, so they are not sent and nothing is owed. */
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROTOCOL_VIOLATION,
		          "unexpected message type 0x%02X during COPY from stdin",
		          (unsigned char)type);
	}
}

static void take_skipped(struct link *link, const struct request *request)
{
	if (!request_skip(link->session, request))
		return;
	send_sync(link, ROUTE_CLIENT);
	link->phase = PHASE_CLOSED;
}

static bool take_extended(struct link *link, const struct request *request)
{
	switch (request->message.type) {
	case MSG_PARSE:
		return forward_parse(link, request);
	case MSG_BIND:
		return forward_bind(link, request);
	case MSG_DESCRIBE:
		return forward_describe(link, request);
	case MSG_EXECUTE:
		return forward_execute(link, request);
	default:
		return forward_close(link, request);
	}
}

static bool take_message(struct link *link, const struct request *request)
{
	char type = request->message.type;

	link->serving_simple = request_is_simple(request);
	if (type == MSG_TERMINATE)
		link->fault = LINK_CLIENT_LEFT;
	else if (link->copy_in)
		take_during_copy(link, request);
	else if (link->session->skip != SKIP_NOTHING)
		take_skipped(link, request);
	else if (request_is_copy(request))
		request_drop(link->session, request);
	else if (type == MSG_FLUSH)
		take_flush(link);
	else if (type == MSG_SYNC)
		return take_sync(link);
	else if (type == MSG_QUERY)
		return forward_query(link, request);
	else if (type == MSG_FUNCTION_CALL)
		return forward_function_call(link, request);
	else if (!take_extended(link, request))
		return false;
	else
		link->client_unsynced = true;
	return true;
}

static bool can_take(struct link *link)
{
	if (link->fault || link->aborting || link->probe || hazards_are_awaited(link) ||
	    !session_is_checked(link->session) || buf_len(link->to_backend) >= MAX_UNSENT_BYTES)
		return false;
	if (link->copy_in)
		return true;
	if (link->phase == PHASE_CLOSED)
		return false;
	if (ledger_is_settled(&link->ledger)) {
		link->barrier = false;
		link->examined = 0;
		if (!link->keeps_undo)
			undo_forget(&link->undo);
		return true;
	}
	if (link->phase == PHASE_BETWEEN)
		return false;
	if (link->barrier || ledger_depth(&link->ledger) >= MAX_LEDGER_DEPTH ||
	    link->undo.displaced_bytes >= MAX_DISPLACED_BYTES ||
	    link->examined >= MAX_EXAMINED_BYTES) {
		send_barrier(link);
		return false;
	}
	return true;
}

static size_t stream_rest(struct link *link, struct span input)
{
	if (buf_len(link->to_backend) >= MAX_UNSENT_BYTES)
		return 0;

	struct span part = span_head(input, link->request_rest);
	buf_append_span(link->to_backend, part);
	link->request_rest -= part.len;
	if (link->request_rest == 0 && link->sync_due) {
		link->sync_due = false;
		send_sync(link, ROUTE_CLIENT);
	} else if (link->barrier) {
		send_barrier(link);
	}
	return part.len;
}

/* CopyData needs no looking into, so a run of it is forwarded in one piece. */
static size_t forward_copy_data(struct link *link, struct span input)
{
	struct span rest = input;
	struct message message;

	while (message_peek(rest, &message) == FRAME_WHOLE && message.type == MSG_COPY_DATA &&
	       message.size <= link->options->max_message_size)
		rest = span_after(rest, message.size);
	buf_append(link->to_backend, input.data, input.len - rest.len);
	return input.len - rest.len;
}

static size_t take_next(struct link *link, struct span input)
{
	struct request request;

	if (link->request_rest)
		return stream_rest(link, input);
	if (link->session->skip_bytes)
		return request_drop_rest(link->session, input);
	if (!can_take(link))
		return 0;

	size_t len = link->copy_in ? forward_copy_data(link, input) : 0;
	if (len)
		return len;

	link->commit_waits = false;
	link->request_wanted = 0;
	switch (request_peek(input, link->options, &request)) {
	case REQUEST_INCOMPLETE:
		link->request_wanted = request.message.size;
		return 0;
	case REQUEST_MALFORMED:
		link->fault = LINK_CLIENT_FAULT;
		request_write_flaw(&request, &link->fault_report);
		return 0;
	default:
		return take_message(link, &request) ? request.message.bytes.len : 0;
	}
}

size_t link_take_requests(struct link *link, struct span input)
{
	size_t taken = 0;

	hazards_update(link);
	while (taken < input.len) {
		size_t len = take_next(link, span_after(input, taken));

		if (len == 0)
			break;
		taken += len;
	}
	return taken;
}

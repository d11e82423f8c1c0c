#include "forward/replies.h"

#include "base/hash.h"
#include "base/log.h"
#include "forward/reply_effects.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "state/probe.h"
#include "state/sequences.h"
#include "state/signals.h"

enum {
	STREAMED_SIZE = 64 * 1024,       /* larger rows are passed on as they come */
	GATHERED_SIZE = 64 * 1024 * 1024 /* the most that is held of any other message */
};

static void fail_for_bad_reply(struct link *link, const struct message *message)
{
	link_fail(link, LINK_BACKEND_FAULT, SQLSTATE_PROTOCOL_VIOLATION,
	          "the server sent an unexpected or malformed message of type 0x%02X",
	          (unsigned char)message->type);
}

static bool runs_statement(const struct owed *entry)
{
	return entry && (entry->kind == OWED_EXECUTE || entry->kind == OWED_STATEMENTS ||
	                 entry->kind == OWED_QUERY);
}

static bool is_forwarded(const struct link *link, const struct owed *entry)
{
	return link->session && link->state != LINK_ABORTING &&
	       (!entry || entry->route == ROUTE_CLIENT);
}

static void forward(struct link *link, const struct message *message)
{
	if (is_forwarded(link, ledger_head(&link->ledger)))
		buf_append_span(link->to_client, message->bytes);
}

static void complete(struct link *link)
{
	struct owed entry = ledger_take(&link->ledger);

	request_note_answer(link_request(link));
	if (entry.effect != EFFECT_NONE)
		effect_confirmed(link, &entry);
}

static bool on_completion(struct link *link, const struct message *message, enum owed_kind kind)
{
	const struct owed *entry = ledger_head(&link->ledger);

	if (!entry || entry->kind != kind || message->size != MESSAGE_HEADER_LEN)
		return false;
	forward(link, message);
	complete(link);
	return true;
}

/*
 * Hashes the names and types of a result's columns, which the server compares, and not the tables
 * that they come from. Returns false if the message is malformed.
 */
static bool hash_columns(const struct message *message, uint64_t *hash)
{
	struct reader body = message_body(message);

	*hash = 0;
	if (message->type == MSG_NO_DATA)
		return reader_done(&body);
	for (unsigned count = read_u16(&body); count > 0 && !body.failed; count--) {
		*hash = hash_mix(*hash, hash_span(read_string(&body)));
		read_bytes(&body, sizeof(uint32_t) + sizeof(uint16_t));
		*hash = hash_mix(*hash, read_u32(&body));
		read_u16(&body);
		*hash = hash_mix(*hash, read_u32(&body));
		read_u16(&body);
	}
	*hash |= 1;
	return reader_done(&body);
}

static bool wants_description(const struct owed *entry)
{
	return entry->effect == EFFECT_DESCRIBE_SLOT || entry->effect == EFFECT_DESCRIBE_NAME ||
	       entry->effect == EFFECT_DESCRIBE_UNNAMED;
}

static bool on_parameter_description(struct link *link, const struct message *message)
{
	const struct owed *entry = ledger_head(&link->ledger);
	struct reader body = message_body(message);
	struct span types = body.rest;
	uint16_t count = read_u16(&body);
	size_t len = read_rest(&body).len, real_count = len / sizeof(uint32_t);

	/* The server lets the count overflow. No Bind can serve such a statement. */
	if (!entry || entry->kind != OWED_DESCRIBE || body.failed || len % sizeof(uint32_t) ||
	    (uint16_t)real_count != count)
		return false;
	forward(link, message);
	buf_clear(&link->types);
	if (wants_description(entry))
		buf_append_span(&link->types,
		                real_count == count ? types
		                                    : entry->binding->statement->description.types);
	return true;
}

static bool on_row_description(struct link *link, const struct message *message)
{
	const struct owed *head = ledger_head(&link->ledger);

	if (!head || (head->kind != OWED_DESCRIBE && !runs_statement(head)) ||
	    head->effect == EFFECT_REFUSE)
		return false;
	forward(link, message);
	if (head->kind != OWED_DESCRIBE)
		return true;

	struct description description = { .types = buf_span(&link->types) };
	if (wants_description(head) &&
	    (description.types.len == 0 || !hash_columns(message, &description.columns)))
		return false;

	struct owed entry = ledger_take(&link->ledger);
	prepared_described(link, &entry, description);
	buf_clear(&link->types);
	return true;
}

static bool on_statement_end(struct link *link, const struct message *message)
{
	struct owed *entry = ledger_head(&link->ledger);

	if (!runs_statement(entry))
		return false;
	request_stop_copying(link_request(link));
	if (message->type == MSG_COMMAND_COMPLETE) {
		struct reader body = message_body(message);
		struct span tag = read_string(&body);

		if (!reader_done(&body) || !effect_of_tag(link, entry, tag))
			return false;
	} else if (entry->effect != EFFECT_NONE) {
		return false;
	}
	forward(link, message);
	if (entry->kind == OWED_EXECUTE || (entry->kind == OWED_STATEMENTS && --entry->count == 0))
		complete(link);
	return true;
}

static bool take_own_row(struct link *link, const struct owed *entry, const struct message *row)
{
	switch (entry->effect) {
	case EFFECT_HAZARD_MAP_ROWS:
		hazard_watch_take_row(link->hazards.watch, row->bytes);
		return true;
	case EFFECT_DRAWN_SEQUENCES:
		return sequences_take_row(link, row);
	case EFFECT_PERMISSION:
		return signals_take_permission(link, entry->number, row);
	default:
		return probe_take_row(link, entry->number, row);
	}
}

static bool on_row(struct link *link, const struct message *message)
{
	const struct owed *entry = ledger_head(&link->ledger);

	if (!runs_statement(entry))
		return false;
	if (owed_takes_rows(entry))
		return message->type == MSG_DATA_ROW && take_own_row(link, entry, message);
	forward(link, message);
	if (link_request(link)->signals && message->type == MSG_DATA_ROW &&
	    is_forwarded(link, entry) && message_is_whole(message))
		signals_correct_row(link, message);
	return true;
}

static bool on_copy_in(struct link *link, const struct message *message, struct link_event *event)
{
	const struct owed *entry = ledger_head(&link->ledger);

	/* Behind an Execute that the lexer did not foresee, messages have been lost to the COPY. */
	if (!runs_statement(entry) || entry->route != ROUTE_CLIENT ||
	    (entry->kind == OWED_EXECUTE && ledger_depth(&link->ledger) > 1))
		return false;
	forward(link, message);
	request_set_state(link_request(link),
	                  entry->kind == OWED_EXECUTE ? REQUEST_COPYING : REQUEST_SENT_COPYING);
	if (is_forwarded(link, entry))
		event->kind = EVENT_COPY_IN;
	return true;
}

static bool on_ready(struct link *link, const struct message *message, struct link_event *event)
{
	const struct owed *head = ledger_head(&link->ledger);
	struct reader body = message_body(message);
	uint8_t status = read_u8(&body);

	if (!head || (head->kind != OWED_SYNC && head->kind != OWED_QUERY) || !reader_done(&body) ||
	    (status != TXN_IDLE && status != TXN_OPEN && status != TXN_FAILED))
		return false;

	bool for_client = head->route == ROUTE_CLIENT;
	if (is_forwarded(link, head))
		event->kind = EVENT_READY;
	complete(link);
	link->status = status;
	if (for_client)
		effect_request_ended(link);
	return true;
}

static void on_notice(struct link *link, const struct message *message)
{
	if (link_request(link)->signals && message_is_whole(message) &&
	    signals_take_notice(link, message))
		return;
	forward(link, message);
	if (link_facts(link)->stray_set_transaction && link->session &&
	    strcmp(error_field(message, 'C'), SQLSTATE_NO_TRANSACTION) == 0) {
		facts_note_stray_set_logged(link_facts(link));
		log_limited(LEVEL_WARNING,
		            "application \"%s\" sent SET TRANSACTION outside a transaction block, "
		            "where it has no effect; send it after BEGIN",
		            session_application_name(link->session));
	}
}

/*
 * Passes on a notification only if it is for this client. Until a backend has been scrubbed, it may
 * still be listening for its last client.
 */
static void on_notification(struct link *link, const struct message *message,
                            struct link_event *event)
{
	const struct owed *entry = ledger_head(&link->ledger);
	struct reader body = message_body(message);

	if (!link->session || link->mirror.last_session != link->session->id ||
	    (!link->pins && entry && entry->route == ROUTE_PRELUDE))
		return;
	*event = (struct link_event){ .kind = EVENT_NOTIFIED, .message = *message };
	if (read_u32(&body) != link->mirror.pid)
		return;

	/* A client knows its own notifications by the process id that it was given at login. */
	buf_clear(&link->scratch);
	buf_append_span(&link->scratch, span_head(message->bytes, MESSAGE_HEADER_LEN));
	write_u32(&link->scratch, link->session->pid);
	buf_append_span(&link->scratch, read_rest(&body));
	event->message.bytes = buf_span(&link->scratch);
}

static bool on_parameter_status(struct link *link, const struct message *message)
{
	enum {
		MAX_PARAMETERS = 128,
		MAX_PARAMETER_SIZE = 64 * 1024
	};
	struct reader body = message_body(message);
	struct span name = read_string(&body), value = read_string(&body);

	if (!reader_done(&body) || message->size > MAX_PARAMETER_SIZE ||
	    settings_count(link->mirror.reported) > MAX_PARAMETERS)
		return false;
	mirror_note_parameter_status(&link->mirror, name.data, value.data);
	return true;
}

/* Handles one reply. Like each handler, returns false if the reply is malformed or is not owed. */
static bool on_message(struct link *link, const struct message *message, struct link_event *event)
{
	switch (message->type) {
	case MSG_PARSE_COMPLETE:
		return on_completion(link, message, OWED_PARSE);
	case MSG_BIND_COMPLETE:
		return on_completion(link, message, OWED_BIND);
	case MSG_CLOSE_COMPLETE:
		return on_completion(link, message, OWED_CLOSE);
	case MSG_PARAMETER_DESCRIPTION:
		return on_parameter_description(link, message);
	case MSG_ROW_DESCRIPTION:
	case MSG_NO_DATA:
		return on_row_description(link, message);
	case MSG_COMMAND_COMPLETE:
	case MSG_EMPTY_QUERY:
	case MSG_PORTAL_SUSPENDED:
		return on_statement_end(link, message);
	case MSG_DATA_ROW:
	case MSG_COPY_OUT:
	case MSG_COPY_DATA:
	case MSG_COPY_DONE:
	case MSG_FUNCTION_RESULT:
		return on_row(link, message);
	case MSG_COPY_IN:
		return on_copy_in(link, message, event);
	case MSG_READY:
		return on_ready(link, message, event);
	case MSG_ERROR:
		return effect_of_error(link, message, event);
	case MSG_NOTICE:
		on_notice(link, message);
		return true;
	case MSG_NOTIFICATION:
		on_notification(link, message, event);
		return true;
	case MSG_PARAMETER_STATUS:
		return on_parameter_status(link, message);
	default:
		return false;
	}
}

static bool is_bulk(char type)
{
	return type == MSG_DATA_ROW || type == MSG_COPY_DATA;
}

/* Forwards a run of rows in one piece, since they need no inspection. Returns the run's length. */
static size_t forward_rows(struct link *link, struct span input)
{
	struct span rest = input;
	struct message message;

	while (message_peek(rest, &message) == FRAME_WHOLE && is_bulk(message.type))
		rest = span_after(rest, message.size);
	buf_append(link->to_client, input.data, input.len - rest.len);
	return input.len - rest.len;
}

static bool can_stream(const struct link *link, const struct message *message)
{
	const struct owed *entry = ledger_head(&link->ledger);

	if (message->type == MSG_ERROR)
		return message->size > 16 * STREAMED_SIZE && message->bytes.len > STREAMED_SIZE;
	return message->size > STREAMED_SIZE && !owed_takes_rows(entry) &&
	       (is_bulk(message->type) || message->type == MSG_FUNCTION_RESULT ||
	        message->type == MSG_NOTICE);
}

static size_t take_reply(struct link *link, struct span input, struct link_event *event)
{
	const struct owed *entry = ledger_head(&link->ledger);
	struct message message;

	if (link->reply_rest) {
		struct span part = span_head(input, link->reply_rest);

		if (link->reply_forwarded && link->session)
			buf_append_span(link->to_client, part);
		link->reply_rest -= part.len;
		return part.len;
	}

	enum framing framing = message_peek(input, &message);
	bool streams = framing == FRAME_PARTIAL && can_stream(link, &message);

	link->reply_wanted = message.size;
	if (framing == FRAME_WHOLE && is_bulk(message.type) && runs_statement(entry) &&
	    is_forwarded(link, entry) && !link_request(link)->signals)
		return forward_rows(link, input);
	if (framing == FRAME_NO_HEADER ||
	    (framing == FRAME_PARTIAL && !streams &&
	     (message.size <= GATHERED_SIZE || message.type == MSG_ERROR)))
		return 0;

	link->reply_rest = streams ? message.size - message.bytes.len : 0;
	link_route_reply(link, is_forwarded(link, entry));
	if ((framing != FRAME_WHOLE && !streams) || !on_message(link, &message, event)) {
		fail_for_bad_reply(link, &message);
		return 0;
	}
	return message.bytes.len;
}

size_t link_take_replies(struct link *link, struct span input, struct link_event *event)
{
	size_t taken = 0;

	event->kind = EVENT_NONE;
	/* After a fault, a ReadyForQuery would reach the client ahead of the error. */
	while (taken < input.len && event->kind == EVENT_NONE && !link->fault) {
		size_t len = take_reply(link, span_after(input, taken), event);

		if (len == 0)
			break;
		taken += len;
	}
	return taken;
}

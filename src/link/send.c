#include "link/send.h"

#define ASIDE_NAME OWN_NAME_PREFIX "aside"

struct owed *send_owe(struct link *link, enum owed_kind kind, enum route route)
{
	bool ends_request = kind == OWED_SYNC || kind == OWED_QUERY;

	if (link->stream != STREAM_SKIPPING || kind == OWED_SYNC)
		link->stream = ends_request ? STREAM_SYNCED : STREAM_UNFLUSHED;
	return ledger_add(&link->ledger, (struct owed){
						 .kind = kind,
						 .route = route,
						 .for_simple = link_request(link)->is_simple,
						 .undo_mark = undo_mark(&link->transaction->undo),
						 .unnamed = link->mirror.unnamed,
					 });
}

void send_rest(struct link *link, const struct client_message *message)
{
	request_stream(link_request(link), message->frame.size - message->frame.bytes.len);
}

struct owed *send_forward(struct link *link, const struct client_message *message,
                          enum owed_kind kind)
{
	buf_append_span(link->to_backend, message->frame.bytes);
	send_rest(link, message);
	return send_owe(link, kind, ROUTE_CLIENT);
}

static void write_statement(struct link *link, enum route route, const char *name, struct span sql)
{
	write_parse(link->to_backend, span_of(name), sql, NO_PARAMETER_TYPES);
	send_owe(link, OWED_PARSE, route);
	write_bind(link->to_backend, name, name, true);
	send_owe(link, OWED_BIND, route);
	write_execute(link->to_backend, name);
}

struct owed *send_statement(struct link *link, enum route route, struct span sql)
{
	mirror_note_own_statement(&link->mirror);
	write_statement(link, route, "", sql);
	return send_owe(link, OWED_EXECUTE, route);
}

struct owed *send_statement_aside(struct link *link, enum route route, struct span sql)
{
	/*
	 * The portal and the statement are closed first, since a failure skips any Close behind it.
	 */
	write_targeted(link->to_backend, MSG_CLOSE, 'P', span_of(ASIDE_NAME));
	send_owe(link, OWED_CLOSE, route);
	send_close(link, route, span_of(ASIDE_NAME));
	write_statement(link, route, ASIDE_NAME, sql);

	size_t depth = ledger_depth(&link->ledger);
	send_owe(link, OWED_EXECUTE, route);
	write_targeted(link->to_backend, MSG_CLOSE, 'P', span_of(ASIDE_NAME));
	send_owe(link, OWED_CLOSE, route);
	send_close(link, route, span_of(ASIDE_NAME));
	return ledger_head(&link->ledger) + depth;
}

void send_fresh_start(struct link *link)
{
	if (link_facts(link)->in_block || link_request(link)->progress == PROGRESS_BOUND)
		return;
	/* A COMMIT alone would do, but would put a warning in the server's log. */
	send_statement_aside(link, ROUTE_HELPER, span_of("BEGIN"));
	send_statement_aside(link, ROUTE_HELPER, span_of("COMMIT"));
}

struct owed *send_query(struct link *link, enum route route, const char *sql)
{
	mirror_forget_unnamed(&link->mirror);
	write_text_message(link->to_backend, MSG_QUERY, span_of(sql));
	return send_owe(link, OWED_QUERY, route);
}

void send_sync(struct link *link, enum route route)
{
	write_empty_message(link->to_backend, MSG_SYNC);
	send_owe(link, OWED_SYNC, route)->commits = !link_facts(link)->in_block;
}

struct owed *send_close(struct link *link, enum route route, struct span name)
{
	write_targeted(link->to_backend, MSG_CLOSE, 'S', name);
	return send_owe(link, OWED_CLOSE, route);
}

struct owed *send_failure(struct link *link, enum route route)
{
	/* The name is for whoever reads the server's log. */
	write_targeted(
		link->to_backend, MSG_DESCRIBE, 'S',
		span_of(OWN_NAME_PREFIX " the pooler is failing this transaction on purpose"));
	return send_owe(link, OWED_DESCRIBE, route);
}

/* Fails the client's request with the error in `link->refusal`. */
static void refuse(struct link *link)
{
	send_failure(link, ROUTE_HELPER)->effect = EFFECT_REFUSE;
	send_barrier(link);
}

void send_refusal(struct link *link, const struct error_fields *error)
{
	struct error_fields fields = *error;

	fields.severity = "ERROR";
	buf_clear(&link->refusal);
	write_report(&link->refusal, MSG_ERROR, &fields);
	refuse(link);
}

bool send_refusal_if_full(struct link *link, size_t statement_count, size_t bytes)
{
	buf_clear(&link->refusal);
	if (session_has_room(link->session, statement_count, bytes, &link->refusal))
		return false;
	refuse(link);
	return true;
}

void send_barrier(struct link *link)
{
	if (link_request(link)->state == REQUEST_OPEN)
		request_set_state(link_request(link), REQUEST_WAITING);
	send_flush(link);
}

void send_flush(struct link *link)
{
	if (link->stream == STREAM_UNFLUSHED && link_request(link)->rest == 0) {
		write_empty_message(link->to_backend, MSG_FLUSH);
		link->stream = STREAM_FLUSHED;
	}
}

void send_client_flush(struct link *link)
{
	write_empty_message(link->to_backend, MSG_FLUSH);
	if (link->stream == STREAM_UNFLUSHED)
		link->stream = STREAM_FLUSHED;
}

void send_barrier_after_copy(struct link *link)
{
	link->stream = STREAM_UNFLUSHED;
	send_barrier(link);
}

void send_note_skipping(struct link *link)
{
	link->stream = STREAM_SKIPPING;
}

void send_close_leftovers(struct link *link)
{
	send_close(link, ROUTE_HELPER, span_of(ASIDE_NAME));
}

void quote_constant(struct buf *out, const char *bytes)
{
	buf_append_text(out, "E'");
	for (const unsigned char *at = (const unsigned char *)bytes; *at; at++) {
		if (*at < ' ' || *at > '~' || *at == '\'' || *at == '\\')
			buf_printf(out, "\\%03o", *at);
		else
			buf_append_byte(out, (char)*at);
	}
	buf_append_byte(out, '\'');
}

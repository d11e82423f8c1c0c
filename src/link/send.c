#include "link/send.h"

#include <stdarg.h>
#include <stdio.h>

#define ASIDE_NAME OWN_NAME_PREFIX "aside"

struct owed *send_owe(struct link *link, enum owed_kind kind, enum route route)
{
	bool ends_request = kind == OWED_SYNC || kind == OWED_QUERY;

	link->unsynced = link->unflushed = !ends_request;
	return ledger_add(&link->ledger, (struct owed){
						 .kind = kind,
						 .route = route,
						 .for_simple = link->serving_simple,
						 .undo_mark = undo_mark(&link->undo),
						 .unnamed = link->mirror.unnamed,
					 });
}

void send_rest(struct link *link, const struct request *request)
{
	link->request_rest = request->message.size - request->message.bytes.len;
}

struct owed *send_forward(struct link *link, const struct request *request, enum owed_kind kind)
{
	buf_append_span(link->to_backend, request->message.bytes);
	send_rest(link, request);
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
	link->mirror.unnamed = 0;
	link->portal_is_own = true;
	write_statement(link, route, "", sql);
	return send_owe(link, OWED_EXECUTE, route);
}

struct owed *send_statement_aside(struct link *link, enum route route, struct span sql)
{
	/* Closed beforehand, since a failure would skip any Close that came after. */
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
	if (link->notes.in_block || link->client_bound)
		return;
	/* A COMMIT alone would do, but would put a warning in the server's log. */
	send_statement_aside(link, ROUTE_HELPER, span_of("BEGIN"));
	send_statement_aside(link, ROUTE_HELPER, span_of("COMMIT"));
}

struct owed *send_query(struct link *link, enum route route, const char *sql)
{
	link->mirror.unnamed = 0;
	write_text_message(link->to_backend, MSG_QUERY, span_of(sql));
	return send_owe(link, OWED_QUERY, route);
}

void send_sync(struct link *link, enum route route)
{
	write_empty_message(link->to_backend, MSG_SYNC);
	send_owe(link, OWED_SYNC, route)->commits = !link->notes.in_block;
	link->skipping = false;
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

void send_refusal(struct link *link)
{
	send_failure(link, ROUTE_HELPER)->effect = EFFECT_REFUSE;
	send_barrier(link);
}

void send_refusal_of(struct link *link, const struct error_fields *error)
{
	struct error_fields fields = *error;

	fields.severity = "ERROR";
	buf_clear(&link->refusal);
	write_report(&link->refusal, MSG_ERROR, &fields);
	send_refusal(link);
}

void send_barrier(struct link *link)
{
	link->barrier = true;
	link_flush(link);
}

void link_flush(struct link *link)
{
	if (link->unflushed && link->request_rest == 0) {
		write_empty_message(link->to_backend, MSG_FLUSH);
		link->unflushed = false;
	}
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

void link_fail(struct link *link, enum link_fault fault, const char *sqlstate, const char *format,
               ...)
{
	char message[1024];
	va_list args;

	if (fault <= link->fault)
		return;
	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	link->fault = fault;
	buf_clear(&link->fault_report);
	write_error(&link->fault_report, "FATAL", sqlstate, message);
}

void link_fail_unfit(struct link *link, const char *why)
{
	link->is_unfit = link->mirror.spent = true;
	link_fail(link, LINK_BACKEND_FAULT, SQLSTATE_CONNECTION_FAILURE, "%s", why);
}

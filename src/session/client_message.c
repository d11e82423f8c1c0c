#include "session/client_message.h"

/* The server's own cap on messages that carry no SQL and no data. */
enum {
	SMALL_MESSAGE_SIZE = 10000 + 1
};

static size_t size_limit(char type, const struct session_options *options)
{
	switch (type) {
	case MSG_QUERY:
	case MSG_PARSE:
	case MSG_BIND:
	case MSG_FUNCTION_CALL:
	case MSG_COPY_DATA:
		return options->max_message_size;
	case MSG_CLOSE:
	case MSG_DESCRIBE:
	case MSG_EXECUTE:
	case MSG_COPY_FAIL:
		return SMALL_MESSAGE_SIZE;
	case MSG_SYNC:
	case MSG_FLUSH:
	case MSG_TERMINATE:
	case MSG_COPY_DONE:
		return MESSAGE_HEADER_LEN;
	default:
		return 0;
	}
}

static void skip_formats(struct reader *body)
{
	read_bytes(body, (size_t)read_u16(body) * sizeof(uint16_t));
}

static void skip_values(struct reader *body)
{
	for (unsigned count = read_u16(body); count > 0 && !body->failed; count--)
		read_value(body);
}

/* The fields that the pooler needs even of a message that it streams. */
static void read_head(struct reader *body, struct request *request)
{
	switch (request->message.type) {
	case MSG_PARSE:
		request->name = read_string(body);
		break;
	case MSG_BIND:
		request->portal = read_string(body);
		request->name = read_string(body);
		request->arguments = body->rest;
		break;
	case MSG_FUNCTION_CALL:
		request->function = read_u32(body);
		request->arguments = body->rest;
		break;
	default:
		break;
	}
}

static void read_target(struct reader *body, struct request *request)
{
	uint8_t target = read_u8(body);

	request->of_portal = target == 'P';
	*(request->of_portal ? &request->portal : &request->name) = read_string(body);
	if (target != 'P' && target != 'S')
		reader_fail(body);
}

static void read_tail(struct reader *body, struct request *request)
{
	switch (request->message.type) {
	case MSG_QUERY:
		request->sql = read_string(body);
		break;
	case MSG_PARSE:
		request->sql = read_string(body);
		request->types = body->rest;
		read_bytes(body, (size_t)read_u16(body) * sizeof(uint32_t));
		break;
	case MSG_BIND:
		skip_formats(body);
		skip_values(body);
		skip_formats(body);
		break;
	case MSG_FUNCTION_CALL:
		skip_formats(body);
		skip_values(body);
		read_u16(body);
		break;
	case MSG_EXECUTE:
		request->portal = read_string(body);
		read_u32(body);
		break;
	case MSG_DESCRIBE:
	case MSG_CLOSE:
		read_target(body, request);
		break;
	case MSG_COPY_FAIL:
		read_string(body);
		break;
	default:
		read_rest(body);
		break;
	}
}

static enum request_status malformed(struct request *request, const char *flaw)
{
	request->flaw = flaw;
	return REQUEST_MALFORMED;
}

static bool can_stream(const struct message *message)
{
	bool has_sql = message->type == MSG_QUERY || message->type == MSG_PARSE;

	return message->bytes.len >= REQUEST_HEAD_SIZE &&
	       (!has_sql || message->size > REQUEST_SQL_SIZE);
}

enum request_status request_peek(struct span input, const struct session_options *options,
                                 struct request *request)
{
	const struct span none = span_of("");
	struct message *message = &request->message;

	*request = (struct request){ .name = none, .portal = none, .sql = none };

	enum framing framing = message_peek(input, message);
	size_t limit = size_limit(message->type, options);

	if (input.len > 0 && limit == 0)
		return malformed(request, "invalid frontend message type");
	if (framing == FRAME_NO_HEADER)
		return REQUEST_INCOMPLETE;
	if (framing == FRAME_INVALID || message->size > limit)
		return malformed(request, "invalid length of frontend message type");
	if (options->forbids_simple_queries && message->type == MSG_QUERY)
		return malformed(request, "disable_pqexec forbids frontend message type");
	if (framing == FRAME_PARTIAL && !can_stream(message))
		return REQUEST_INCOMPLETE;

	struct reader body = message_body(message);
	read_head(&body, request);
	if (framing == FRAME_WHOLE)
		read_tail(&body, request);
	else
		read_rest(&body);
	if (!reader_done(&body))
		return malformed(request, "invalid format of frontend message type");
	return REQUEST_READY;
}

bool request_parameter(struct span arguments, unsigned number, struct span *value)
{
	struct reader body = reader_of(arguments);

	skip_formats(&body);
	if (number == 0 || number > read_u16(&body))
		return false;
	while (number-- > 0)
		*value = read_value(&body);
	return !body.failed;
}

void request_write_flaw(const struct request *request, struct buf *out)
{
	char *message = xasprintf("%s %u", request->flaw, (unsigned char)request->message.type);

	write_error(out, "FATAL", SQLSTATE_PROTOCOL_VIOLATION, message);
	free(message);
}

void request_drop(struct session *session, const struct request *request)
{
	session->skip_bytes = (uint32_t)(request->message.size - request->message.bytes.len);
}

size_t request_drop_rest(struct session *session, struct span input)
{
	size_t len = span_head(input, session->skip_bytes).len;

	session->skip_bytes -= (uint32_t)len;
	return len;
}

bool request_skip(struct session *session, const struct request *request)
{
	bool last = request->message.type == MSG_SYNC ||
	            (session->skip == SKIP_REQUEST && request_is_simple(request));

	request_drop(session, request);
	session->skip = last ? SKIP_NOTHING : SKIP_TO_SYNC;
	return last;
}

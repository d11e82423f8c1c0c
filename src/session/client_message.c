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

/* Reads the fields that the pooler needs even of a message that it streams. */
static void read_head(struct reader *body, struct client_message *message)
{
	switch (message->frame.type) {
	case MSG_PARSE:
		message->name = read_string(body);
		break;
	case MSG_BIND:
		message->portal = read_string(body);
		message->name = read_string(body);
		message->arguments = body->rest;
		break;
	case MSG_FUNCTION_CALL:
		message->function = read_u32(body);
		message->arguments = body->rest;
		break;
	default:
		break;
	}
}

static void read_target(struct reader *body, struct client_message *message)
{
	uint8_t target = read_u8(body);

	message->of_portal = target == 'P';
	*(message->of_portal ? &message->portal : &message->name) = read_string(body);
	if (target != 'P' && target != 'S')
		reader_fail(body);
}

static void read_tail(struct reader *body, struct client_message *message)
{
	switch (message->frame.type) {
	case MSG_QUERY:
		message->sql = read_string(body);
		break;
	case MSG_PARSE:
		message->sql = read_string(body);
		message->types = body->rest;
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
		message->portal = read_string(body);
		read_u32(body);
		break;
	case MSG_DESCRIBE:
	case MSG_CLOSE:
		read_target(body, message);
		break;
	case MSG_COPY_FAIL:
		read_string(body);
		break;
	default:
		read_rest(body);
		break;
	}
}

static enum message_status malformed(struct client_message *message, const char *flaw)
{
	message->flaw = flaw;
	return MESSAGE_MALFORMED;
}

static bool can_stream(const struct message *frame)
{
	bool has_sql = frame->type == MSG_QUERY || frame->type == MSG_PARSE;

	return frame->bytes.len >= MESSAGE_HEAD_SIZE &&
	       (!has_sql || frame->size > MESSAGE_SQL_SIZE);
}

enum message_status client_message_parse(struct span input, const struct session_options *options,
                                         struct client_message *message)
{
	const struct span none = span_of("");
	struct message *frame = &message->frame;

	*message = (struct client_message){ .name = none, .portal = none, .sql = none };

	enum framing framing = message_peek(input, frame);
	size_t limit = size_limit(frame->type, options);

	if (input.len > 0 && limit == 0)
		return malformed(message, "invalid frontend message type");
	if (framing == FRAME_NO_HEADER)
		return MESSAGE_INCOMPLETE;
	if (framing == FRAME_INVALID || frame->size > limit)
		return malformed(message, "invalid length of frontend message type");
	if (options->forbids_simple_queries && frame->type == MSG_QUERY)
		return malformed(message, "disable_pqexec forbids frontend message type");
	if (framing == FRAME_PARTIAL && !can_stream(frame))
		return MESSAGE_INCOMPLETE;

	struct reader body = message_body(frame);
	read_head(&body, message);
	if (framing == FRAME_WHOLE)
		read_tail(&body, message);
	else
		read_rest(&body);
	if (!reader_done(&body))
		return malformed(message, "invalid format of frontend message type");
	return MESSAGE_READY;
}

bool bound_parameter(struct span arguments, unsigned number, struct span *value)
{
	struct reader body = reader_of(arguments);

	skip_formats(&body);
	if (number == 0 || number > read_u16(&body))
		return false;
	while (number-- > 0)
		*value = read_value(&body);
	return !body.failed;
}

void client_message_write_flaw(const struct client_message *message, struct buf *out)
{
	char *text = xasprintf("%s %u", message->flaw, (unsigned char)message->frame.type);

	write_error(out, "FATAL", SQLSTATE_PROTOCOL_VIOLATION, text);
	free(text);
}

void client_message_drop(struct session *session, const struct client_message *message)
{
	session_ignore_bytes(session, message->frame.size - message->frame.bytes.len);
}

bool client_message_skip(struct session *session, const struct client_message *message)
{
	bool last = message->frame.type == MSG_SYNC ||
	            (session->skip == SKIP_REQUEST && client_message_is_simple(message));

	client_message_drop(session, message);
	session_skip(session, last ? SKIP_NOTHING : SKIP_TO_SYNC);
	return last;
}

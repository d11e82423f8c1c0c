#include "wire/startup.h"

#include "wire/error.h"

enum {
	PROTOCOL_MAJOR = 3,
	PACKET_MIN = 8,
	CODE_CANCEL = 1234 << 16 | 5678,
	CODE_SSL = 1234 << 16 | 5679,
	CODE_GSSENC = 1234 << 16 | 5680,
};

static enum startup_kind malformed(struct startup_packet *packet, const char *cause)
{
	packet->sqlstate = SQLSTATE_PROTOCOL_VIOLATION;
	packet->cause = cause;
	return STARTUP_INVALID;
}

static enum startup_kind parse_cancel(struct reader *body, struct startup_packet *packet)
{
	packet->cancel_pid = read_u32(body);
	packet->cancel_key = read_rest(body);
	if (packet->cancel_key.len < CANCEL_KEY_MIN || packet->cancel_key.len > CANCEL_KEY_MAX)
		return malformed(packet, "invalid length of cancel request packet");
	return STARTUP_CANCEL;
}

static enum startup_kind parse_login(struct reader *body, uint32_t version,
                                     struct startup_packet *packet)
{
	if (version >> 16 != PROTOCOL_MAJOR) {
		packet->sqlstate = SQLSTATE_NOT_SUPPORTED;
		packet->cause = "unsupported frontend protocol: only version 3 is supported";
		packet->old_protocol = version >> 16 < PROTOCOL_MAJOR;
		return STARTUP_INVALID;
	}

	packet->minor_version = (uint16_t)version;
	packet->parameters = body->rest;
	while (read_string(body).len > 0)
		read_string(body);
	if (!reader_done(body))
		return malformed(
			packet,
			"invalid startup packet layout: expected pairs of name and value, then a terminator");
	return STARTUP_LOGIN;
}

enum startup_kind startup_parse(struct span input, struct startup_packet *packet)
{
	struct reader reader = reader_of(input);

	*packet = (struct startup_packet){ .size = read_u32(&reader) };
	if (reader.failed)
		return STARTUP_INCOMPLETE;
	if (packet->size < PACKET_MIN || packet->size > STARTUP_PACKET_MAX)
		return malformed(packet, "invalid length of startup packet");

	struct reader body = reader_of(read_bytes(&reader, packet->size - sizeof(uint32_t)));
	if (reader.failed)
		return STARTUP_INCOMPLETE;

	uint32_t code = read_u32(&body);
	if (code == CODE_CANCEL)
		return parse_cancel(&body, packet);
	if (code != CODE_SSL && code != CODE_GSSENC)
		return parse_login(&body, code, packet);
	if (!reader_done(&body))
		return malformed(packet, "invalid length of encryption request packet");
	return code == CODE_SSL ? STARTUP_SSL : STARTUP_GSSENC;
}

bool startup_next_parameter(struct span *parameters, struct startup_parameter *parameter)
{
	struct reader reader = reader_of(*parameters);

	parameter->name = read_string(&reader);
	parameter->value = read_string(&reader);
	*parameters = reader.rest;
	return !reader.failed;
}

bool startup_is_extension(struct span name)
{
	return span_starts_with(name, "_pq_.");
}

void write_negotiate_version(struct buf *out, const struct startup_packet *packet,
                             uint16_t newest_minor)
{
	struct startup_parameter parameter;
	bool too_new = packet->minor_version > newest_minor;
	uint32_t extensions = 0;

	for (struct span rest = packet->parameters; startup_next_parameter(&rest, &parameter);)
		extensions += startup_is_extension(parameter.name);
	if (!too_new && extensions == 0)
		return;

	size_t mark = message_begin(out, MSG_NEGOTIATE_VERSION);
	write_u16(out, PROTOCOL_MAJOR);
	write_u16(out, too_new ? newest_minor : packet->minor_version);
	write_u32(out, extensions);
	for (struct span rest = packet->parameters; startup_next_parameter(&rest, &parameter);) {
		if (startup_is_extension(parameter.name))
			write_string(out, parameter.name);
	}
	message_end(out, mark);
}

void write_startup(struct buf *out, const struct startup_parameter *parameters, size_t count)
{
	size_t mark = packet_begin(out);

	write_u32(out, PROTOCOL_MAJOR << 16);
	for (size_t i = 0; i < count; i++) {
		write_string(out, parameters[i].name);
		write_string(out, parameters[i].value);
	}
	buf_append_byte(out, '\0');
	message_end(out, mark);
}

void write_ssl_request(struct buf *out)
{
	size_t mark = packet_begin(out);

	write_u32(out, CODE_SSL);
	message_end(out, mark);
}

void write_cancel_request(struct buf *out, uint32_t pid, struct span key)
{
	size_t mark = packet_begin(out);

	write_u32(out, CODE_CANCEL);
	write_u32(out, pid);
	buf_append_span(out, key);
	message_end(out, mark);
}

void write_backend_key(struct buf *out, uint32_t pid, struct span key)
{
	size_t mark = message_begin(out, MSG_BACKEND_KEY);

	write_u32(out, pid);
	buf_append_span(out, key);
	message_end(out, mark);
}

void write_old_protocol_error(struct buf *out, const char *message)
{
	buf_printf(out, "%cFATAL:  %s\n", MSG_ERROR, message);
	buf_append_byte(out, '\0');
}

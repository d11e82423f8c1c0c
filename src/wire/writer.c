#include "wire/writer.h"

#include <arpa/inet.h>

size_t packet_begin(struct buf *out)
{
	size_t mark = buf_len(out);

	write_u32(out, 0);
	return mark;
}

size_t message_begin(struct buf *out, char type)
{
	buf_append_byte(out, type);
	return packet_begin(out);
}

void message_end(struct buf *out, size_t mark)
{
	uint32_t len = htonl((uint32_t)(buf_len(out) - mark));

	memcpy(out->data + out->start + mark, &len, sizeof(len));
}

void write_u16(struct buf *out, uint16_t value)
{
	value = htons(value);
	buf_append(out, &value, sizeof(value));
}

void write_u32(struct buf *out, uint32_t value)
{
	value = htonl(value);
	buf_append(out, &value, sizeof(value));
}

void write_string(struct buf *out, struct span text)
{
	buf_append_span(out, text);
	buf_append_byte(out, '\0');
}

void write_empty_message(struct buf *out, char type)
{
	const char message[] = { type, 0, 0, 0, 4 };

	buf_append(out, message, sizeof(message));
}

void write_text_message(struct buf *out, char type, struct span text)
{
	size_t mark = message_begin(out, type);

	write_string(out, text);
	message_end(out, mark);
}

void write_ready(struct buf *out, enum txn_status status)
{
	const char message[] = { MSG_READY, 0, 0, 0, 5, (char)status };

	buf_append(out, message, sizeof(message));
}

void write_parameter_status(struct buf *out, const char *name, const char *value)
{
	size_t mark = message_begin(out, MSG_PARAMETER_STATUS);

	write_string(out, span_of(name));
	write_string(out, span_of(value));
	message_end(out, mark);
}

void write_parse(struct buf *out, struct span name, struct span sql, struct span types)
{
	size_t mark = message_begin(out, MSG_PARSE);

	write_string(out, name);
	write_string(out, sql);
	buf_append_span(out, types);
	message_end(out, mark);
}

void write_bind(struct buf *out, const char *portal, const char *statement, bool binary_results)
{
	size_t mark = message_begin(out, MSG_BIND);

	write_string(out, span_of(portal));
	write_string(out, span_of(statement));
	write_u16(out, 0);
	write_u16(out, 0);
	write_u16(out, binary_results);
	if (binary_results)
		write_u16(out, 1);
	message_end(out, mark);
}

void write_execute(struct buf *out, const char *portal)
{
	size_t mark = message_begin(out, MSG_EXECUTE);

	write_string(out, span_of(portal));
	write_u32(out, 0);
	message_end(out, mark);
}

void write_targeted(struct buf *out, char type, char target, struct span name)
{
	size_t mark = message_begin(out, type);

	buf_append_byte(out, target);
	write_string(out, name);
	message_end(out, mark);
}

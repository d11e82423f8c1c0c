#include "wire/error.h"

const char *error_field(const struct message *report, char code)
{
	struct reader body = message_body(report);

	for (char found; (found = (char)read_u8(&body)) != 0;) {
		const char *value = read_string(&body).data;

		if (found == code)
			return value;
	}
	return "";
}

bool error_parse(const struct message *message, struct error_fields *fields)
{
	struct reader body = message_body(message);

	*fields = (struct error_fields){
		.severity = error_field(message, 'V'),
		.sqlstate = error_field(message, 'C'),
		.message = error_field(message, 'M'),
		.detail = error_field(message, 'D'),
		.hint = error_field(message, 'H'),
		.routine = error_field(message, 'R'),
	};
	if (!*fields->severity)
		fields->severity = error_field(message, 'S');
	while (read_u8(&body) != 0)
		read_string(&body);
	return reader_done(&body);
}

bool error_is_fatal(const struct error_fields *fields)
{
	return strcmp(fields->severity, "FATAL") == 0 || strcmp(fields->severity, "PANIC") == 0;
}

static void write_field(struct buf *out, char code, const char *value)
{
	if (!value || !*value)
		return;
	buf_append_byte(out, code);
	write_string(out, span_of(value));
}

void write_report(struct buf *out, char type, const struct error_fields *fields)
{
	size_t mark = message_begin(out, type);

	write_field(out, 'S', fields->severity);
	write_field(out, 'V', fields->severity);
	write_field(out, 'C', fields->sqlstate);
	write_field(out, 'M', fields->message);
	write_field(out, 'D', fields->detail);
	write_field(out, 'H', fields->hint);
	write_field(out, 'R', fields->routine);
	buf_append_byte(out, '\0');
	message_end(out, mark);
}

void write_error(struct buf *out, const char *severity, const char *sqlstate, const char *message)
{
	write_report(out, MSG_ERROR,
	             &(struct error_fields){
			     .severity = severity, .sqlstate = sqlstate, .message = message });
}

void write_report_with(struct buf *out, const struct message *report, char code, const char *value)
{
	struct reader body = message_body(report);
	size_t mark = message_begin(out, report->type);
	bool replaced = false;

	for (char found; (found = (char)read_u8(&body)) != 0;) {
		const char *old = read_string(&body).data;

		write_field(out, found, found == code ? value : old);
		replaced |= found == code;
	}
	if (!replaced)
		write_field(out, code, value);
	buf_append_byte(out, '\0');
	message_end(out, mark);
}

#include <stdio.h>

#include "rig.h"

static struct span gist(const struct message *message, bool is_request)
{
	struct reader body = message_body(message);
	char type = message->type;

	if (is_request && type == MSG_PARSE)
		read_string(&body);
	if (is_request)
		return type == MSG_PARSE || type == MSG_QUERY ? read_string(&body) : span_of("");
	if (type == MSG_ERROR)
		return span_of(error_field(message, 'C'));
	if (type == MSG_READY)
		return read_rest(&body);
	if (type == MSG_DATA_ROW && read_u16(&body))
		return span_head(read_value(&body), 16);
	if (type == MSG_PARAMETER_STATUS)
		read_string(&body);
	return type == MSG_COMMAND_COMPLETE || type == MSG_PARAMETER_STATUS ? read_string(&body)
	                                                                    : span_of("");
}

void summarize(struct buf *out, struct span messages, bool are_requests)
{
	for (struct message message; message_next(&messages, &message);) {
		struct span text = gist(&message, are_requests);

		buf_printf(out, "%s%c", buf_len(out) ? " " : "", message.type);
		if (text.len)
			buf_printf(out, "(%.*s)", (int)span_head(text, 80).len, text.data);
	}
}

void trace(const char *who, struct span messages, bool are_requests)
{
	static int wanted = -1;
	struct buf line = { 0 };

	if (wanted < 0)
		wanted = getenv("PGENCORE_TRACE") != NULL;
	if (!wanted || messages.len == 0)
		return;
	summarize(&line, messages, are_requests);
	fprintf(stderr, "%s %s\n", who, buf_string(&line));
	buf_release(&line);
}

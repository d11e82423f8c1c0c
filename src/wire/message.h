/* The framing of protocol 3: a type byte, a length that counts itself, and a body. */
#pragma once

#include "wire/reader.h"

enum {
	MESSAGE_HEADER_LEN = 5
};

enum request_type {
	MSG_BIND = 'B',
	MSG_CLOSE = 'C',
	MSG_DESCRIBE = 'D',
	MSG_EXECUTE = 'E',
	MSG_FUNCTION_CALL = 'F',
	MSG_FLUSH = 'H',
	MSG_PARSE = 'P',
	MSG_QUERY = 'Q',
	MSG_SYNC = 'S',
	MSG_TERMINATE = 'X',
	MSG_COPY_FAIL = 'f',
	MSG_PASSWORD = 'p',
};

/* Both clients and servers send these two messages. */
enum copy_type {
	MSG_COPY_DONE = 'c',
	MSG_COPY_DATA = 'd'
};

enum reply_type {
	MSG_PARSE_COMPLETE = '1',
	MSG_BIND_COMPLETE = '2',
	MSG_CLOSE_COMPLETE = '3',
	MSG_NOTIFICATION = 'A',
	MSG_COMMAND_COMPLETE = 'C',
	MSG_DATA_ROW = 'D',
	MSG_ERROR = 'E',
	MSG_COPY_IN = 'G',
	MSG_COPY_OUT = 'H',
	MSG_EMPTY_QUERY = 'I',
	MSG_BACKEND_KEY = 'K',
	MSG_NOTICE = 'N',
	MSG_AUTHENTICATION = 'R',
	MSG_PARAMETER_STATUS = 'S',
	MSG_ROW_DESCRIPTION = 'T',
	MSG_FUNCTION_RESULT = 'V',
	MSG_COPY_BOTH = 'W',
	MSG_READY = 'Z',
	MSG_NO_DATA = 'n',
	MSG_PORTAL_SUSPENDED = 's',
	MSG_PARAMETER_DESCRIPTION = 't',
	MSG_NEGOTIATE_VERSION = 'v',
};

/* What ReadyForQuery reports. */
enum txn_status {
	TXN_IDLE = 'I',
	TXN_OPEN = 'T',
	TXN_FAILED = 'E'
};

struct message {
	char type;
	size_t size;       /* as declared, with the header */
	struct span bytes; /* what has arrived of it, with the header */
};

enum framing {
	FRAME_NO_HEADER, /* fewer than five bytes */
	FRAME_INVALID,   /* the length is impossible */
	FRAME_PARTIAL,
	FRAME_WHOLE,
};

/* Looks at the message at the front of `input`. */
static inline enum framing message_peek(struct span input, struct message *message)
{
	struct reader reader = reader_of(input);
	char type = (char)read_u8(&reader);
	uint32_t len = read_u32(&reader);

	*message = (struct message){ type, (size_t)len + 1, span_head(input, (size_t)len + 1) };
	if (reader.failed)
		return FRAME_NO_HEADER;
	if (len < 4 || len > INT32_MAX)
		return FRAME_INVALID;
	return message->bytes.len == message->size ? FRAME_WHOLE : FRAME_PARTIAL;
}

/* Takes a whole message off the front of `input`, if there is one. */
static inline bool message_next(struct span *input, struct message *message)
{
	if (message_peek(*input, message) != FRAME_WHOLE)
		return false;
	*input = span_after(*input, message->size);
	return true;
}

static inline bool message_is_whole(const struct message *message)
{
	return message->bytes.len == message->size;
}

static inline struct reader message_body(const struct message *message)
{
	return reader_of(span_after(message->bytes, MESSAGE_HEADER_LEN));
}

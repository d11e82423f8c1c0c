/* One message from a client that has logged in, checked and taken apart. */
#pragma once

#include "session/session.h"

enum {
	/* Anything larger is streamed, once this much of it has come. */
	REQUEST_HEAD_SIZE = 64 * 1024,
	/* Except SQL text, which is gathered up to this size so that it can be lexed. */
	REQUEST_SQL_SIZE = 16 * 1024 * 1024,
};

struct request {
	struct message message;
	struct span name;   /* of a statement: Parse, Bind, and Describe or Close of one */
	struct span portal; /* Bind, Execute, and Describe or Close of one */
	struct span sql, types;
	struct span arguments; /* of a Bind or a FunctionCall, as far as they have come */
	uint32_t function;
	bool of_portal; /* Describe, Close */

	const char *flaw; /* why it is malformed */
};

enum request_status {
	REQUEST_READY,
	REQUEST_INCOMPLETE,
	REQUEST_MALFORMED
};

/* Looks at the front of `input`. A ready request that is not whole is to be streamed. */
enum request_status request_peek(struct span input, const struct session_options *options,
                                 struct request *request);

/* Parameter `number`, counted from 1, of a Bind's `arguments`. False if it is not there. */
bool request_parameter(struct span arguments, unsigned number, struct span *value);

/* Writes the FATAL error that a malformed request earns. */
void request_write_flaw(const struct request *request, struct buf *out);

/*
 * Ignores a request because of `session->skip`. True if it was the last one to ignore, so that a
 * ReadyForQuery is now due.
 */
bool request_skip(struct session *session, const struct request *request);
/* Ignores a request whose rest may still be to come. */
void request_drop(struct session *session, const struct request *request);
/* How much of `input` is the rest of an ignored request. */
size_t request_drop_rest(struct session *session, struct span input);

static inline bool request_is_copy(const struct request *request)
{
	char type = request->message.type;

	return type == MSG_COPY_DATA || type == MSG_COPY_DONE || type == MSG_COPY_FAIL;
}

/* Whether the server answers it with a ReadyForQuery of its own. */
static inline bool request_is_simple(const struct request *request)
{
	return request->message.type == MSG_QUERY || request->message.type == MSG_FUNCTION_CALL;
}

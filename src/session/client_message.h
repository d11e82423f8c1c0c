/* Checks one message from a client that has logged in, and takes it apart. */
#pragma once

#include "session/session.h"

enum {
	/* A larger message is streamed to the backend, once this much of it has come. */
	MESSAGE_HEAD_SIZE = 64 * 1024,
	/* A message with SQL text is gathered up to this size instead, so that it can be lexed. */
	MESSAGE_SQL_SIZE = 16 * 1024 * 1024,
};

struct client_message {
	struct message frame;
	struct span name;   /* of a statement: Parse, Bind, and Describe or Close of one */
	struct span portal; /* Bind, Execute, and Describe or Close of one */
	struct span sql, types;
	struct span arguments; /* of a Bind or a FunctionCall, as far as they have come */
	uint32_t function;
	bool of_portal; /* a Describe or Close is of a portal, and not of a statement */

	const char *flaw; /* why the message is malformed, if it is */

	/* The facts of the message's SQL, which message_queue.h adds if the message is whole. */
	struct statement *statement;     /* of a Parse */
	const struct lexed_query *query; /* of a Query */
};

enum message_status {
	MESSAGE_READY,
	MESSAGE_INCOMPLETE,
	MESSAGE_MALFORMED
};

/*
 * Parses the message at the front of `input`. A message that is MESSAGE_READY but not whole is to
 * be streamed.
 */
enum message_status client_message_parse(struct span input, const struct session_options *options,
                                         struct client_message *message);

/*
 * Finds parameter `number`, counted from 1, in a Bind's `arguments`. Returns false if there is no
 * such parameter.
 */
bool bound_parameter(struct span arguments, unsigned number, struct span *value);

/* Writes the FATAL error for a malformed message. */
void client_message_write_flaw(const struct client_message *message, struct buf *out);

/*
 * Ignores a message because of `session->skip`. Returns true if it was the last message to ignore,
 * so that a ReadyForQuery is now due.
 */
bool client_message_skip(struct session *session, const struct client_message *message);
/* Ignores a message, with any part of it that is still to come. */
void client_message_drop(struct session *session, const struct client_message *message);

static inline bool client_message_is_copy(const struct client_message *message)
{
	char type = message->frame.type;

	return type == MSG_COPY_DATA || type == MSG_COPY_DONE || type == MSG_COPY_FAIL;
}

/* Whether the server answers the message with a ReadyForQuery of its own. */
static inline bool client_message_is_simple(const struct client_message *message)
{
	return message->frame.type == MSG_QUERY || message->frame.type == MSG_FUNCTION_CALL;
}

#include "session/message_queue.h"

enum {
	MAX_KEPT_STATEMENTS = 1024,
	IDLE_CAPACITY = 4096
};

static struct client_message *message_at(const struct message_queue *queue, size_t index)
{
	return (struct client_message *)(queue->messages.data + queue->messages.start) + index;
}

static size_t count_messages(const struct message_queue *queue)
{
	return buf_len(&queue->messages) / sizeof(struct client_message);
}

/* The old bytes may have been freed, so their addresses are used only as numbers. */
static void move_span(struct span *span, uintptr_t from, const char *to)
{
	if (span->len > 0)
		span->data = to + ((uintptr_t)span->data - from);
	else if (span->data)
		span->data = "";
}

void queue_offer(struct message_queue *queue, struct span input)
{
	uintptr_t from = (uintptr_t)queue->input.data;

	for (size_t i = 0; from != (uintptr_t)input.data && i < count_messages(queue); i++) {
		struct client_message *message = message_at(queue, i);
		struct span *spans[] = {
			&message->frame.bytes, &message->name,  &message->portal,
			&message->sql,         &message->types, &message->arguments
		};

		for (size_t k = 0; k < COUNT_OF(spans); k++)
			move_span(spans[k], from, input.data);
	}
	queue->input = input;
}

static void empty(struct buf *buf)
{
	if (buf->capacity > IDLE_CAPACITY)
		buf_release(buf);
	buf_clear(buf);
}

void queue_clear(struct message_queue *queue)
{
	for (size_t i = 0; i < count_messages(queue); i++)
		statement_release(message_at(queue, i)->statement);
	empty(&queue->messages);
	empty(&queue->query.statements);
	queue->parsed_len = 0;
	queue->input = span_of("");
}

void queue_free(struct message_queue *queue)
{
	queue_clear(queue);
	buf_release(&queue->messages);
	buf_release(&queue->query.statements);
}

static void lex_query(struct lexed_query *query, struct span sql, struct sql_dialect dialect)
{
	buf_clear(&query->statements);
	query->rest = (struct sql_scanner){ .text = sql, .dialect = dialect };
	for (size_t count = 0; count < MAX_KEPT_STATEMENTS; count++) {
		struct sql_statement *facts =
			(struct sql_statement *)buf_reserve(&query->statements, sizeof(*facts));

		query->is_complete = !sql_next_statement(&query->rest, facts);
		if (query->is_complete)
			return;
		buf_commit(&query->statements, sizeof(*facts));
	}
}

enum message_status queue_peek(struct message_queue *queue, size_t index,
                               const struct session *session, struct client_message **message)
{
	if (index < count_messages(queue)) {
		*message = message_at(queue, index);
		return MESSAGE_READY;
	}

	struct client_message *next =
		(struct client_message *)buf_reserve(&queue->messages, sizeof(*next));
	enum message_status status = client_message_parse(
		span_after(queue->input, queue->parsed_len), session->options, next);

	if (status != MESSAGE_READY || !message_is_whole(&next->frame)) {
		queue->partial = *next;
		*message = &queue->partial;
		return status;
	}
	if (next->frame.type == MSG_PARSE) {
		next->statement = statement_new(next->sql, next->types, session->dialect);
	} else if (next->frame.type == MSG_QUERY) {
		lex_query(&queue->query, next->sql, session->dialect);
		next->query = &queue->query;
	}
	buf_commit(&queue->messages, sizeof(*next));
	queue->parsed_len += next->frame.size;
	*message = next;
	return MESSAGE_READY;
}

void queue_take(struct message_queue *queue)
{
	if (!queue_has_looked(queue)) {
		queue_take_bytes(queue, queue->partial.frame.bytes.len);
		return;
	}

	const struct client_message *first = message_at(queue, 0);
	statement_release(first->statement);
	queue->parsed_len -= first->frame.size;
	queue->input = span_after(queue->input, first->frame.size);
	buf_consume(&queue->messages, sizeof(*first));
}

struct span queue_take_bytes(struct message_queue *queue, size_t len)
{
	struct span bytes = span_head(queue->input, len);

	queue->input = span_after(queue->input, len);
	return bytes;
}

void queue_drop_ignored(struct message_queue *queue, struct session *session)
{
	size_t rest = session->skip_bytes;

	if (rest)
		session_ignore_bytes(session, rest - queue_take_bytes(queue, rest).len);
}

const struct sql_statement *query_walk_next(struct query_walk *walk)
{
	const struct lexed_query *query = walk->message->query;
	size_t kept = query ? buf_len(&query->statements) / sizeof(struct sql_statement) : 0;
	size_t index = walk->index++;

	if (index < kept)
		return (const struct sql_statement *)query->statements.data + index;
	if (!query || query->is_complete)
		return NULL;
	if (index == kept)
		walk->rest = query->rest;
	walk->rest.text = walk->message->sql;
	return sql_next_statement(&walk->rest, &walk->lexed) ? &walk->lexed : NULL;
}

uint32_t queue_first_flags(struct message_queue *queue, const struct session *session)
{
	struct client_message *message;
	struct query_walk walk;
	uint32_t flags = 0;

	if (queue_peek(queue, 0, session, &message) != MESSAGE_READY)
		return 0;
	if (message->frame.type == MSG_BIND) {
		const struct binding *binding = names_find(&session->names, message->name);

		return binding ? binding->statement->facts.flags : 0;
	}
	if (message->statement)
		return message->statement->facts.flags;
	query_walk_start(&walk, message);
	for (const struct sql_statement *facts; (facts = query_walk_next(&walk));)
		flags |= facts->flags;
	return flags;
}

/*
 * The client's messages that have come and have not been taken yet. Each is taken apart and lexed
 * once, when somebody first looks at it, and keeps its facts for whoever looks next: the answers
 * that need no backend, the lanes, the choice of a backend, and the link, which may have to wait
 * and try the same message again.
 *
 * The queue does not own the bytes, and they may move between one offer and the next. Zeroed, it is
 * empty.
 */
#pragma once

#include "session/client_message.h"

/*
 * The facts of a Query's statements. Statements past the first thousand or so are not kept, and are
 * lexed again on each walk.
 */
struct lexed_query {
	struct buf statements;
	struct sql_scanner rest;
	bool is_complete; /* `statements` has all of them, so `rest` has none */
};

struct message_queue {
	struct span input;             /* from the first message that has not been taken */
	struct buf messages;           /* the whole messages parsed from the front of `input` */
	size_t parsed_len;             /* the bytes of `input` that `messages` covers */
	struct client_message partial; /* the message behind them, if that is not whole */
	struct lexed_query query;      /* a Query ends its request, so only one is ever looked at */
};

/*
 * Gives the queue its bytes. `input` starts with the bytes that were left at the last offer, and
 * may have more behind them.
 */
void queue_offer(struct message_queue *queue, struct span input);
/* Forgets the parsed messages, so that the next offer may be of other bytes. */
void queue_clear(struct message_queue *queue);
void queue_free(struct message_queue *queue);

/*
 * Looks at message `index`, counted from 0. The messages ahead of it must have been looked at, must
 * be whole, and must not include a Query. `*message` is set for any status, and lasts until the
 * next call.
 */
enum message_status queue_peek(struct message_queue *queue, size_t index,
                               const struct session *session, struct client_message **message);
/* Returns the flags of the first message's SQL, or of the statement that it binds. */
uint32_t queue_first_flags(struct message_queue *queue, const struct session *session);
/* Takes the first message, which has been looked at, as far as it has come. */
void queue_take(struct message_queue *queue);
/* Takes up to `len` bytes that nobody has looked at, such as the rest of a streamed message. */
struct span queue_take_bytes(struct message_queue *queue, size_t len);
/* Takes what has come of a message that is being ignored. */
void queue_drop_ignored(struct message_queue *queue, struct session *session);

/* Whether the queue holds a whole message that has been parsed. */
static inline bool queue_has_looked(const struct message_queue *queue)
{
	return queue->parsed_len > 0;
}

/* Steps through the statements of a Query. */
struct query_walk {
	const struct client_message *message;
	size_t index;
	struct sql_scanner rest;
	struct sql_statement lexed;
};

static inline void query_walk_start(struct query_walk *walk, const struct client_message *message)
{
	walk->message = message;
	walk->index = 0;
}

/*
 * Returns the facts of the next statement, which last until the next call. Returns NULL at the end,
 * and at once for a Query that is not whole.
 */
const struct sql_statement *query_walk_next(struct query_walk *walk);

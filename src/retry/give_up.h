/* The reasons for not retrying a transaction after a conflict, and how they are reported. */
#pragma once

#include "config/config.h"
#include "forward/replies.h"

enum give_up {
	GIVE_UP_NONE,
	GIVE_UP_SEEN,
	GIVE_UP_DIVERGED,
	GIVE_UP_FUTILE,
	GIVE_UP_COMMITTED,
	GIVE_UP_SEEN_WITH_COMMIT,
	GIVE_UP_OUTSIDE_BLOCK,
	GIVE_UP_SAVEPOINT,
	GIVE_UP_SIDE_EFFECT,
	GIVE_UP_CURRVAL,
	GIVE_UP_HOLDS,
	GIVE_UP_FOREIGN_TABLES,
	GIVE_UP_UNSURE,
	GIVE_UP_TOO_LARGE,
	GIVE_UP_ATTEMPTS,
	GIVE_UP_TIMEOUT,
	GIVE_UP_CANCELED,
	GIVE_UP_REASONS,
};

/* Returns the reason's one-word name, for statistics. */
const char *give_up_name(enum give_up reason);
/* Copies `error`, adding the reason to its hint. */
void give_up_write_error(struct buf *out, const struct message *error, enum give_up reason);

/* Whether the error is a serialization failure or a deadlock. */
bool verdict_is_conflict(const struct error_fields *error);

/* Returns the transaction's retry level: pgencore.retry if it is set, or else `configured`. */
enum retry_level verdict_level(const struct link *link, enum retry_level configured);

/* Whether replies that were delivered told the client anything that depends on data. */
bool verdict_saw_data(struct span delivered);

/* Returns why the statements that the transaction has sent rule out a replay, or GIVE_UP_NONE. */
enum give_up verdict_of_transaction(const struct link *link, bool saw_data);

/* Whether a foreign server may have committed before the error was raised. */
bool verdict_may_follow_remote_commit(const struct link_event *event);

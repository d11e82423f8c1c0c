/* The reasons for not retrying a transaction after a conflict, and how they are reported. */
#pragma once

#include "wire/error.h"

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

/* The rules that decide whether a failed transaction may be replayed. */
#pragma once

#include "config/config.h"
#include "forward/replies.h"
#include "retry/give_up.h"

/* Whether the error is a serialization failure or a deadlock. */
bool eligibility_is_conflict(const struct error_fields *error);

/* Returns the transaction's retry level: pgencore.retry if it is set, or else `configured`. */
enum retry_level eligibility_level(const struct link *link, enum retry_level configured);

/* Whether replies that were delivered told the client anything that depends on data. */
bool eligibility_saw_data(struct span delivered);

/* Returns why the statements that the transaction has sent rule out a replay, or GIVE_UP_NONE. */
enum give_up eligibility_check_transaction(const struct link *link, bool saw_data);

/* Whether a foreign server may have committed before the error was raised. */
bool eligibility_may_follow_remote_commit(const struct link_event *event);

#include "retry/eligibility.h"

#include <strings.h>

bool eligibility_is_conflict(const struct error_fields *error)
{
	return strcmp(error->sqlstate, SQLSTATE_SERIALIZATION_FAILURE) == 0 ||
	       strcmp(error->sqlstate, SQLSTATE_DEADLOCK) == 0;
}

enum retry_level eligibility_level(const struct link *link, enum retry_level configured)
{
	const char *level = *link_facts(link)->retry_level
	                            ? link_facts(link)->retry_level
	                            : settings_get(link->session->settings, "pgencore.retry");

	if (!level || !*level || strcmp(level, SETTING_WAS_RESET) == 0)
		return configured;
	if (strcasecmp(level, "verified") == 0)
		return RETRY_VERIFIED;
	return strcasecmp(level, "unseen") == 0 ? RETRY_UNSEEN : RETRY_OFF;
}

static bool tag_is_fixed(const struct message *message)
{
	struct reader body = message_body(message);
	struct span tag = read_string(&body);

	return span_is(tag, "BEGIN") || span_is(tag, "START TRANSACTION") || span_is(tag, "SET") ||
	       span_is(tag, "RESET") || span_is(tag, "SAVEPOINT") || span_is(tag, "RELEASE");
}

bool eligibility_saw_data(struct span delivered)
{
	for (struct message message; message_next(&delivered, &message);) {
		switch (message.type) {
		case MSG_PARSE_COMPLETE:
		case MSG_BIND_COMPLETE:
		case MSG_CLOSE_COMPLETE:
		case MSG_PARAMETER_DESCRIPTION:
		case MSG_ROW_DESCRIPTION:
		case MSG_NO_DATA:
		case MSG_EMPTY_QUERY:
		case MSG_COPY_IN:
		case MSG_READY:
			break;
		default:
			if (message.type != MSG_COMMAND_COMPLETE || !tag_is_fixed(&message))
				return true;
		}
	}
	return false;
}

enum give_up eligibility_check_transaction(const struct link *link, bool saw_data)
{
	const struct transaction_facts *ran = link_facts(link);
	bool moves_cursor = (ran->flags & (SQL_MOVES_CURSOR | SQL_CALLS | SQL_OPAQUE)) ||
	                    ran->runs_named_portal;

	if (ran->ran_past_end)
		return GIVE_UP_COMMITTED;
	if (ran->flags & SQL_UNSURE)
		return GIVE_UP_UNSURE;
	if (ran->may_self_commit)
		return GIVE_UP_OUTSIDE_BLOCK;
	if (buf_len(&link->transaction->savepoints))
		return GIVE_UP_SAVEPOINT;
	if (ran->outlives_rollback || (ran->flags & SQL_LOADS) ||
	    (moves_cursor && ((link->pins | link->unprobed_pins) & PIN_BIT(PIN_HELD_CURSOR))))
		return GIVE_UP_SIDE_EFFECT;
	if (ran->flags & SQL_COMPUTED)
		return GIVE_UP_UNSURE;
	if (ran->early_currval)
		return GIVE_UP_CURRVAL;
	if ((ran->flags & SQL_HOLDS) && saw_data)
		return GIVE_UP_HOLDS;
	return GIVE_UP_NONE;
}

bool eligibility_may_follow_remote_commit(const struct link_event *event)
{
	/* These server routines raise errors while a statement runs, before any commit starts. */
	static const char *const early[] = {
		"DeadLockReport",   "ExecCheckTupleVisible", "ExecDelete", "ExecLockRows",
		"ExecMergeMatched", "ExecOnConflictUpdate",  "ExecUpdate", "GetTupleForTrigger",
	};

	for (size_t i = 0; event->at_commit && i < COUNT_OF(early); i++) {
		if (strcmp(event->error.routine, early[i]) == 0)
			return false;
	}
	return event->at_commit;
}

#include "retry/give_up.h"

static const struct {
	const char *name, *why;
} reasons[GIVE_UP_REASONS] = {
	[GIVE_UP_NONE] = { "none", "" },
	[GIVE_UP_SEEN] = { "seen", "the client had seen results, and retry is set to unseen" },
	[GIVE_UP_DIVERGED] = { "diverged",
	                       "a second run gave other results than the client had seen" },
	[GIVE_UP_FUTILE] = { "futile",
	                     "second runs of this transaction keep giving other results" },
	[GIVE_UP_COMMITTED] = { "committed", "the request goes on past the end of a transaction" },
	[GIVE_UP_SEEN_WITH_COMMIT] = { "seen_with_commit",
	                               "the client had seen results of the message that commits" },
	[GIVE_UP_OUTSIDE_BLOCK] = { "outside_block",
	                            "outside a transaction block, only data statements "
	                            "are retried" },
	[GIVE_UP_SAVEPOINT] = { "savepoint", "a savepoint was open" },
	[GIVE_UP_SIDE_EFFECT] = { "side_effect",
	                          "it may have had an effect that a rollback leaves" },
	[GIVE_UP_CURRVAL] = { "currval", "it read currval or lastval before calling nextval" },
	[GIVE_UP_HOLDS] = { "holds",
	                    "the client had been told that it holds a lock or a snapshot" },
	[GIVE_UP_FOREIGN_TABLES] = { "foreign_tables", "it failed at commit, and a foreign server "
	                                               "may have committed" },
	[GIVE_UP_UNSURE] = { "unsure", "it runs something that the pooler cannot read" },
	[GIVE_UP_TOO_LARGE] = { "too_large", "it is larger than retry_max_bytes" },
	[GIVE_UP_ATTEMPTS] = { "attempts", "retry_max_attempts was reached" },
	[GIVE_UP_TIMEOUT] = { "timeout", "retry_timeout or statement_timeout was reached" },
	[GIVE_UP_CANCELED] = { "canceled", "it was canceled" },
};

const char *give_up_name(enum give_up reason)
{
	return reasons[reason].name;
}

void give_up_write_error(struct buf *out, const struct message *error, enum give_up reason)
{
	const char *hint = error_field(error, 'H');
	char *text = xasprintf("%s%spgencore gave up on retrying this transaction: %s.", hint,
	                       *hint ? " " : "", reasons[reason].why);

	write_report_with(out, error, 'H', text);
	free(text);
}

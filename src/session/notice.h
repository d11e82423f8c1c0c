/*
 * Notices what a client's statement may do: what the next probe must ask, whether it may pin, and
 * what it means for a retry. Internal to session/.
 */
#pragma once

#include "session/link.h"

/* The context for notice_mention(). */
struct noticing {
	struct link *link;
	struct span arguments; /* of the Bind; empty for a Query */
};

sql_mention_fn notice_mention;

static inline bool notice_wants_mentions(const struct link *link, uint32_t flags)
{
	return (flags & (SQL_CALLS_UNKNOWN | SQL_SETS | SQL_OPAQUE)) ||
	       ((flags & SQL_CALLS) && *link->options->denied_functions);
}

/* A routine may take the name of the setting that it changes as an argument. */
void notice_guess_arguments(struct link *link, struct span arguments);

/* For a statement whose mentions have been through notice_mention(). */
void notice_facts(struct link *link, const struct sql_statement *facts, struct span sql,
                  struct sql_dialect dialect);
/* Both, for a prepared statement. */
void notice_prepared(struct link *link, const struct statement *statement, struct span arguments);
/* For a statement that is now being run, in order. */
void notice_run(struct link *link, const struct sql_statement *facts);

/* Whether a statement with these flags may run. If not, the request has been refused. */
bool notice_admits_pin(struct link *link, uint32_t flags);
/* Counts the backend against max_pinned_backends, or stops counting it. False past the limit. */
bool notice_count_pinned(struct link *link, bool pinned);

/* The server has reported a change that outlasted the transaction. */
void notice_reported(struct link *link, const char *name);

void asks_clear(struct asks *asks);

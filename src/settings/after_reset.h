/*
 * Sets the client's start-up values again right behind a RESET. RESET takes a backend to its own
 * defaults, where a direct connection would go back to those values.
 */
#pragma once

#include "link/link.h"

typedef void follow_up_fn(void *context, struct span sql);

/* Calls `emit` with each statement that must follow the one with these facts in `sql`. */
void reset_follow_up(const struct link *link, const struct sql_statement *facts, struct span sql,
                     follow_up_fn *emit, void *context);

/* Whether reset_follow_up() may have anything to emit for the statement. */
static inline bool reset_may_need_follow_up(const struct link *link,
                                            const struct sql_statement *facts)
{
	/* What follows a DO block runs only after all of it, which would be too late. */
	bool resets_by_name =
		(facts->flags & (SQL_SETS | SQL_OPAQUE)) == SQL_SETS && link_facts(link)->resets;

	return (resets_by_name || facts->kind == SQL_RESET_ALL || facts->kind == SQL_EXECUTE) &&
	       link->session->startup;
}

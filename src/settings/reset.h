/*
 * RESET takes a backend to its own defaults, where a direct connection would go back to the
 * client's start-up values. So those are set again right behind it. Internal to session/.
 */
#pragma once

#include "link/link.h"

typedef void follow_up_fn(void *context, struct span sql);

/* Calls `emit` with each statement that must follow the one with these facts in `sql`. */
void reset_follow_up(const struct link *link, const struct sql_statement *facts, struct span sql,
                     follow_up_fn *emit, void *context);

static inline bool reset_may_need_follow_up(const struct link *link,
                                            const struct sql_statement *facts)
{
	/* What follows a DO block runs only after all of it, which would be too late. */
	bool resets_by_name =
		(facts->flags & (SQL_SETS | SQL_OPAQUE)) == SQL_SETS && link_facts(link)->resets;

	return (resets_by_name || facts->kind == SQL_RESET_ALL || facts->kind == SQL_EXECUTE) &&
	       link->session->startup;
}

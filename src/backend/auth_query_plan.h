/* Where, as whom and with what query the secrets of a database's users are looked up. */
#pragma once

#include "config/config.h"

/* The strings point into the configuration, or at the database name that the caller passed. */
struct auth_query_plan {
	const char *database; /* the database in which the query runs */
	const char *user, *query;
};

/* Fills in `plan` for `database`. Returns false if its users are not looked up. */
bool auth_query_plan(const struct config *config, const char *database,
                     struct auth_query_plan *plan);

/* Where, as whom and with what query the secrets of a database's users are looked up. */
#pragma once

#include "config/config.h"

/* The strings point into the configuration, or at the name that was given. */
struct lookup_plan {
	const char *database; /* in which the query runs */
	const char *user, *query;
};

/* False if the users of `database` are not looked up. */
bool lookup_plan(const struct config *config, const char *database, struct lookup_plan *plan);

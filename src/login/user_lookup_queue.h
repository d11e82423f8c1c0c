/*
 * The connections behind lookup.h: one for each database and auth_user, with a queue of questions.
 * They all live on worker 0, where every function but lookup_plan() is called.
 */
#pragma once

#include "base/list.h"
#include "login/user_lookup.h"

/* It points into the configuration, or at the name that was given. */
struct lookup_plan {
	const char *database; /* in which the query runs */
	const char *user, *query;
};

/* False if the users of `database` are not looked up. */
bool lookup_plan(const struct config *config, const char *database, struct lookup_plan *plan);

struct question {
	char *user;
	atomic_bool is_abandoned;
	void (*answer)(struct question *question, const struct lookup_result *result);

	/* Private. */
	struct list queue;
	char *query;
};

/* Calls `answer` once, perhaps inside this call. */
void sources_ask(const char *database, struct question *question);
void sources_tick(void);
void sources_stop(void);

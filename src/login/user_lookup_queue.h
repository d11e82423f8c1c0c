/*
 * The connections behind lookup.h: one for each database and auth_user, with a queue of questions.
 * They all live on worker 0, where every function is called.
 */
#pragma once

#include "base/list.h"
#include "backend/auth_query.h"
#include "login/user_lookup.h"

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

/*
 * Runs the look-ups of user_lookup.h, with one connection and one queue for each database and
 * auth_user. The queues live on worker 0, and every function must be called there.
 */
#pragma once

#include "base/list.h"
#include "login/user_lookup.h"

struct lookup_request {
	char *user;
	/* Set by the requester's worker, so that the query is skipped. */
	atomic_bool is_abandoned;
	void (*answer)(struct lookup_request *request, const struct user_lookup_result *result);

	/* Private to user_lookup_queue.c. */
	struct list queue;
	char *query;
};

/* Queues a request. Its `answer` is called once, possibly inside this call. */
void user_lookup_queue_add(const char *database, struct lookup_request *request);
/* Closes the connections that have been idle too long, or that must leave their database. */
void user_lookup_queues_tick(void);
/* Fails every queued request, closes the connections and refuses further requests. */
void user_lookup_queues_stop(void);

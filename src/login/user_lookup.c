#include "login/user_lookup.h"

#include "backend/auth_query_plan.h"
#include "login/user_lookup_queue.h"
#include "loop/worker.h"

struct user_lookup {
	struct lookup_request request;
	struct mail mail;
	struct worker *requester;
	char *database;
	/* Only the `requester` worker may touch `done` and `owner`. */
	void (*done)(void *owner, const struct user_lookup_result *result);
	void *owner;

	struct secret *secret;
	char *error;
};

bool user_lookup_applies(const struct config *config, const char *database)
{
	struct auth_query_plan plan;

	return auth_query_plan(config, database, &plan);
}

static void on_returned(struct mail *mail)
{
	struct user_lookup *lookup = CONTAINER_OF(mail, struct user_lookup, mail);

	if (lookup->done)
		lookup->done(lookup->owner,
		             &(struct user_lookup_result){ lookup->secret, lookup->error });
	secret_unref(lookup->secret);
	free(lookup->error);
	free(lookup->database);
	free(lookup->request.user);
	free(lookup);
}

static void on_answered(struct lookup_request *request, const struct user_lookup_result *result)
{
	struct user_lookup *lookup = CONTAINER_OF(request, struct user_lookup, request);

	lookup->secret = secret_ref(result->secret);
	lookup->error = result->error ? xstrdup(result->error) : NULL;
	worker_post(lookup->requester, &lookup->mail, on_returned);
}

static void on_arrived(struct mail *mail)
{
	struct user_lookup *lookup = CONTAINER_OF(mail, struct user_lookup, mail);

	user_lookup_queue_add(lookup->database, &lookup->request);
}

struct user_lookup *
user_lookup_start(const char *database, const char *user,
                  void (*done)(void *owner, const struct user_lookup_result *result), void *owner)
{
	struct user_lookup *lookup = xcalloc(1, sizeof(*lookup));

	lookup->request.user = xstrdup(user);
	lookup->request.answer = on_answered;
	lookup->requester = worker_current();
	lookup->database = xstrdup(database);
	lookup->done = done;
	lookup->owner = owner;
	worker_post(worker_at(0), &lookup->mail, on_arrived);
	return lookup;
}

void user_lookup_abandon(struct user_lookup *lookup)
{
	if (!lookup)
		return;
	lookup->done = NULL;
	lookup->request.is_abandoned = true;
}

#include "login/user_lookup.h"

#include "login/user_lookup_queue.h"
#include "loop/worker.h"

struct lookup {
	struct question question;
	struct mail mail;
	struct worker *origin;
	char *database;
	/* Only the `requester` worker may touch `done` and `owner`. */
	void (*done)(void *owner, const struct lookup_result *result);
	void *owner;

	struct secret *secret;
	char *error;
};

bool lookup_applies(const struct config *config, const char *database)
{
	struct lookup_plan plan;

	return lookup_plan(config, database, &plan);
}

static void on_returned(struct mail *mail)
{
	struct lookup *lookup = CONTAINER_OF(mail, struct lookup, mail);

	if (lookup->done)
		lookup->done(lookup->owner,
		             &(struct lookup_result){ lookup->secret, lookup->error });
	secret_unref(lookup->secret);
	free(lookup->error);
	free(lookup->database);
	free(lookup->question.user);
	free(lookup);
}

static void on_answered(struct question *question, const struct lookup_result *result)
{
	struct lookup *lookup = CONTAINER_OF(question, struct lookup, question);

	lookup->secret = secret_ref(result->secret);
	lookup->error = result->error ? xstrdup(result->error) : NULL;
	worker_post(lookup->origin, &lookup->mail, on_returned);
}

static void on_arrived(struct mail *mail)
{
	struct lookup *lookup = CONTAINER_OF(mail, struct lookup, mail);

	sources_ask(lookup->database, &lookup->question);
}

struct lookup *lookup_start(const char *database, const char *user,
                            void (*done)(void *owner, const struct lookup_result *result),
                            void *owner)
{
	struct lookup *lookup = xcalloc(1, sizeof(*lookup));

	lookup->question.user = xstrdup(user);
	lookup->question.answer = on_answered;
	lookup->origin = worker_current();
	lookup->database = xstrdup(database);
	lookup->done = done;
	lookup->owner = owner;
	worker_post(worker_at(0), &lookup->mail, on_arrived);
	return lookup;
}

void lookup_abandon(struct lookup *lookup)
{
	if (!lookup)
		return;
	lookup->done = NULL;
	lookup->question.is_abandoned = true;
}

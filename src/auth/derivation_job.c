#include "auth/derivation_job.h"

#include "base/mem.h"
#include "loop/offload.h"

struct deriving {
	struct offload job;
	struct derivation *derivation;
	void (*done)(void *owner);
	void *owner;
};

static void work(struct offload *job)
{
	derivation_run(CONTAINER_OF(job, struct deriving, job)->derivation);
}

static void finish(struct offload *job)
{
	struct deriving *deriving = CONTAINER_OF(job, struct deriving, job);

	if (deriving->owner)
		deriving->done(deriving->owner);
	derivation_unref(deriving->derivation);
	free(deriving);
}

struct deriving *derive_start(struct derivation *derivation, void (*done)(void *owner), void *owner)
{
	struct deriving *deriving = xcalloc(1, sizeof(*deriving));

	*deriving = (struct deriving){ .derivation = derivation, .done = done, .owner = owner };
	if (offload_submit(&deriving->job, work, finish))
		return deriving;
	derivation_unref(derivation);
	free(deriving);
	return NULL;
}

void derive_abandon(struct deriving *deriving)
{
	if (deriving)
		deriving->owner = NULL;
}

#include "runtime/tls_watch.h"

#include "loop/offload.h"
#include "runtime/runtime.h"

#define PERIOD SECONDS(1)

static struct {
	struct offload job;
	struct runtime *runtime; /* while the job is under way */
	usec_t next_at;
} watch;

static void work(struct offload *job)
{
	(void)job;
	if (watch.runtime->client_tls)
		tls_context_refresh(watch.runtime->client_tls, false);
	if (watch.runtime->server_tls)
		tls_context_refresh(watch.runtime->server_tls, false);
}

static void finish(struct offload *job)
{
	(void)job;
	runtime_release(watch.runtime);
	watch.runtime = NULL;
}

void tls_watch_tick(void)
{
	if (worker_index(worker_current()) != 0 || watch.runtime || worker_now() < watch.next_at)
		return;
	watch.next_at = worker_now() + PERIOD;
	watch.runtime = runtime_retain(runtime_current());
	if (!offload_submit(&watch.job, work, finish))
		finish(&watch.job);
}

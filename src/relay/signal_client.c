#include "relay/signal_client.h"

#include "backend/backend_cancel.h"
#include "relay/client_transaction.h"
#include "relay/relay.h"
#include "state/signals.h"

/*
 * Mail to the target's worker, with a signal or a look-up. A look-up then comes back to the
 * caller's worker with the target's user and request filled in.
 */
struct signal_job {
	struct mail mail;
	uint32_t pid;
	bool terminates;     /* the signal ends the target, and does not only cancel its request */
	uint64_t request_id; /* which of the target's requests was under way; 0 for none */

	struct worker *origin;
	struct client *caller;
	uint64_t serial;
	unsigned index;
	const struct config *config;
	const struct config_database *entry;
	char *user;
	bool is_superuser; /* `user` is a superuser */
};

static uint64_t current_request_id(struct client *client)
{
	return relay_has_request(client) ? client->transaction->request_id : 0;
}

static void on_found(struct mail *mail)
{
	struct signal_job *job = CONTAINER_OF(mail, struct signal_job, mail);
	struct backend *backend = job->caller->backend;
	struct signals *signals = backend ? link_request(&backend->link)->signals : NULL;

	if (signals && signals->serial == job->serial) {
		signals_name_target(&signals->all[job->index], job->user, job->is_superuser,
		                    job->request_id);
		backend_resume(backend);
	}
	client_unhold(job->caller);
	config_release(job->config);
	free(job->user);
	free(job);
}

static void find_target(struct mail *mail)
{
	struct signal_job *job = CONTAINER_OF(mail, struct signal_job, mail);
	struct client *target = client_find(job->pid);

	if (target && target->seat.pool && !target->service &&
	    config_same_hosts(target->subpool->entry, job->entry)) {
		job->user = xstrdup(pool_user_name(target->seat.pool));
		job->is_superuser = target->seat.pool->shared.is_superuser;
		job->request_id = current_request_id(target);
	}
	worker_post(job->origin, mail, on_found);
}

static void deliver(struct mail *mail)
{
	struct signal_job *job = CONTAINER_OF(mail, struct signal_job, mail);
	struct client *target = client_find(job->pid);

	if (target && job->terminates)
		client_fail(target, SQLSTATE_SHUTDOWN,
		            "terminating connection due to administrator command");
	else if (target && job->request_id && current_request_id(target) == job->request_id &&
	         relay_cancel(target))
		backend_cancel(target->backend);
	free(job);
}

void signal_client_advance(struct client *caller)
{
	struct signals *signals = caller->transaction->core.request.signals;

	for (unsigned i = 0; i < signals->count; i++) {
		struct signal *signal = &signals->all[i];
		enum signal_action kind = signals_take_action(signal);

		if (kind == ACTION_NONE)
			continue;

		struct signal_job *job = xmalloc(sizeof(*job));
		*job = (struct signal_job){ .pid = signal->pid,
			                    .terminates = signal->terminates,
			                    .request_id = signal->request_id };
		if (kind == ACTION_SEND_SIGNAL) {
			worker_post(client_worker(signal->pid), &job->mail, deliver);
			continue;
		}
		job->origin = worker_current();
		job->caller = caller;
		job->serial = signals->serial;
		job->index = i;
		job->config = config_retain(caller->subpool->config);
		job->entry = caller->subpool->entry;
		client_hold(caller);
		worker_post(client_worker(signal->pid), &job->mail, find_target);
	}
}

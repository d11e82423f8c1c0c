#include "relay/signal_client.h"

#include "relay/lending.h"
#include "relay/relay.h"
#include "backend/backend_cancel.h"
#include "state/signals.h"

/* Goes to the target's worker; a look-up then comes back with the rest filled in. */
struct errand {
	struct mail mail;
	uint32_t pid;
	bool terminates;
	uint64_t occasion; /* which of the target's requests was under way; 0 for none */

	struct worker *origin;
	struct client *caller;
	uint64_t serial;
	unsigned index;
	const struct config *config;
	const struct config_database *entry;
	char *user;
	bool is_superuser;
};

static uint64_t occasion_of(struct client *client)
{
	return relay_has_request(client) ? client->transaction->occasion : 0;
}

static void on_found(struct mail *mail)
{
	struct errand *errand = CONTAINER_OF(mail, struct errand, mail);
	struct backend *backend = errand->caller->backend;
	struct signals *signals = backend ? link_request(&backend->link)->signals : NULL;

	if (signals && signals->serial == errand->serial) {
		signals_name_target(&signals->all[errand->index], errand->user, errand->is_superuser,
		                    errand->occasion);
		backend_resume(backend);
	}
	client_unhold(errand->caller);
	config_release(errand->config);
	free(errand->user);
	free(errand);
}

static void find_target(struct mail *mail)
{
	struct errand *errand = CONTAINER_OF(mail, struct errand, mail);
	struct client *target = client_find(errand->pid);

	if (target && target->seat.pool && !target->service &&
	    config_same_hosts(target->subpool->entry, errand->entry)) {
		errand->user = xstrdup(pool_user_name(target->seat.pool));
		errand->is_superuser = target->seat.pool->shared.is_superuser;
		errand->occasion = occasion_of(target);
	}
	worker_post(errand->origin, mail, on_found);
}

static void deliver(struct mail *mail)
{
	struct errand *errand = CONTAINER_OF(mail, struct errand, mail);
	struct client *target = client_find(errand->pid);

	if (target && errand->terminates)
		client_fail(target, SQLSTATE_SHUTDOWN,
		            "terminating connection due to administrator command");
	else if (target && errand->occasion && occasion_of(target) == errand->occasion &&
	         relay_cancel(target))
		backend_cancel(target->backend);
	free(errand);
}

void signal_advance(struct client *caller)
{
	struct signals *signals = caller->transaction->core.request.signals;

	for (unsigned i = 0; i < signals->count; i++) {
		struct signal *signal = &signals->all[i];
		enum signal_errand kind = signals_take_errand(signal);

		if (kind == ERRAND_NONE)
			continue;

		struct errand *errand = xmalloc(sizeof(*errand));
		*errand = (struct errand){ .pid = signal->pid,
			                   .terminates = signal->terminates,
			                   .occasion = signal->occasion };
		if (kind == ERRAND_SEND) {
			worker_post(client_worker(signal->pid), &errand->mail, deliver);
			continue;
		}
		errand->origin = worker_current();
		errand->caller = caller;
		errand->serial = signals->serial;
		errand->index = i;
		errand->config = config_retain(caller->subpool->config);
		errand->entry = caller->subpool->entry;
		client_hold(caller);
		worker_post(client_worker(signal->pid), &errand->mail, find_target);
	}
}

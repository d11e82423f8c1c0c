#include "relay/signal_client.h"

#include "relay/cancel.h"
#include "relay/relay.h"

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

static uint64_t occasion_of(const struct client *client)
{
	bool has_request = client->state == CLIENT_WAITING || client->state == CLIENT_IN_LANE ||
	                   (client->backend && (client->backend->retry.request_at ||
	                                        client->backend->link.awaits_request));

	return has_request ? client->requests_answered + 1 : 0;
}

static void on_found(struct mail *mail)
{
	struct errand *errand = CONTAINER_OF(mail, struct errand, mail);
	struct backend *backend = errand->caller->backend;
	struct signals *signals = backend ? backend->link.signals : NULL;

	if (signals && signals->serial == errand->serial) {
		link_name_target(&signals->all[errand->index], errand->user, errand->is_superuser);
		signals->all[errand->index].occasion = errand->occasion;
		relay_resume(backend);
	}
	client_unhold(errand->caller);
	config_release(errand->config);
	free(errand->user);
	free(errand);
}

static void find_target(struct mail *mail)
{
	struct errand *errand = CONTAINER_OF(mail, struct errand, mail);
	const struct client *target = client_find(errand->pid);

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
		cancel_backend(target->backend, NULL);
	free(errand);
}

void signal_advance(struct backend *backend)
{
	struct signals *signals = backend->link.signals;
	struct client *caller = backend->client;

	for (unsigned i = 0; i < signals->count; i++) {
		struct signal *signal = &signals->all[i];

		if (signal->state != SIGNAL_WANTS_TARGET && signal->state != SIGNAL_DUE)
			continue;

		struct errand *errand = xmalloc(sizeof(*errand));
		*errand = (struct errand){ .pid = signal->pid,
			                   .terminates = signal->terminates,
			                   .occasion = signal->occasion };
		if (signal->state == SIGNAL_DUE) {
			signal->state = SIGNAL_OVER;
			worker_post(client_worker(signal->pid), &errand->mail, deliver);
			continue;
		}
		signal->state = SIGNAL_AWAITS_TARGET;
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

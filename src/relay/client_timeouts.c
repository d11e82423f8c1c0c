#include "relay/client_timeouts.h"

#include "backend/backend_cancel.h"
#include "pool/subpool.h"
#include "pool/upkeep.h"
#include "relay/client_transaction.h"
#include "relay/relay.h"
#include "relay/sweep.h"
#include "runtime/runtime.h"

/* How long a query may go on after it has been canceled for query_timeout. */
#define CANCEL_GRACE SECONDS(5)

static _Thread_local bool is_draining;

static bool has_passed(usec_t since, usec_t timeout)
{
	return timeout && since && worker_now() - since >= timeout;
}

static void check_running(struct client *client, struct backend *backend)
{
	if (!has_passed(client->active_at, client->subpool->options.query_timeout))
		return;
	if (has_passed(backend->canceled_at, CANCEL_GRACE))
		client_fail(client, SQLSTATE_CANCELED, "query_timeout");
	else if (!backend->canceled_at && relay_cancel(client))
		backend_cancel(backend);
}

bool client_timeouts_dismiss(struct client *client)
{
	const struct subpool *subpool = client->subpool;

	if (!is_draining && !subpool->is_removed)
		return false;
	/* A client that waits on a paused pool is ended too, since nobody will resume that pool. */
	if ((client_is_busy(client) || client->waiter.asked_at) &&
	    !(subpool->is_paused && !client->backend))
		return false;
	client_fail(client, SQLSTATE_SHUTDOWN, "%s",
	            is_draining ? "the pooler is shutting down"
	                        : "the database is no longer configured for this user");
	return true;
}

static void check_between_transactions(struct client *client)
{
	const struct subpool *subpool = client->subpool;
	const struct backend *backend = client->backend;

	if (has_passed(client->active_at, subpool->options.client_idle_timeout))
		client_fail(client, SQLSTATE_IDLE_SESSION_TIMEOUT, "client_idle_timeout");
	else if (backend && subpool->config->server_fast_close &&
	         backend->link.options->keeps_backend &&
	         (backend->retired_for ||
	          backend->member.generation != subpool->pool->database->generation))
		client_fail(client, SQLSTATE_SHUTDOWN,
		            "its backend is being replaced (server_fast_close)");
}

static void check(struct client *client, void *context)
{
	(void)context;
	if (!client->subpool || client->service || client_timeouts_dismiss(client) || client->login)
		return;

	const struct pool_options *options = &client->subpool->options;
	struct backend *backend = client->backend;

	if (!client_is_busy(client))
		check_between_transactions(client);
	else if (has_passed(client->transaction_at, options->transaction_timeout))
		client_fail(client, SQLSTATE_TRANSACTION_TIMEOUT, "transaction_timeout");
	else if (backend && link_is_running(&backend->link))
		check_running(client, backend);
	else if ((client->state == CLIENT_IDLE ||
	          (backend && client->transaction->core.state <= TRANSACTION_RUNNING)) &&
	         has_passed(client->active_at, options->idle_transaction_timeout))
		client_fail(client, SQLSTATE_IDLE_TRANSACTION_TIMEOUT, "idle_transaction_timeout");
}

void client_timeouts_tick(bool draining)
{
	is_draining = draining;
	if (draining || upkeep_found_orphans() || runtime_current()->has_client_timeouts)
		clients_sweep(check, NULL);
}

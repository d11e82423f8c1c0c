#include "proxy/timeouts.h"

#include "pool/shelf.h"
#include "proxy/cancel.h"
#include "proxy/relay.h"
#include "proxy/runtime.h"

/* How long a query may go on after it has been canceled for query_timeout. */
#define CANCEL_GRACE SECONDS(5)

static bool has_passed(usec_t since, usec_t timeout)
{
	return timeout && since && worker_now() - since >= timeout;
}

static void check_running(struct client *client, struct backend *backend)
{
	if (!has_passed(client->active_at, client->shelf->options.query_timeout))
		return;
	if (has_passed(backend->canceled_at, CANCEL_GRACE))
		client_fail(client, SQLSTATE_CANCELED, "query_timeout");
	else if (!backend->canceled_at && relay_cancel(client))
		cancel_backend(backend, NULL);
}

static void check_between_transactions(struct client *client, bool draining)
{
	const struct shelf *shelf = client->shelf;
	const struct backend *backend = client->backend;

	if (draining)
		client_fail(client, SQLSTATE_SHUTDOWN, "the pooler is shutting down");
	else if (has_passed(client->active_at, shelf->options.client_idle_timeout))
		client_fail(client, SQLSTATE_IDLE_SESSION_TIMEOUT, "client_idle_timeout");
	else if (backend && shelf->config->server_fast_close &&
	         backend->link.options->keeps_backend &&
	         backend->member.generation != shelf->pool->database->generation)
		client_fail(client, SQLSTATE_SHUTDOWN,
		            "its backend is being replaced (server_fast_close)");
}

static void check(struct client *client, bool draining)
{
	const struct pool_options *options = &client->shelf->options;
	struct backend *backend = client->backend;

	if (!client_is_busy(client))
		check_between_transactions(client, draining);
	else if (has_passed(client->transaction_at, options->transaction_timeout))
		client_fail(client, SQLSTATE_TRANSACTION_TIMEOUT, "transaction_timeout");
	else if (backend && link_is_running(&backend->link))
		check_running(client, backend);
	else if ((client->state == CLIENT_IDLE ||
	          (backend && backend->retry.state <= RETRY_RUNNING)) &&
	         has_passed(client->active_at, options->idle_transaction_timeout))
		client_fail(client, SQLSTATE_IDLE_TRANSACTION_TIMEOUT, "idle_transaction_timeout");
}

void timeouts_tick(bool draining)
{
	struct list *all = clients_all(), unchecked;

	if (!draining && !runtime_current()->has_client_timeouts)
		return;

	/* Ending one client can end another, through the backend that it frees. */
	list_init(&unchecked);
	list_move_all(&unchecked, all);
	for (struct client *client; (client = list_first(&unchecked, struct client, all));) {
		list_remove(&client->all);
		list_append(all, &client->all);
		if (!client->login && !client->service)
			check(client, draining);
	}
}

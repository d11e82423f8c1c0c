#include "relay/lane_wait.h"

#include "backend/backend.h"
#include "relay/checkout.h"
#include "relay/client_transaction.h"

enum {
	/* An admitted client may idle for conflict_wait_timeout divided by this. */
	IDLE_SHARE = 4,
	/* A client waits for at most its statement_timeout or lock_timeout divided by this. */
	TIMEOUT_SHARE = 10
};

/* Waits are checked ten times a second, so a client with a shorter limit does not wait at all. */
#define SHORTEST_WAIT MILLISECONDS(50)

struct lane_wait {
	struct ticket ticket;
	struct lanes *lanes;
	struct client *client; /* NULL if the client left with the mail still in flight */
	struct worker *worker;
	struct mail mail;
	struct list all;
	bool is_waiting, has_waited;
	/* `patience` is the limit that the client's own timeouts put on the wait, or 0 for none. */
	usec_t since, patience;
};

static _Thread_local struct list all;

void lane_waits_start(void)
{
	list_init(&all);
}

static void go_ahead(struct lane_wait *wait)
{
	wait->is_waiting = false;
	checkout_after_lane(wait->client);
}

static void on_admitted(struct mail *mail)
{
	struct lane_wait *wait = CONTAINER_OF(mail, struct lane_wait, mail);

	if (wait->client)
		go_ahead(wait);
	else
		free(wait);
}

static void on_admit(struct ticket *ticket)
{
	struct lane_wait *wait = CONTAINER_OF(ticket, struct lane_wait, ticket);

	worker_post(wait->worker, &wait->mail, on_admitted);
}

/*
 * Whether the transaction should take a ticket. Blocks at REPEATABLE READ or above take one even
 * before any conflict, so that the lanes know what is running when the first one comes.
 */
static bool is_of_interest(const struct client *client, const struct lanes *lanes,
                           enum lane_request request)
{
	if (!lanes || client->transaction->lane_wait || client->login ||
	    client->session.deferred.status == TXN_FAILED)
		return false;
	return lanes_are_watching(lanes, worker_now()) ||
	       (request == LANE_ALWAYS && identity_is_strict(&client->session));
}

bool lane_wait_is_likely(const struct client *client)
{
	return is_of_interest(client, client->subpool->retries.lanes, LANE_IF_LIMITED);
}

static usec_t patience_of(const struct session *session)
{
	usec_t statement = session_timeout(session, "statement_timeout");
	usec_t lock = session_timeout(session, "lock_timeout");
	usec_t shorter = lock && (!statement || lock < statement) ? lock : statement;

	return (shorter + TIMEOUT_SHARE - 1) / TIMEOUT_SHARE;
}

bool lane_wait_enter(struct client *client, struct message_queue *queue, enum lane_request request)
{
	struct lanes *lanes = client->subpool->retries.lanes;
	const struct session *session = &client->session;
	struct identity identity;

	if (!is_of_interest(client, lanes, request) ||
	    !identity_find(session, session->deferred.status == TXN_OPEN, queue, &identity) ||
	    identity.only_reads)
		return true;

	struct lane_wait *wait = xmalloc(sizeof(*wait));
	*wait = (struct lane_wait){
		.ticket = { .on_admit = on_admit, .goes_first = client->lost_last },
		.lanes = lanes,
		.client = client,
		.worker = worker_current(),
		.since = worker_now(),
	};

	enum ticket_state state =
		lanes_enter(lanes, &wait->ticket, &identity, request, wait->since);
	if (state == TICKET_OUTSIDE) {
		free(wait);
		return true;
	}
	if (state != TICKET_ADMITTED) {
		wait->patience = identity.never_waits ? 1 : patience_of(session);
		if (wait->patience && wait->patience < SHORTEST_WAIT &&
		    lanes_force_admit(lanes, &wait->ticket, wait->since))
			state = TICKET_ADMITTED;
	}
	wait->has_waited = wait->is_waiting = state != TICKET_ADMITTED;
	list_append(&all, &wait->all);
	client->transaction->lane_wait = wait;
	return !wait->is_waiting;
}

void lane_wait_poll(const struct client *client)
{
	if (client->transaction->lane_wait && client->transaction->lane_wait->has_waited)
		worker_stay_awake(client->subpool->config->conflict_poll_time);
}

struct ticket *lane_wait_ticket(const struct client *client)
{
	return client->transaction->lane_wait ? &client->transaction->lane_wait->ticket : NULL;
}

void lane_wait_leave(struct client *client, enum lane_exit how)
{
	struct lane_wait *wait = client->transaction ? client->transaction->lane_wait : NULL;

	if (!wait)
		return;
	client->transaction->lane_wait = NULL;
	retry_set_ticket(&client->transaction->retry, NULL);
	list_remove(&wait->all);
	if (lanes_leave(wait->lanes, &wait->ticket, how, worker_now()) == TICKET_ADMITTED &&
	    wait->is_waiting)
		wait->client = NULL;
	else
		free(wait);
}

static bool is_idle_holder(const struct client *client, usec_t limit)
{
	const struct backend *backend = client->backend;

	return backend && !link_is_running(&backend->link) &&
	       client->transaction->core.state == TRANSACTION_RUNNING &&
	       worker_now() - client->active_at >= limit;
}

void lane_waits_tick(void)
{
	struct list due;

	/* Admitting a client can change `all`, so collect the overdue waits first. */
	list_init(&due);
	list_each(node, &all) {
		struct lane_wait *wait = CONTAINER_OF(node, struct lane_wait, all);
		usec_t timeout = wait->client->subpool->config->conflict_wait_timeout;
		usec_t waited = worker_now() - wait->since;

		if (wait->is_waiting && ((timeout && waited >= timeout) ||
		                         (wait->patience && waited >= wait->patience))) {
			list_remove(node);
			list_append(&due, node);
		} else if (timeout && is_idle_holder(wait->client, timeout / IDLE_SHARE)) {
			lane_wait_leave(wait->client, EXIT_ABANDONED);
		}
	}
	for (struct lane_wait *wait; (wait = list_first(&due, struct lane_wait, all));) {
		list_remove(&wait->all);
		list_append(&all, &wait->all);
		if (lanes_force_admit(wait->lanes, &wait->ticket, worker_now()))
			go_ahead(wait);
	}
}

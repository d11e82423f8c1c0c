#include "proxy/turn.h"

#include "proxy/backend.h"
#include "proxy/seek.h"

/* A holder may idle for this share of conflict_wait_timeout. */
enum {
	IDLE_SHARE = 4,
	/* A waiter spends this share of its own timeouts, which the server starts only later. */
	TIMEOUT_SHARE = 10
};

/* Waits are looked at ten times a second, so a much shorter one could not be kept to. */
#define SHORTEST_WAIT MILLISECONDS(50)

struct turn {
	struct ticket ticket;
	struct lanes *lanes;
	struct client *client; /* NULL once it has ended with its mail still on the way */
	struct worker *worker;
	struct mail mail;
	struct list all;
	bool is_waiting, has_waited;
	usec_t since, patience; /* 0 unless it is less patient than conflict_wait_timeout */
};

static _Thread_local struct list all;

void turns_start(void)
{
	list_init(&all);
}

static void go_ahead(struct turn *turn)
{
	turn->is_waiting = false;
	seek_turn_came(turn->client);
}

static void on_admitted(struct mail *mail)
{
	struct turn *turn = CONTAINER_OF(mail, struct turn, mail);

	if (turn->client)
		go_ahead(turn);
	else
		free(turn);
}

static void on_admit(struct ticket *ticket)
{
	struct turn *turn = CONTAINER_OF(ticket, struct turn, ticket);

	worker_post(turn->worker, &turn->mail, on_admitted);
}

/*
 * Blocks at a strict level are followed even before any conflict, so that the lanes know who is
 * running when the first one comes.
 */
static bool is_of_interest(const struct client *client, const struct lanes *lanes,
                           enum lane_request request)
{
	if (!lanes || client->turn || client->login ||
	    client->session.deferred.status == TXN_FAILED)
		return false;
	return lanes_are_watching(lanes, worker_now()) ||
	       (request == LANE_ALWAYS && identity_is_strict(&client->session));
}

bool turn_may_wait(const struct client *client)
{
	return is_of_interest(client, client->shelf->retries.lanes, LANE_IF_RULED);
}

static usec_t patience_of(const struct session *session)
{
	usec_t statement = session_timeout(session, "statement_timeout");
	usec_t lock = session_timeout(session, "lock_timeout");
	usec_t shorter = lock && (!statement || lock < statement) ? lock : statement;

	return (shorter + TIMEOUT_SHARE - 1) / TIMEOUT_SHARE;
}

bool turn_take(struct client *client, struct span input, enum lane_request request)
{
	struct lanes *lanes = client->shelf->retries.lanes;
	const struct session *session = &client->session;
	struct identity identity;

	if (!is_of_interest(client, lanes, request) ||
	    !identity_find(session, session->deferred.status == TXN_OPEN, input, &identity) ||
	    identity.only_reads)
		return true;

	struct turn *turn = xmalloc(sizeof(*turn));
	*turn = (struct turn){
		.ticket = { .on_admit = on_admit, .goes_first = client->lost_last },
		.lanes = lanes,
		.client = client,
		.worker = worker_current(),
		.since = worker_now(),
	};

	enum ticket_state state =
		lanes_enter(lanes, &turn->ticket, &identity, request, turn->since);
	if (state == TICKET_OUTSIDE) {
		free(turn);
		return true;
	}
	if (state != TICKET_ADMITTED) {
		turn->patience = identity.never_waits ? 1 : patience_of(session);
		if (turn->patience && turn->patience < SHORTEST_WAIT &&
		    lanes_barge(lanes, &turn->ticket, turn->since))
			state = TICKET_ADMITTED;
	}
	turn->has_waited = turn->is_waiting = state != TICKET_ADMITTED;
	list_append(&all, &turn->all);
	client->turn = turn;
	return !turn->is_waiting;
}

void turn_hurry(const struct client *client)
{
	if (client->turn && client->turn->has_waited)
		worker_stay_awake(client->shelf->config->conflict_poll_time);
}

struct ticket *turn_ticket(const struct client *client)
{
	return client->turn ? &client->turn->ticket : NULL;
}

void turn_end(struct client *client, enum lane_exit how)
{
	struct turn *turn = client->turn;

	if (!turn)
		return;
	client->turn = NULL;
	if (client->backend)
		client->backend->retry.ticket = NULL;
	list_remove(&turn->all);
	if (lanes_leave(turn->lanes, &turn->ticket, how, worker_now()) == TICKET_ADMITTED &&
	    turn->is_waiting)
		turn->client = NULL;
	else
		free(turn);
}

static bool is_idle_holder(const struct client *client, usec_t limit)
{
	const struct backend *backend = client->backend;

	return backend && !link_is_running(&backend->link) &&
	       backend->retry.state == RETRY_RUNNING && worker_now() - client->active_at >= limit;
}

void turns_tick(void)
{
	struct list due;

	/* Going ahead can end or begin any turn, so those who may are picked out first. */
	list_init(&due);
	list_each(node, &all) {
		struct turn *turn = CONTAINER_OF(node, struct turn, all);
		usec_t timeout = turn->client->shelf->config->conflict_wait_timeout;
		usec_t waited = worker_now() - turn->since;

		if (turn->is_waiting && ((timeout && waited >= timeout) ||
		                         (turn->patience && waited >= turn->patience))) {
			list_remove(node);
			list_append(&due, node);
		} else if (timeout && is_idle_holder(turn->client, timeout / IDLE_SHARE)) {
			turn_end(turn->client, EXIT_ABANDONED);
		}
	}
	for (struct turn *turn; (turn = list_first(&due, struct turn, all));) {
		list_remove(&turn->all);
		list_append(&all, &turn->all);
		if (lanes_barge(turn->lanes, &turn->ticket, worker_now()))
			go_ahead(turn);
	}
}

#include "backend/backend.h"

#include "backend/backend_cancel.h"
#include "base/log.h"
#include "forward/attach.h"
#include "forward/chores.h"
#include "forward/replies.h"
#include "loop/offload.h"
#include "pool/subpool.h"
#include "state/hazards.h"

/* A cancel can arrive before its query has started, so it is repeated. */
#define CANCEL_INTERVAL MILLISECONDS(500)
#define LONGEST_CLOSE SECONDS(10)
/* How long a scrub is put off, since it costs no round trip if it goes with a client's query. */
#define SCRUB_DELAY MILLISECONDS(200)

static _Thread_local struct list all;
static _Thread_local bool is_stopping;

void backends_start(void)
{
	list_init(&all);
}

struct list *backends_all(void)
{
	return &all;
}

static void set_state(struct backend *backend, enum backend_state state)
{
	static const char *const names[] = {
		[BACKEND_DIALING] = "dialing", [BACKEND_BUSY] = "busy",
		[BACKEND_IDLE] = "idle",       [BACKEND_MOVING] = "moving",
		[BACKEND_LINKED] = "linked",   [BACKEND_CLOSING] = "closing",
		[BACKEND_CLOSED] = "closed",
	};

	if (state == backend->state)
		return;
	log_trace("backend pid %u: %s -> %s", backend->pid, names[backend->state], names[state]);
	backend->state = state;
	backend->state_at = worker_now();
}

void backend_resume(struct backend *backend)
{
	if (backend->client)
		backend->events->on_progress(backend);
	else
		backend_tidy(backend);
}

static void on_timer(struct timer *timer)
{
	struct backend *backend = CONTAINER_OF(timer, struct backend, timer);

	backend->timer_at = 0;
	backend_resume(backend);
}

void backend_wake_at(struct backend *backend, usec_t when)
{
	if (when == backend->timer_at)
		return;
	backend->timer_at = when;
	if (when)
		timer_start(&backend->timer, when - worker_now(), on_timer);
	else
		timer_stop(&backend->timer);
}

void backend_link(struct backend *backend, struct client *client,
                  const struct backend_events *events)
{
	backend->client = client;
	backend->events = events;
	set_state(backend, BACKEND_LINKED);
}

void backend_unlink(struct backend *backend)
{
	backend->client = NULL;
	backend->member.idle_since = worker_now();
	backend->member.request_at = backend->member.pinned_at = backend->canceled_at = 0;
	backend_wake_at(backend, 0);
}

void backend_note_request(struct backend *backend)
{
	backend->member.request_at = worker_now();
}

usec_t backend_note_reply(struct backend *backend)
{
	usec_t request_at = backend->member.request_at;

	backend->member.request_at = backend->canceled_at = 0;
	return request_at;
}

void backend_note_pins(struct backend *backend)
{
	if (!backend->link.pins || !backend->member.pinned_at)
		backend->member.pinned_at = backend->link.pins ? worker_now() : 0;
}

static void log_event(const struct backend *backend, const char *event, const char *detail)
{
	const struct pool *pool = backend->member.subpool->pool;

	log_info("backend %s/%s@%s pid %u: %s%s", pool_database_name(pool), pool_user_name(pool),
	         address_text(&backend->address).text, backend->pid, event, detail);
}

void backend_set_reading(struct backend *backend, bool reading)
{
	size_t wanted = backend->link.reply_rest ? 0 : backend->link.reply_wanted;

	conn_set_input_limit(&backend->conn, reading ? CONN_DEFAULT_INPUT_LIMIT + wanted : 0);
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct backend *backend = CONTAINER_OF(conn, struct backend, conn);
	struct link_event event;

	if (backend->state == BACKEND_CLOSING)
		return bytes.len;
	if (backend->client)
		return backend->events->on_replies(backend, bytes);

	size_t taken = link_take_replies(&backend->link, bytes, &event);
	backend_set_reading(backend, true);
	if (backend->state == BACKEND_BUSY || backend->link.fault)
		backend_tidy(backend);
	return taken;
}

static void on_drained(struct conn *conn)
{
	struct backend *backend = CONTAINER_OF(conn, struct backend, conn);

	if (backend->client)
		backend->events->on_progress(backend);
}

static void on_close(struct conn *conn, int error)
{
	struct backend *backend = CONTAINER_OF(conn, struct backend, conn);
	const char *reason =
		error ? conn_error_text(conn, error) : "the server closed the connection";

	if (backend->client)
		backend->events->on_lost(backend, reason);
	if (backend->member.standing == MEMBER_OPENING)
		pool_member_failed(&backend->member, SQLSTATE_CONNECTION_FAILURE, reason);
	backend_drop(backend, reason);
}

static const struct conn_ops ops = {
	.on_input = on_input,
	.on_drained = on_drained,
	.on_close = on_close,
};

static void on_dialed(void *owner, const struct dialed *dialed)
{
	struct backend *backend = owner;
	struct subpool *subpool = backend->member.subpool;

	backend->conn.ops = &ops;
	backend->address = dialed->candidate->address;
	backend->pid = dialed->pid;
	buf_append_span(&backend->key, dialed->key);
	host_fitness_init(&backend->fitness, dialed);

	set_state(backend, BACKEND_BUSY);
	if (subpool->config->log_connections)
		log_event(backend, "logged in", "");

	char *name = xasprintf("database \"%s\" on %s", pool_dbname(subpool->pool, subpool->entry),
	                       address_text(&backend->address).text);
	link_start(&backend->link, dialed->reported, backend->pid,
	           hazard_watch_open(name, offload_call), subpool->entry->connect_query);
	free(name);
	dial_free(backend->dial);
	backend->dial = NULL;
	backend_tidy(backend);
}

static void on_dial_failed(void *owner, struct host_order *order)
{
	struct backend *backend = owner;
	struct pool *pool = backend->member.subpool->pool;
	usec_t interval = backend->member.subpool->config->host_check_interval;

	log_limited(LEVEL_WARNING, "backend %s/%s: %s", pool_database_name(pool),
	            pool_user_name(pool), host_order_failure(order));
	pool_member_failed(&backend->member, host_order_sqlstate(order), host_order_failure(order));
	/* In a switchover, retry soon: the role checks may lack a password to see it end. */
	if (host_order_met_wrong_role(order) && interval &&
	    pool->next_attempt > worker_now() + interval)
		pool->next_attempt = worker_now() + interval;
	backend_drop(backend, "");
}

void backend_open(struct subpool *subpool)
{
	struct backend *backend = xcalloc(1, sizeof(*backend));
	struct link *link = &backend->link;

	link_init(link, &subpool->pool->shared, &subpool->sessions[POOL_TRANSACTION],
	          &backend->conn.out);
	pool_member_init(&backend->member, subpool, &link->mirror);
	list_init(&backend->cancels);
	list_append(&all, &backend->all);
	if (is_stopping)
		backend_drop(backend, "shutdown");
	else
		backend->dial = dial_start(&(struct dial_plan){
			.conn = &backend->conn,
			.subpool = subpool,
			.succeeded = on_dialed,
			.failed = on_dial_failed,
			.owner = backend,
		});
}

void backend_close_for_fault(struct backend *backend)
{
	struct message report;

	message_peek(buf_span(&backend->link.fault_report), &report);

	char *message = xstrdup(error_field(&report, 'M'));
	if (backend->member.standing == MEMBER_OPENING)
		pool_member_failed(&backend->member, error_field(&report, 'C'), message);
	backend_close(backend, message);
	free(message);
}

void backend_retire(struct backend *backend, const char *reason)
{
	if (!reason || backend->retired_for)
		return;
	backend->retired_for = reason;
	link_retire(&backend->link);
}

void backend_tidy(struct backend *backend)
{
	struct member *member = &backend->member;

	set_state(backend, BACKEND_BUSY);

	bool settled = link_settle(&backend->link);
	if (backend->link.fault) {
		backend_close_for_fault(backend);
		return;
	}
	if (buf_len(&backend->conn.out))
		conn_flush_soon(&backend->conn);
	backend_wake_at(backend,
	                backend->link.poll_after ? worker_now() + backend->link.poll_after : 0);
	if (!settled)
		return;

	if (member->standing == MEMBER_OPENING) {
		startups_note_backend(&member->subpool->pool->startups,
		                      backend->link.mirror.reported);
		pool_member_opened(member);
		member->idle_since = worker_now();
	}
	backend_retire(backend, host_fitness_check_report(&backend->fitness, member));
	backend->checked_at = worker_now();
	set_state(backend, BACKEND_IDLE);
	subpool_put(member);
}

static void free_backend(struct mail *mail)
{
	struct backend *backend = CONTAINER_OF(mail, struct backend, mail);

	buf_wipe(&backend->key);
	host_fitness_release(&backend->fitness);
	free(backend);
}

static void begin_closing(struct backend *backend, const char *reason)
{
	if (backend->state >= BACKEND_CLOSING)
		return;
	if (backend->state != BACKEND_DIALING &&
	    backend->member.subpool->config->log_disconnections)
		log_event(backend, "closed: ", reason);
	set_state(backend, BACKEND_CLOSING);
	backend_wake_at(backend, 0);
	dial_free(backend->dial);
	backend->dial = NULL;
	pool_member_closing(&backend->member);
	link_destroy(&backend->link);
}

void backend_close(struct backend *backend, const char *reason)
{
	const struct link *link = &backend->link;

	if (backend->state >= BACKEND_CLOSING)
		return;

	bool is_quiet = ledger_is_settled(&link->ledger) && !link_request(link)->rest &&
	                buf_len(&backend->conn.out) == 0;
	backend->keeps_canceling = !ledger_is_settled(&link->ledger);
	begin_closing(backend, reason);

	/* Drop unsent output, which might commit. End-of-file makes the server roll back. */
	buf_release(&backend->conn.out);
	if (is_quiet)
		write_empty_message(&backend->conn.out, MSG_TERMINATE);
	if (backend->keeps_canceling)
		backend_cancel(backend);
	conn_set_input_limit(&backend->conn, CONN_DEFAULT_INPUT_LIMIT);
	conn_flush_soon(&backend->conn);
	conn_shutdown_write(&backend->conn);
	conn_redeliver(&backend->conn);
}

void backend_drop(struct backend *backend, const char *reason)
{
	if (backend->state == BACKEND_CLOSED)
		return;
	begin_closing(backend, reason);
	set_state(backend, BACKEND_CLOSED);
	backend_forget_cancels(backend);
	conn_close(&backend->conn);
	list_remove(&backend->all);
	pool_member_gone(&backend->member);
	worker_defer(&backend->mail, free_backend);
}

static void review(struct backend *backend)
{
	if (backend->state == BACKEND_DIALING || backend->state >= BACKEND_CLOSING ||
	    backend->retired_for)
		return;
	backend_retire(backend,
	               host_fitness_review(&backend->fitness, &backend->member, &backend->address));
	if (backend->retired_for && backend->state == BACKEND_IDLE)
		backend_close(backend, backend->retired_for);
}

static void tick(struct backend *backend, usec_t now)
{
	usec_t timeout = backend->member.subpool->config->server_connect_timeout;
	usec_t age = now - backend->state_at;

	if (backend->state == BACKEND_BUSY && timeout && age >= timeout) {
		if (backend->member.standing == MEMBER_OPENING)
			pool_member_failed(
				&backend->member, SQLSTATE_CONNECTION_FAILURE,
				"the server did not answer within server_connect_timeout");
		backend_close(backend, "the server does not answer");
	} else if (backend->client && timeout &&
	           hazards_step_time(&backend->link, now) >= timeout) {
		backend->events->on_lost(backend, "its server does not answer");
	} else if (backend->state == BACKEND_CLOSING && age >= LONGEST_CLOSE) {
		backend_drop(backend, "");
	} else if (backend->state == BACKEND_CLOSING && backend->keeps_canceling &&
	           !backend->link.cancels_in_flight &&
	           now - backend->canceled_at >= CANCEL_INTERVAL) {
		backend_cancel(backend);
	} else {
		review(backend);
	}
}

void backends_tick(void)
{
	list_each(node, &all)
		tick(CONTAINER_OF(node, struct backend, all), worker_now());
}

void backends_stop(void)
{
	is_stopping = true;
	for (struct backend *backend; (backend = list_first(&all, struct backend, all));)
		backend_drop(backend, "shutdown");
}

static void on_arrival(struct mail *mail)
{
	struct backend *backend = CONTAINER_OF(mail, struct backend, mail);
	struct subpool *subpool = backend->member.subpool;

	link_set_options(&backend->link, &subpool->sessions[POOL_TRANSACTION]);
	set_state(backend, BACKEND_IDLE);
	list_append(&all, &backend->all);
	if (is_stopping) {
		backend_drop(backend, "shutdown");
		return;
	}
	conn_attach(&backend->conn);
	subpool_receive(&backend->member);
}

static void send_off(struct mail *mail)
{
	worker_post(CONTAINER_OF(mail, struct backend, mail)->member.subpool->worker, mail,
	            on_arrival);
}

void backend_move(struct member *member)
{
	struct backend *backend = backend_of(member);

	set_state(backend, BACKEND_MOVING);
	list_remove(&backend->all);
	conn_detach(&backend->conn);
	worker_defer(&backend->mail, send_off);
}

void backend_close_member(struct member *member, const char *reason)
{
	struct backend *backend = backend_of(member);

	backend_close(backend, backend->retired_for ? backend->retired_for : reason);
}

void backend_tend(struct member *member)
{
	struct backend *backend = backend_of(member);
	const struct config *config = member->subpool->config;
	const char *check = config->server_check_query;
	usec_t now = worker_now();

	if (backend->link.mirror.dirty && now - member->idle_since >= SCRUB_DELAY)
		link_scrub(&backend->link);
	else if (*check && now - backend->checked_at >= config->server_check_delay + SCRUB_DELAY)
		link_check(&backend->link, strcmp(check, "<empty>") == 0 ? "" : check);
	else if (config->host_check_interval &&
	         now - backend->checked_at >= config->host_check_interval &&
	         host_fitness_can_change(&backend->fitness, member))
		link_check(&backend->link, "");
	else if (!link_finish_renewal(&backend->link, now))
		return;
	subpool_withdraw(member);
	backend_tidy(backend);
}

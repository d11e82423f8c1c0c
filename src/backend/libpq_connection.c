#include "backend/libpq_connection.h"

#include <event2/event.h>
#include <event2/event_struct.h>

#include "backend/libpq_connect.h"
#include "loop/offload.h"
#include "loop/timer.h"
#include "net/dns.h"

/* A step of connecting, run off the worker. It owns the PGconn, and may outlive `pq`. */
struct step {
	struct offload job;
	struct libpq_connection *pq;
	struct libpq_options *options;
	PGconn *conn;
	PostgresPollingStatusType status;
};

struct libpq_connection {
	struct runtime *runtime;
	struct libpq_target target;
	void (*done)(void *owner, const struct libpq_result *result);
	void *owner;

	PGconn *conn;
	struct step *step; /* NULL unless connecting */
	bool is_stepping, is_watching;
	struct event event;
	struct timer deadline, soon;

	char *sql, *parameter;
	PGresult *rows;
	bool is_kept; /* the connection was opened for an earlier query */
};

static void take_step(struct libpq_connection *pq);

static void unwatch(struct libpq_connection *pq)
{
	if (pq->is_watching)
		event_del(&pq->event);
	pq->is_watching = false;
}

static void watch(struct libpq_connection *pq, PGconn *conn, short what, event_callback_fn on_ready)
{
	event_assign(&pq->event, worker_base(), PQsocket(conn), what, on_ready, pq);
	pq->is_watching = event_add(&pq->event, NULL) == 0;
}

static void wipe_rows(PGresult *rows)
{
	for (int row = 0; row < PQntuples(rows); row++) {
		for (int column = 0; column < PQnfields(rows); column++)
			explicit_bzero(PQgetvalue(rows, row, column),
			               (size_t)PQgetlength(rows, row, column));
	}
	PQclear(rows);
}

static void free_step(struct step *step)
{
	PQfinish(step->conn);
	libpq_options_free(step->options);
	free(step);
}

static void disconnect(struct libpq_connection *pq)
{
	unwatch(pq);
	if (pq->is_stepping)
		pq->step->pq = NULL;
	else if (pq->step)
		free_step(pq->step);
	PQfinish(pq->conn);
	wipe_rows(pq->rows);
	pq->conn = NULL;
	pq->step = NULL;
	pq->rows = NULL;
	pq->is_stepping = false;
}

static void fail(struct libpq_connection *pq, enum libpq_outcome outcome, const char *message)
{
	char *error = xmemdup(message, strcspn(message, "\n"));
	struct libpq_result result = { .outcome = outcome,
		                       .error = error,
		                       .was_connecting = !pq->conn };

	timer_stop(&pq->deadline);
	disconnect(pq);
	pq->done(pq->owner, &result);
	free(error);
}

static void reconnect(struct libpq_connection *pq)
{
	disconnect(pq);
	pq->is_kept = false;
	pq->step = xcalloc(1, sizeof(*pq->step));
	pq->step->pq = pq;
	pq->step->options = libpq_options_new(pq->runtime, &pq->target);
	take_step(pq);
}

static void on_lost(struct libpq_connection *pq)
{
	if (pq->is_kept)
		reconnect(pq);
	else
		fail(pq, LIBPQ_UNREACHABLE, PQerrorMessage(pq->conn));
}

static void deliver(struct libpq_connection *pq)
{
	PGresult *rows = pq->rows;
	struct libpq_result result = { .outcome = LIBPQ_ANSWERED, .rows = rows };

	if (PQresultStatus(rows) != PGRES_TUPLES_OK) {
		const char *message = PQresultErrorField(rows, PG_DIAG_MESSAGE_PRIMARY);

		result = (struct libpq_result){ .outcome = LIBPQ_QUERY_FAILED,
			                        .error = message ? message : "it is not a query" };
	}
	pq->rows = NULL;
	timer_stop(&pq->deadline);
	pq->done(pq->owner, &result);
	wipe_rows(rows);
}

static bool is_copy(const PGresult *result)
{
	ExecStatusType status = PQresultStatus(result);

	return status == PGRES_COPY_IN || status == PGRES_COPY_OUT || status == PGRES_COPY_BOTH;
}

static void on_query_ready(evutil_socket_t fd, short what, void *arg)
{
	struct libpq_connection *pq = arg;
	int unsent = PQflush(pq->conn);

	(void)fd;
	pq->is_watching = false;
	if (unsent < 0 || ((what & EV_READ) && !PQconsumeInput(pq->conn))) {
		on_lost(pq);
		return;
	}
	while (!PQisBusy(pq->conn)) {
		PGresult *next = PQgetResult(pq->conn);

		if (!next) {
			if (PQstatus(pq->conn) == CONNECTION_OK)
				deliver(pq);
			else
				on_lost(pq);
			return;
		}
		wipe_rows(pq->rows);
		pq->rows = next;
		if (is_copy(next)) {
			fail(pq, LIBPQ_QUERY_FAILED, "it is not a query");
			return;
		}
	}
	watch(pq, pq->conn, unsent ? EV_READ | EV_WRITE : EV_READ, on_query_ready);
}

static void send_query(struct libpq_connection *pq)
{
	const char *values[] = { pq->parameter };

	if (PQsendQueryParams(pq->conn, pq->sql, pq->parameter ? 1 : 0, NULL, values, NULL, NULL,
	                      0))
		on_query_ready(-1, 0, pq);
	else
		on_lost(pq);
}

static void run_step(struct offload *job)
{
	struct step *step = CONTAINER_OF(job, struct step, job);

	step->status = libpq_connect_step(step->options, &step->conn);
}

static void on_connect_ready(evutil_socket_t fd, short what, void *arg)
{
	struct libpq_connection *pq = arg;

	(void)fd;
	(void)what;
	pq->is_watching = false;
	take_step(pq);
}

static void after_step(struct offload *job)
{
	struct step *step = CONTAINER_OF(job, struct step, job);
	struct libpq_connection *pq = step->pq;
	PGconn *conn = step->conn;

	if (!pq) {
		free_step(step);
		return;
	}
	pq->is_stepping = false;
	if (step->status == PGRES_POLLING_FAILED) {
		bool was_asked = PQconnectionNeedsPassword(conn) || PQconnectionUsedPassword(conn);

		fail(pq, was_asked ? LIBPQ_LOGIN_REFUSED : LIBPQ_UNREACHABLE, PQerrorMessage(conn));
	} else if (step->status == PGRES_POLLING_OK) {
		step->conn = NULL;
		disconnect(pq);
		pq->conn = conn;
		send_query(pq);
	} else {
		watch(pq, conn, step->status == PGRES_POLLING_READING ? EV_READ : EV_WRITE,
		      on_connect_ready);
	}
}

static void take_step(struct libpq_connection *pq)
{
	pq->is_stepping = offload_submit(&pq->step->job, run_step, after_step);
	if (!pq->is_stepping)
		fail(pq, LIBPQ_UNREACHABLE, "too many logins at once");
}

static void on_deadline(struct timer *timer)
{
	fail(CONTAINER_OF(timer, struct libpq_connection, deadline), LIBPQ_TIMED_OUT,
	     "no answer within server_connect_timeout");
}

static void begin(struct timer *timer)
{
	struct libpq_connection *pq = CONTAINER_OF(timer, struct libpq_connection, soon);
	usec_t timeout = pq->runtime->config->server_connect_timeout;

	if (timeout)
		timer_start(&pq->deadline, timeout, on_deadline);
	pq->is_kept = pq->conn != NULL;
	if (pq->is_kept)
		send_query(pq);
	else
		reconnect(pq);
}

void libpq_query(struct libpq_connection *pq, const char *sql, const char *parameter)
{
	free(pq->sql);
	free(pq->parameter);
	pq->sql = xstrdup(sql);
	pq->parameter = parameter ? xstrdup(parameter) : NULL;
	timer_start(&pq->soon, 0, begin);
}

struct libpq_connection *libpq_new(const struct libpq_target *target,
                                   void (*done)(void *owner, const struct libpq_result *result),
                                   void *owner)
{
	struct libpq_connection *pq = xcalloc(1, sizeof(*pq));

	pq->runtime = runtime_retain(runtime_current());
	pq->target = *target;
	pq->target.host = xstrdup(target->host);
	pq->target.database = xstrdup(target->database);
	pq->target.user = xstrdup(target->user);
	pq->target.password = xstrdup(target->password ? target->password : "");
	pq->done = done;
	pq->owner = owner;
	return pq;
}

void libpq_free(struct libpq_connection *pq)
{
	if (!pq)
		return;
	timer_stop(&pq->deadline);
	timer_stop(&pq->soon);
	disconnect(pq);
	runtime_release(pq->runtime);
	free((char *)pq->target.host);
	free((char *)pq->target.database);
	free((char *)pq->target.user);
	free_secret((char *)pq->target.password);
	free(pq->sql);
	free(pq->parameter);
	free(pq);
}

bool libpq_is_current(const struct libpq_connection *pq)
{
	return pq->runtime == runtime_current() &&
	       dns_is_current(pq->target.host, &pq->target.address);
}

const char *libpq_password(const struct runtime *runtime, const struct config_database *entry,
                           const char *user)
{
	if (!*entry->password || strcmp(entry->user, user) != 0)
		return secret_password(userlist_find(runtime->users, user));

	struct secret *secret = secret_parse(span_of(entry->password));
	bool is_plain = secret_kind(secret) == SECRET_PLAIN;
	secret_unref(secret);
	return is_plain ? entry->password : NULL;
}

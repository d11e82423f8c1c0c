#include "proxy/cancel.h"

#include "proxy/relay.h"
#include "proxy/runtime.h"

struct cancel_request {
	struct mail mail;
	struct worker *origin;
	struct client *requester;
	uint32_t pid;
	size_t key_len;
	char key[CANCEL_KEY_MAX];
};

/* A connection to the server that carries one request. */
struct cancel {
	struct conn conn;
	struct list all, of_backend;
	struct backend *backend;
	struct cancel_request *request;
	struct timer timer;
	struct mail mail;
};

static _Thread_local struct list all;
static _Thread_local bool is_stopping;

void cancels_start(void)
{
	list_init(&all);
}

static void on_answered(struct mail *mail)
{
	struct cancel_request *request = CONTAINER_OF(mail, struct cancel_request, mail);

	client_close(request->requester, "its cancel request has been dealt with");
	client_unhold(request->requester);
	free(request);
}

static void answer(struct cancel_request *request)
{
	if (request)
		worker_post(request->origin, &request->mail, on_answered);
}

static void on_routed(struct mail *mail)
{
	struct cancel_request *request = CONTAINER_OF(mail, struct cancel_request, mail);
	struct client *target =
		client_find(request->pid, (struct span){ request->key, request->key_len });

	if (target && relay_cancel(target))
		cancel_backend(target->backend, request);
	else
		answer(request);
}

void cancel_route(struct client *requester, uint32_t pid, struct span key)
{
	struct cancel_request *request = xcalloc(1, sizeof(*request));

	key = span_head(key, sizeof(request->key));
	*request = (struct cancel_request){
		.origin = worker_current(), .requester = requester, .pid = pid, .key_len = key.len
	};
	memcpy(request->key, key.data, key.len);
	client_hold(requester);
	worker_post(client_worker(pid), &request->mail, on_routed);
}

static void free_cancel(struct mail *mail)
{
	free(CONTAINER_OF(mail, struct cancel, mail));
}

/* Unless the server confirmed it by closing, the cancel could still strike at any time. */
static void finish(struct cancel *cancel, bool confirmed)
{
	struct backend *backend = cancel->backend;

	timer_stop(&cancel->timer);
	conn_close(&cancel->conn);
	list_remove(&cancel->all);
	list_remove(&cancel->of_backend);
	answer(cancel->request);
	worker_defer(&cancel->mail, free_cancel);
	if (!backend || backend->state >= BACKEND_CLOSING)
		return;
	backend->link.mirror.spent |= !confirmed;
	if (backend->client)
		relay_resume(backend);
	else
		backend_tidy(backend);
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	(void)conn;
	return bytes.len;
}

static void on_close(struct conn *conn, int error)
{
	finish(CONTAINER_OF(conn, struct cancel, conn), error == 0);
}

static void on_timeout(struct timer *timer)
{
	finish(CONTAINER_OF(timer, struct cancel, timer), false);
}

static const struct conn_ops ops = { .on_input = on_input, .on_close = on_close };

void cancel_backend(struct backend *backend, struct cancel_request *request)
{
	enum {
		MAX_IN_FLIGHT = 4
	};
	const struct runtime *runtime = runtime_current();
	unsigned in_flight = 0;

	list_each(node, &backend->cancels)
		in_flight++;
	if (is_stopping || in_flight >= MAX_IN_FLIGHT) {
		answer(request);
		return;
	}

	struct cancel *cancel = xcalloc(1, sizeof(*cancel));
	cancel->backend = backend;
	cancel->request = request;
	list_append(&all, &cancel->all);
	list_append(&backend->cancels, &cancel->of_backend);
	backend->canceled_at = worker_now();
	if (runtime->config->cancel_wait_timeout)
		timer_start(&cancel->timer, runtime->config->cancel_wait_timeout, on_timeout);
	conn_connect(&cancel->conn, &backend->address, &runtime->socket, &ops);
	write_cancel_request(&cancel->conn.out, backend->pid, buf_span(&backend->key));
	conn_flush_soon(&cancel->conn);
}

void cancels_forget_backend(struct backend *backend)
{
	list_each(node, &backend->cancels) {
		CONTAINER_OF(node, struct cancel, of_backend)->backend = NULL;
		list_remove(node);
	}
}

void cancels_stop(void)
{
	is_stopping = true;
	list_each(node, &all)
		finish(CONTAINER_OF(node, struct cancel, all), false);
}

#include "relay/cancel.h"

#include "login/replication.h"
#include "net/conn_tls.h"
#include "relay/peers.h"
#include "relay/relay.h"
#include "wire/startup.h"

struct cancel_request {
	struct mail mail;
	struct worker *origin;
	struct client *requester;
	uint32_t pid;
	size_t key_len;
	char key[CANCEL_KEY_MAX];
};

/* One that is on its way to a pooled backend. */
struct cancel {
	struct list of_backend;
	struct backend *backend;
	struct cancel_request *request;
};

void cancels_start(void)
{
	cancel_sends_start();
	peers_start();
}

void cancels_stop(void)
{
	peers_stop();
	cancel_sends_stop();
}

static void on_answered(struct mail *mail)
{
	struct cancel_request *request = CONTAINER_OF(mail, struct cancel_request, mail);

	client_close(request->requester, "its cancel request has been dealt with");
	client_unhold(request->requester);
	free(request);
}

static void answer(void *owner)
{
	struct cancel_request *request = owner;

	if (request)
		worker_post(request->origin, &request->mail, on_answered);
}

static void on_passed_on(void *request, enum cancel_outcome outcome)
{
	(void)outcome;
	answer(request);
}

static void on_routed(struct mail *mail)
{
	struct cancel_request *request = CONTAINER_OF(mail, struct cancel_request, mail);
	struct client *target = client_find(request->pid);
	struct cancel_order order;

	if (target && !client_has_key(target, (struct span){ request->key, request->key_len }))
		target = NULL;
	if (target && replication_cancel_order(target, &order)) {
		if (!cancel_send(&order, on_passed_on, request))
			answer(request);
	} else if (target && relay_cancel(target)) {
		cancel_backend(target->backend, request);
	} else {
		answer(request);
	}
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
	if (!peers_forward(pid, request->key, key.len, answer, request))
		worker_post(client_worker(pid), &request->mail, on_routed);
}

static void on_sent(void *owner, enum cancel_outcome outcome)
{
	struct cancel *cancel = owner;
	struct backend *backend = cancel->backend;

	list_remove(&cancel->of_backend);
	answer(cancel->request);
	free(cancel);
	if (!backend)
		return;
	backend->link.cancels_in_flight--;
	if (backend->state >= BACKEND_CLOSING)
		return;
	if (outcome != CANCEL_CONFIRMED)
		backend_retire(backend, "the server did not confirm a cancel request");
	if (backend->client)
		relay_resume(backend);
	else
		backend_tidy(backend);
}

void cancel_backend(struct backend *backend, struct cancel_request *request)
{
	enum {
		MAX_IN_FLIGHT = 4
	};
	struct cancel *cancel = xmalloc(sizeof(*cancel));
	struct cancel_order order = {
		.address = backend->address,
		.tls_host = conn_is_tls(&backend->conn) ? backend->origin.host : NULL,
		.pid = backend->pid,
		.key = buf_span(&backend->key),
	};

	*cancel = (struct cancel){ .backend = backend, .request = request };
	if (cancel_counts(backend).connections >= MAX_IN_FLIGHT ||
	    !cancel_send(&order, on_sent, cancel)) {
		answer(request);
		free(cancel);
		return;
	}
	list_append(&backend->cancels, &cancel->of_backend);
	backend->link.cancels_in_flight++;
	backend->canceled_at = worker_now();
}

struct cancel_counts cancel_counts(const struct backend *backend)
{
	struct cancel_counts counts = { 0 };

	list_each(node, &backend->cancels) {
		counts.connections++;
		counts.requests += CONTAINER_OF(node, struct cancel, of_backend)->request != NULL;
	}
	return counts;
}

void cancels_forget_backend(struct backend *backend)
{
	list_each(node, &backend->cancels) {
		CONTAINER_OF(node, struct cancel, of_backend)->backend = NULL;
		list_remove(node);
	}
}

#include "backend/backend_cancel.h"

#include "backend/cancel_send.h"
#include "net/conn_tls.h"

enum {
	MAX_IN_FLIGHT = 4
};

struct cancel {
	struct list of_backend;
	struct backend *backend; /* NULL once the backend has been dropped */
	void (*done)(void *waiter);
	void *waiter;
};

static void finish(struct cancel *cancel)
{
	if (cancel->done)
		cancel->done(cancel->waiter);
	free(cancel);
}

static void on_sent(void *owner, enum cancel_outcome outcome)
{
	struct cancel *cancel = owner;
	struct backend *backend = cancel->backend;

	list_remove(&cancel->of_backend);
	finish(cancel);
	if (!backend)
		return;
	link_count_cancel(&backend->link, -1);
	if (backend->state >= BACKEND_CLOSING)
		return;
	if (outcome != CANCEL_CONFIRMED)
		backend_retire(backend, "the server did not confirm a cancel request");
	backend_resume(backend);
}

void backend_cancel_for(struct backend *backend, void (*done)(void *waiter), void *waiter)
{
	struct cancel *cancel = xmalloc(sizeof(*cancel));
	struct cancel_target order = {
		.address = backend->address,
		.tls_host = conn_is_tls(&backend->conn) ? backend->fitness.host : NULL,
		.pid = backend->pid,
		.key = buf_span(&backend->key),
	};

	*cancel = (struct cancel){ .backend = backend, .done = done, .waiter = waiter };
	if (backend->link.cancels_in_flight >= MAX_IN_FLIGHT ||
	    !cancel_send(&order, on_sent, cancel)) {
		finish(cancel);
		return;
	}
	list_append(&backend->cancels, &cancel->of_backend);
	link_count_cancel(&backend->link, 1);
	backend->canceled_at = worker_now();
}

void backend_cancel(struct backend *backend)
{
	backend_cancel_for(backend, NULL, NULL);
}

struct backend_cancel_counts backend_cancel_counts(const struct backend *backend)
{
	struct backend_cancel_counts counts = { .connections = backend->link.cancels_in_flight };

	list_each(node, &backend->cancels)
		counts.requests += CONTAINER_OF(node, struct cancel, of_backend)->done != NULL;
	return counts;
}

void backend_forget_cancels(struct backend *backend)
{
	list_each(node, &backend->cancels) {
		CONTAINER_OF(node, struct cancel, of_backend)->backend = NULL;
		list_remove(node);
	}
}

#include "relay/cancel.h"
#include "backend/backend_cancel.h"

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
	struct cancel_target order;

	if (target && !client_has_key(target, (struct span){ request->key, request->key_len }))
		target = NULL;
	if (target && target->service) {
		if (!target->service->on_cancel || !target->service->on_cancel(target, &order) ||
		    !cancel_send(&order, on_passed_on, request))
			answer(request);
	} else if (target && relay_cancel(target)) {
		backend_cancel_for(target->backend, answer, request);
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

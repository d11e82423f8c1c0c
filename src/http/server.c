#include "http/server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <netdb.h>

#include "http/metrics.h"
#include "loop/worker.h"
#include "runtime/runtime.h"

enum {
	MAX_HEADER_BYTES = 8192,
	TIMEOUT_SECONDS = 5,
	BACKLOG = 128,
};

static struct evhttp *server;
static struct evconnlistener *listener;
static struct event *accept_again;
static bool is_shutting_down;

static void reply(struct evhttp_request *request, int status, const char *type, struct span body)
{
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);

	evhttp_add_header(headers, "Content-Type", type);
	/*
	 * The connection is not kept alive, so that descriptors are left for the pooler's clients.
	 */
	evhttp_add_header(headers, "Connection", "close");
	if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
		evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.len);
	evhttp_send_reply(request, status, NULL, NULL);
}

static void on_metrics(struct evhttp_request *request, void *arg)
{
	struct buf page = { 0 };

	(void)arg;
	metrics_write(&page);
	reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", buf_span(&page));
	buf_release(&page);
}

static void do_nothing(void *context)
{
	(void)context;
}

/* The reply waits for every worker, so a worker that is stuck leaves the probe unanswered. */
static void on_healthz(struct evhttp_request *request, void *arg)
{
	workers_call_each(do_nothing, arg);
	reply(request, HTTP_OK, "text/plain", span_of("ok\n"));
}

static void on_readyz(struct evhttp_request *request, void *arg)
{
	if (is_shutting_down)
		reply(request, HTTP_SERVUNAVAIL, "text/plain", span_of("shutting down\n"));
	else
		on_healthz(request, arg);
}

static void on_accept_again(evutil_socket_t fd, short what, void *arg)
{
	(void)fd, (void)what, (void)arg;
	evconnlistener_enable(listener);
}

/*
 * Accepting pauses for a second, because with no descriptor left the socket would be ready again at
 * once.
 */
static void on_accept_error(struct evconnlistener *failed, void *arg)
{
	(void)arg;
	log_limited(LEVEL_WARNING, "cannot accept on metrics_listen: %s", strerror(errno));
	evconnlistener_disable(failed);
	event_add(accept_again, &(struct timeval){ .tv_sec = 1 });
}

/* Returns NULL on success, or else the reason for the failure. */
static const char *listen_on(struct event_base *base, const char *address)
{
	const char *port = strrchr(address, ':');
	size_t bracket = *address == '[';
	char *host = xmemdup(address + bracket, (size_t)(port - address) - 2 * bracket);
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV }, *found;
	int failure =
		getaddrinfo(*host && *host != '*' ? host : "0.0.0.0", port + 1, &hints, &found);
	unsigned options = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE;

	free(host);
	if (failure)
		return gai_strerror(failure);
	if (runtime_current()->config->so_reuseport)
		options |= LEV_OPT_REUSEABLE_PORT;
	listener = evconnlistener_new_bind(base, NULL, NULL, options, BACKLOG, found->ai_addr,
	                                   (int)found->ai_addrlen);
	failure = errno;
	freeaddrinfo(found);
	return listener ? NULL : strerror(failure);
}

bool http_start(struct event_base *base, const char *address, char **error)
{
	const char *failure = listen_on(base, address);

	if (failure) {
		*error = xasprintf("cannot listen on metrics_listen %s: %s", address, failure);
		return false;
	}
	accept_again = evtimer_new(base, on_accept_again, NULL);
	server = evhttp_new(base);
	evhttp_set_allowed_methods(server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_max_headers_size(server, MAX_HEADER_BYTES);
	evhttp_set_max_body_size(server, 0);
	evhttp_set_timeout(server, TIMEOUT_SECONDS);
	evhttp_set_cb(server, "/metrics", on_metrics, NULL);
	evhttp_set_cb(server, "/healthz", on_healthz, NULL);
	evhttp_set_cb(server, "/readyz", on_readyz, NULL);
	evhttp_bind_listener(server, listener);
	evconnlistener_set_error_cb(listener, on_accept_error);
	log_info("serving metrics on %s", address);
	return true;
}

void http_report_shutdown(void)
{
	is_shutting_down = true;
}

void http_stop(void)
{
	if (!server)
		return;
	evhttp_free(server);
	event_free(accept_again);
	server = NULL;
}

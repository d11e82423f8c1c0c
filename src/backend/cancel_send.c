#include "backend/cancel_send.h"

#include "backend/connector.h"
#include "base/log.h"
#include "loop/timer.h"
#include "loop/worker.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

struct sending {
	struct conn conn;
	struct connector connector;
	struct runtime *runtime;
	struct address address;
	char *host;
	struct buf packet;
	bool is_sent;
	struct list all;
	struct timer timer;
	struct mail mail;
	void (*done)(void *owner, enum cancel_outcome outcome);
	void *owner;
};

static _Thread_local struct list all;
static _Thread_local bool is_stopping;

void cancel_sends_start(void)
{
	list_init(&all);
}

static void free_sending(struct mail *mail)
{
	struct sending *sending = CONTAINER_OF(mail, struct sending, mail);

	runtime_release(sending->runtime);
	buf_wipe(&sending->packet);
	free(sending->host);
	free(sending);
}

static void finish(struct sending *sending, const char *error)
{
	enum cancel_outcome failure = sending->is_sent ? CANCEL_UNCONFIRMED : CANCEL_UNSENT;

	if (error && !is_stopping)
		log_limited(LEVEL_WARNING, "cancel request to %s: %s",
		            address_text(&sending->address).text, error);
	timer_stop(&sending->timer);
	conn_close(&sending->conn);
	list_remove(&sending->all);
	worker_defer(&sending->mail, free_sending);
	sending->done(sending->owner, error ? failure : CANCEL_CONFIRMED);
}

static size_t ignore_input(struct conn *conn, struct span bytes)
{
	(void)conn;
	return bytes.len;
}

static void on_close(struct conn *conn, int error)
{
	finish(CONTAINER_OF(conn, struct sending, conn),
	       error ? conn_error_text(conn, error) : NULL);
}

static void on_timeout(struct timer *timer)
{
	finish(CONTAINER_OF(timer, struct sending, timer), "no answer within cancel_wait_timeout");
}

static void on_opened(struct connector *connector, const char *error)
{
	static const struct conn_ops ops = { .on_input = ignore_input, .on_close = on_close };
	struct sending *sending = CONTAINER_OF(connector, struct sending, connector);

	if (error) {
		finish(sending, error);
		return;
	}
	sending->is_sent = true;
	sending->conn.ops = &ops;
	buf_append_span(&sending->conn.out, buf_span(&sending->packet));
	conn_flush_soon(&sending->conn);
}

bool cancel_send(const struct cancel_target *order,
                 void (*done)(void *owner, enum cancel_outcome outcome), void *owner)
{
	if (is_stopping)
		return false;

	struct runtime *runtime = runtime_retain(runtime_current());
	struct sending *sending = xcalloc(1, sizeof(*sending));

	sending->runtime = runtime;
	sending->address = order->address;
	sending->host = order->tls_host ? xstrdup(order->tls_host) : NULL;
	sending->done = done;
	sending->owner = owner;
	sending->connector = (struct connector){
		.encryption = sending->host && runtime->server_tls ? ENCRYPTION_REQUIRED
		                                                   : ENCRYPTION_NONE,
		.tls = runtime->server_tls,
		.host = sending->host,
		.done = on_opened,
	};
	write_cancel_request(&sending->packet, order->pid, order->key);
	list_append(&all, &sending->all);
	if (runtime->config->cancel_wait_timeout)
		timer_start(&sending->timer, runtime->config->cancel_wait_timeout, on_timeout);
	connector_open(&sending->connector, &sending->conn, &order->address, &runtime->socket);
	return true;
}

void cancel_sends_stop(void)
{
	is_stopping = true;
	for (struct sending *sending; (sending = list_first(&all, struct sending, all));)
		finish(sending, "shutdown");
}

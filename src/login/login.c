#include "login/login.h"

#include "login/admission.h"
#include "login/authenticate.h"
#include "login/replication.h"
#include "login/startup_packet.h"
#include "runtime/runtime.h"

enum {
	MIN_UNAUTHENTICATED_LIMIT = 1000,
	DEFAULT_UNAUTHENTICATED_LIMIT = 10000,
	MAX_UNAUTHENTICATED_BYTES = 32 * 1024
};

#define HURRIED_TIMEOUT SECONDS(2)
/*
 * How long a login waits for a backend before it may finish without one. A backend that is busy
 * only with the pooler's own chores is free again by then.
 */
#define SHORT_WAIT MILLISECONDS(50)

/* The worker's logins, and those of them that have not authenticated yet, oldest first. */
static _Thread_local struct list pending, unauthenticated;
static _Thread_local console_admission_fn *console_admission;
static atomic_uint unauthenticated_count;
static _Atomic usec_t hurry_until;

void logins_start(console_admission_fn *admit_to_console)
{
	console_admission = admit_to_console;
	list_init(&pending);
	list_init(&unauthenticated);
}

void logins_hurry(void)
{
	hurry_until = worker_now() + HURRIED_TIMEOUT;
}

static bool is_older(const struct login *login, usec_t age)
{
	return login && worker_now() - login->client->connected_at >= age;
}

static struct login *oldest_unauthenticated(void)
{
	return list_first(&unauthenticated, struct login, unauthenticated);
}

static void make_room(void)
{
	client_fail(oldest_unauthenticated()->client, SQLSTATE_TOO_MANY_CONNECTIONS,
	            "too many connections have not logged in");
}

void logins_tick(void)
{
	usec_t timeout = runtime_current()->config->client_login_timeout;

	for (struct login *login;
	     timeout && is_older(login = list_first(&pending, struct login, pending), timeout);)
		client_fail(login->client, SQLSTATE_CANCELED, "client_login_timeout");
	list_each(node, &pending) {
		struct client *client = CONTAINER_OF(node, struct login, pending)->client;

		if (client->state == CLIENT_WAITING &&
		    worker_now() - client->waiter.since >= SHORT_WAIT)
			admission_hurry(client);
	}
	while (worker_now() < hurry_until && is_older(oldest_unauthenticated(), HURRIED_TIMEOUT))
		make_room();
}

static unsigned unauthenticated_limit(const struct config *config)
{
	if (config->max_client_conn == 0)
		return DEFAULT_UNAUTHENTICATED_LIMIT;
	return config->max_client_conn > MIN_UNAUTHENTICATED_LIMIT
	               ? (unsigned)config->max_client_conn
	               : MIN_UNAUTHENTICATED_LIMIT;
}

static bool is_unauthenticated(const struct login *login)
{
	return !list_is_empty(&login->unauthenticated);
}

static void leave_unauthenticated(struct login *login)
{
	if (is_unauthenticated(login))
		unauthenticated_count--;
	list_remove(&login->unauthenticated);
}

void login_admit(struct login *login)
{
	struct client *client = login->client;

	leave_unauthenticated(login);
	conn_wipe_input(&client->conn, false);
	/* The console is exempt from max_client_conn, so that an operator can always get in. */
	if (!config_is_console_name(login->handshake.database) && !client_count_in(client))
		client_refuse_full(client);
	else if (login->replication)
		replication_begin(client, login->replication);
	else
		admission_begin(client);
}

static void login_abandon(struct login *login)
{
	list_remove(&login->pending);
	leave_unauthenticated(login);
	authenticate_abandon(login->authentication);
}

void login_free(struct login *login)
{
	if (!login)
		return;
	login_abandon(login);
	authenticate_free(login->authentication);
	secret_unref(login->secret);
	settings_release(login->parameters);
	startup_release(&login->startup);
	free(login->application_name);
	free(login->handshake.user);
	free(login->handshake.database);
	free(login);
}

static size_t take_step(struct login *login, struct span input)
{
	switch (login->step) {
	case LOGIN_AWAITS_PROXY_HEADER:
		return startup_packet_read_proxy_header(login, input);
	case LOGIN_AWAITS_PACKET:
		return startup_packet_read(login, input);
	case LOGIN_AWAITS_PASSWORD:
		return authenticate_read_password(login, input);
	default:
		return 0;
	}
}

static bool is_logging_in(const struct client *client)
{
	return client->login && client->state == CLIENT_LOGGING_IN;
}

static size_t login_take(struct client *client, struct span input)
{
	size_t taken = 0;

	for (size_t len = 1; len && taken < input.len && is_logging_in(client); taken += len)
		len = take_step(login_of(client), span_after(input, taken));
	if (is_logging_in(client) && is_unauthenticated(login_of(client)) &&
	    input.len - taken > MAX_UNAUTHENTICATED_BYTES)
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION, "too much input before login");
	return taken;
}

static void on_secured(struct client *client)
{
	startup_packet_on_secured(login_of(client));
}

static void on_close(struct client *client)
{
	login_abandon(login_of(client));
}

static void on_free(struct client *client)
{
	login_free(login_of(client));
}

static const struct client_login_events events = {
	.on_input = login_take,
	.on_secured = on_secured,
	.on_backend_free = admission_if_known,
	.on_checked = admission_checked,
	.on_close = on_close,
	.on_free = on_free,
};

void login_accept(int fd, const struct address *peer)
{
	const struct runtime *runtime = runtime_current();
	struct login *login = xcalloc(1, sizeof(*login));

	login->handshake.events = &events;
	login->client = client_new(fd, &login->handshake);
	login->admit_to_console = console_admission;
	login->handshake.peer = *peer;
	login->step = networks_contain(&runtime->proxy_networks, peer) ? LOGIN_AWAITS_PROXY_HEADER
	                                                               : LOGIN_AWAITS_PACKET;
	list_append(&pending, &login->pending);
	list_append(&unauthenticated, &login->unauthenticated);
	conn_wipe_input(&login->client->conn, true);
	/* Close the oldest, so that connections that never log in cannot lock others out. */
	if (++unauthenticated_count > unauthenticated_limit(runtime->config))
		make_room();
}

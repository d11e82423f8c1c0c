#include "daemon/ping.h"

#include <libpq-fe.h>
#include <poll.h>
#include <unistd.h>

#include "base/comma_list.h"
#include "base/mem.h"
#include "config/config.h"
#include "login/ping.h"
#include "net/network.h"

#define PING_TIMEOUT SECONDS(3)

/* Returns the first address that the pooler listens on, as a client on this machine reaches it. */
static char *choose_host(const struct config *config)
{
	struct comma_list hosts = comma_list_words(config->listen_addr);
	struct span host;

	if (!comma_list_next(&hosts, &host))
		return xstrdup(config->unix_socket_dir);
	if (span_is(host, "*") || span_is(host, "0.0.0.0"))
		return xstrdup("127.0.0.1");
	return span_is(host, "::") ? xstrdup("::1") : xmemdup(host.data, host.len);
}

/*
 * The environment is cleared, because PGHOSTADDR, PGSERVICE and the like would send the probe
 * elsewhere.
 */
static PGconn *start_connecting(const char *host, const char *port)
{
	const char *keys[] = { "host", "port", "dbname", "user", "sslmode", "gssencmode", NULL };
	const char *values[] = { host, port, "pgencore", PING_USER, "disable", "disable", NULL };

	clearenv();
	return PQconnectStartParams(keys, values, false);
}

static bool wait_for(const PGconn *conn, short events, usec_t deadline)
{
	struct pollfd watched = { .fd = PQsocket(conn), .events = events };
	usec_t now = clock_now();

	return now < deadline && poll(&watched, 1, (int)((deadline - now) / 1000)) > 0;
}

/*
 * A pooler behind a load balancer on its own machine expects a PROXY header from every local
 * client.
 */
static void send_proxy_header_if_due(const PGconn *conn, const struct config *config)
{
	static const char header[] = "PROXY UNKNOWN\r\n";
	struct networks networks = { 0 };
	struct address own = { 0 };
	socklen_t len = sizeof(own);

	free(networks_parse(&networks, config->proxy_protocol_networks));
	if (getsockname(PQsocket(conn), &own.any, &len) == 0 && networks_contain(&networks, &own))
		send(PQsocket(conn), header, strlen(header), MSG_NOSIGNAL);
	free(networks.items);
}

/* Returns NULL if a pooler answered, or else the reason, for the caller to free. */
static char *await_answer(PGconn *conn, const struct config *config)
{
	usec_t deadline = clock_now() + PING_TIMEOUT;
	PostgresPollingStatusType state = PGRES_POLLING_WRITING;

	while (PQstatus(conn) != CONNECTION_BAD && state != PGRES_POLLING_OK) {
		if (!wait_for(conn, state == PGRES_POLLING_READING ? POLLIN : POLLOUT, deadline))
			return xstrdup("timed out");
		if (PQstatus(conn) == CONNECTION_MADE)
			send_proxy_header_if_due(conn, config);
		state = PQconnectPoll(conn);
	}

	const char *message = PQerrorMessage(conn);
	if (strstr(message, PING_ANSWER))
		return NULL;
	if (state == PGRES_POLLING_OK || PQconnectionNeedsPassword(conn))
		return xstrdup("another server is there");
	return xmemdup(message, strcspn(message, "\n"));
}

static char *ping_host(const struct config *config, const char *host)
{
	char *port = xasprintf("%d", config->listen_port);
	PGconn *conn = start_connecting(host, port);
	char *cause = await_answer(conn, config);
	char *error =
		cause ? xasprintf("no pooler answers on %s, port %s: %s", host, port, cause) : NULL;

	PQfinish(conn);
	free(cause);
	free(port);
	return error;
}

bool ping(const char *path, char **error)
{
	/* Without a file, an empty one is loaded, because loading none would need DATABASE_URL. */
	struct config_source no_file = { "(no file)", span_of(""), environ };
	struct config *config = path ? config_load(path, error) : config_load_from(&no_file, error);

	if (!config)
		return false;

	char *host = choose_host(config);
	*error = *host ? ping_host(config, host)
	               : xstrdup("nothing to ping: no listen_addr and no unix_socket_dir");
	free(host);
	config_release(config);
	return *error == NULL;
}

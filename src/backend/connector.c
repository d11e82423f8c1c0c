#include "backend/connector.h"

#include "wire/startup.h"

static struct connector *connector_of(const struct conn *conn)
{
	return CONTAINER_OF(conn->ops, struct connector, ops);
}

static void on_ready(struct conn *conn)
{
	struct connector *connector = connector_of(conn);

	connector->done(connector, NULL);
}

static void on_connected(struct conn *conn)
{
	if (connector_of(conn)->encryption == ENCRYPTION_NONE) {
		on_ready(conn);
		return;
	}
	write_ssl_request(&conn->out);
	conn_flush_soon(conn);
}

/*
 * Returns what is wrong with the server's answer to SSLRequest, or NULL. The text of an error is
 * not passed on, because anyone on the network path could have written it.
 */
static const char *find_problem(const struct connector *connector, struct span bytes)
{
	struct reader reader = reader_of(bytes);
	uint8_t answer = read_u8(&reader);

	if (answer == MSG_ERROR)
		return "it answered the request for TLS with an error";
	if (answer != 'S' && answer != 'N')
		return "it does not speak PostgreSQL's protocol";
	if (!reader_done(&reader))
		return "it sent unencrypted data after its answer to the request for TLS";
	if (answer == 'N' && connector->encryption == ENCRYPTION_REQUIRED)
		return "it does not offer TLS, which server_tls_sslmode requires";
	return NULL;
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct connector *connector = connector_of(conn);
	const char *error = find_problem(connector, bytes);

	if (error || span_is(bytes, "N")) {
		connector->done(connector, error);
	} else {
		connector->tried_tls = true;
		conn_start_tls(conn, connector->tls, connector->host);
	}
	return bytes.len;
}

static void on_close(struct conn *conn, int error)
{
	struct connector *connector = connector_of(conn);

	connector->done(connector, error ? conn_error_text(conn, error)
	                                 : "it closed the connection during login");
}

void connector_open(struct connector *connector, struct conn *conn, const struct address *address,
                    const struct socket_options *options)
{
	connector->tried_tls = false;
	connector->ops = (struct conn_ops){
		.on_input = on_input,
		.on_connected = on_connected,
		.on_secured = on_ready,
		.on_close = on_close,
	};
	conn_connect(conn, address, options, &connector->ops);
}

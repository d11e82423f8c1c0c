#include "backend/connect.h"

#include "wire/startup.h"

static struct channel *channel_of(const struct conn *conn)
{
	return CONTAINER_OF(conn->ops, struct channel, ops);
}

static void on_ready(struct conn *conn)
{
	struct channel *channel = channel_of(conn);

	channel->done(channel, NULL);
}

static void on_connected(struct conn *conn)
{
	if (channel_of(conn)->encryption == ENCRYPTION_NONE) {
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
static const char *objection(const struct channel *channel, struct span bytes)
{
	struct reader reader = reader_of(bytes);
	uint8_t answer = read_u8(&reader);

	if (answer == MSG_ERROR)
		return "it answered the request for TLS with an error";
	if (answer != 'S' && answer != 'N')
		return "it does not speak PostgreSQL's protocol";
	if (!reader_done(&reader))
		return "it sent unencrypted data after its answer to the request for TLS";
	if (answer == 'N' && channel->encryption == ENCRYPTION_REQUIRED)
		return "it does not offer TLS, which server_tls_sslmode requires";
	return NULL;
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct channel *channel = channel_of(conn);
	const char *error = objection(channel, bytes);

	if (error || span_is(bytes, "N")) {
		channel->done(channel, error);
	} else {
		channel->tried_tls = true;
		conn_start_tls(conn, channel->tls, channel->host);
	}
	return bytes.len;
}

static void on_close(struct conn *conn, int error)
{
	struct channel *channel = channel_of(conn);

	channel->done(channel, error ? conn_error_text(conn, error)
	                             : "it closed the connection during login");
}

void channel_open(struct channel *channel, struct conn *conn, const struct address *address,
                  const struct socket_options *options)
{
	channel->tried_tls = false;
	channel->ops = (struct conn_ops){
		.on_input = on_input,
		.on_connected = on_connected,
		.on_secured = on_ready,
		.on_close = on_close,
	};
	conn_connect(conn, address, options, &channel->ops);
}

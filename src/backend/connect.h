/* Opens a conn to a server, and agrees on TLS before the first packet. Embedded in its owner. */
#pragma once

#include "net/conn.h"

enum encryption {
	ENCRYPTION_NONE,
	ENCRYPTION_IF_OFFERED,
	ENCRYPTION_REQUIRED
};

struct channel {
	/* The owner sets these, and keeps what they point to until `done`. */
	enum encryption encryption;
	struct tls_context *tls;
	const char *host;
	/* With no error, it gives the conn its own ops. With one, it closes the conn. */
	void (*done)(struct channel *channel, const char *error);

	/* A handshake was begun. */
	bool tried_tls;

	/* Private. */
	struct conn_ops ops;
};

/* Ends in `done`, never inside this call, unless the owner closes the conn first. */
void channel_open(struct channel *channel, struct conn *conn, const struct address *address,
                  const struct socket_options *options);

/* Opens a connection to a server, and negotiates TLS before the first packet is sent. */
#pragma once

#include "net/conn.h"

enum encryption {
	ENCRYPTION_NONE,
	ENCRYPTION_IF_OFFERED,
	ENCRYPTION_REQUIRED
};

/* The state of one attempt to connect. Its owner embeds it. */
struct connector {
	/* The owner sets these four fields, and keeps what they point to alive until `done`. */
	enum encryption encryption;
	struct tls_context *tls;
	const char *host;
	/* On success, `done` must give the conn new ops. On an error, it must close the conn. */
	void (*done)(struct connector *connector, const char *error);

	/* Whether a TLS handshake was started. */
	bool tried_tls;

	/* Private to connector.c. */
	struct conn_ops ops;
};

/*
 * Connects `conn` and calls `done`, never inside this call, unless the owner closes `conn` first.
 */
void connector_open(struct connector *connector, struct conn *conn, const struct address *address,
                    const struct socket_options *options);

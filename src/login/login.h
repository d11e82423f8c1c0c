/*
 * Takes a new connection from its first byte to its first ReadyForQuery, in three stages:
 * startup_packet.h (encryption and the start-up packet), authenticate.h (who the client is) and
 * admission.h (joining a pool).
 */
#pragma once

#include "auth/client_auth.h"
#include "relay/client.h"

enum login_step {
	LOGIN_AWAITS_PROXY_HEADER,
	LOGIN_AWAITS_PACKET,
	LOGIN_AWAITS_HANDSHAKE, /* the TLS handshake */
	LOGIN_AWAITS_PASSWORD,
	LOGIN_BUSY, /* input waits for a derivation, a look-up, a backend or a cancel */
};

/*
 * Admits a client to the console. It must either fail the client, or set the client's `service` and
 * call admission_finish().
 */
typedef void console_admission_fn(struct client *client);

struct login {
	struct client_login handshake;
	struct client *client;
	console_admission_fn *admit_to_console;
	struct list pending;         /* node in the worker's list of logins */
	struct list unauthenticated; /* node in the list of unauthenticated logins */
	enum login_step step;
	bool asked_ssl, asked_gss, is_direct_tls;
	/* The client came to the console by Unix socket, as the console's user, with our uid. */
	bool is_process_owner;

	const char *replication;     /* "true", "database" or NULL */
	struct settings *parameters; /* from the start-up packet */
	struct secret *secret;       /* the user's secret; NULL if it is not known */
	struct authentication *authentication;

	struct startup startup;
	char *application_name; /* kept out of `startup`, since it never fails and often differs */
};

/* Initializes the calling worker's lists of logins. */
void logins_start(console_admission_fn *admit_to_console);
/* Enforces the login timeouts, and hurries the logins that are waiting for a backend. */
void logins_tick(void);
/* Briefly shortens the time allowed to authenticate, when file descriptors run out. Thread-safe. */
void logins_hurry(void);

/* Takes over a socket that has just been accepted. */
void login_accept(int fd, const struct address *peer);

static inline struct login *login_of(const struct client *client)
{
	return CONTAINER_OF(client->login, struct login, handshake);
}

/*
 * Counts an authenticated client against max_client_conn, and starts its admission or replication.
 */
void login_admit(struct login *login);

void login_free(struct login *login);

/*
 * Takes a new connection from its first byte to its first ReadyForQuery, in three parts:
 * startup_packet.h (transport and start-up packet), authenticate.h (who it is) and admission.h (its
 * place in a pool).
 */
#pragma once

#include "auth/client_auth.h"
#include "relay/client.h"

enum login_step {
	LOGIN_AWAITS_PROXY_HEADER,
	LOGIN_AWAITS_PACKET,
	LOGIN_AWAITS_HANDSHAKE,
	LOGIN_AWAITS_PASSWORD,
	LOGIN_BUSY, /* with a key, a look-up, a backend or a cancel request; input waits */
};

/*
 * Takes a client of the console's database: it either fails the client, or sets its `service` and
 * calls admission_finish().
 */
typedef void console_admission_fn(struct client *client);

struct login {
	struct handshake handshake;
	struct client *client;
	console_admission_fn *admit_to_console;
	struct list pending;
	struct list stranger; /* until it has proved who it is */
	enum login_step step;
	bool asked_ssl, asked_gss, is_direct_tls;
	/* It came to the console over the Unix socket, as its own user, with this process's uid. */
	bool is_process_owner;

	const char *replication;     /* "true", "database" or NULL */
	struct settings *parameters; /* from the start-up packet */
	struct secret *secret;
	struct claim *claim;

	struct startup startup;
	char *application_name; /* kept out of `startup`, since it never fails and often differs */
};

/* For each worker. */
void logins_start(console_admission_fn *admit_to_console);
/* Ends the logins that have taken too long. */
void logins_tick(void);
/* Descriptors are short, so for a while strangers get little time. From any thread. */
void logins_hurry(void);

/* Takes over a socket that has just been accepted. */
void login_accept(int fd, const struct address *peer);

static inline struct login *login_of(const struct client *client)
{
	return CONTAINER_OF(client->login, struct login, handshake);
}

/* For a login that has proved who it is: counts it and passes it on. */
void login_admit(struct login *login);

void login_free(struct login *login);

/*
 * Takes a new connection from its first byte to its first ReadyForQuery, in three parts:
 * opening.h (transport and start-up packet), identify.h (who it is) and welcome.h (its seat).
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

struct login {
	struct client *client;
	struct list pending;
	struct list stranger; /* until it has proved who it is */
	enum login_step step;
	struct address peer;
	bool asked_ssl, asked_gss, is_direct_tls;
	/* It came to the console over the Unix socket, as its own user, with this process's uid. */
	bool is_process_owner;

	char *user, *database;
	const char *replication;     /* "true", "database" or NULL */
	struct settings *parameters; /* from the start-up packet */
	struct secret *secret;
	struct claim *claim;

	struct startup startup;
	char *application_name; /* kept out of `startup`, since it never fails and often differs */
};

/* For each worker. */
void logins_start(void);
/* Ends the logins that have taken too long. */
void logins_tick(void);
/* Descriptors are short, so for a while strangers get little time. From any thread. */
void logins_hurry(void);

void login_begin(struct client *client, const struct address *peer);
size_t login_take(struct client *client, struct span input);
/* For a login that has proved who it is: counts it and passes it on. */
void login_admit(struct login *login);

/* Stops whatever is under way for it. */
void login_abandon(struct login *login);
void login_free(struct login *login);

/* Takes a new connection from its first packet to its first ReadyForQuery. */
#pragma once

#include "auth/client_auth.h"
#include "proxy/client.h"

enum login_step {
	LOGIN_AWAITS_PACKET,
	LOGIN_AWAITS_PASSWORD,
	LOGIN_BUSY, /* with a key, a backend or a cancel request; input waits */
};

struct login {
	struct client *client;
	struct list pending;
	enum login_step step;
	struct address peer;
	bool declined_ssl, declined_gss;
	/* It came to the console over the Unix socket, as its own user, with this process's uid. */
	bool is_process_owner;

	char *user, *database;
	struct settings *parameters; /* from the start-up packet */
	struct secret *secret;
	struct client_auth *auth;
	struct deriving *deriving;

	struct startup startup;
	char *application_name; /* kept out of `startup`, since it never fails and often differs */
};

/* For each worker. */
void logins_start(void);
/* Ends the logins that have taken longer than client_login_timeout. */
void logins_tick(void);

void login_begin(struct client *client, const struct address *peer);
size_t login_take(struct client *client, struct span input);

/* Stops whatever is under way for it. */
void login_abandon(struct login *login);
void login_free(struct login *login);

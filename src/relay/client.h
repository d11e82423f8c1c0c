/*
 * A client's connection. It stays on the worker to which it was first assigned.
 *
 *     LOGGING_IN --> IDLE --> IN_LANE --> WAITING --> LINKED --> IDLE ...      any --> CLOSED
 *
 * A client skips the lane and the wait when it can. A login may wait for a backend too.
 */
#pragma once

#include "backend/cancel_send.h"
#include "net/conn.h"
#include "pool/registry.h"

enum client_state {
	CLIENT_LOGGING_IN, /* also a cancel request, which never gets further */
	CLIENT_IDLE,       /* has no backend and needs none */
	CLIENT_IN_LANE,    /* waits for its conflict lane */
	CLIENT_WAITING,    /* waits in its pool's queue */
	CLIENT_LINKED,     /* has a backend */
	CLIENT_CLOSED,
};

enum {
	/* The length of a cancel key under protocol 3.2. Earlier versions use 4 bytes. */
	CLIENT_KEY_MAX = 32
};

struct client;

/* Callbacks that serve a client in place of a pool: the console, or a replication connection. */
struct service {
	size_t (*on_input)(struct client *client, struct span bytes);
	void (*on_drained)(struct client *client);
	/* Called from client_close(). */
	void (*on_close)(struct client *client);
	/* Handles a cancel request. Returns true if `order` must be sent. May be NULL. */
	bool (*on_cancel)(struct client *client, struct cancel_target *order);
};

/* The part of struct login that the relay can see. */
struct client_login {
	const struct client_login_events *events;
	struct address peer;
	char *user, *database; /* NULL until the start-up packet has come */
};

/* How a client calls up into its login. */
struct client_login_events {
	/* Handles input from the client. Returns the number of bytes consumed. */
	size_t (*on_input)(struct client *client, struct span bytes);
	void (*on_secured)(struct client *client);
	/* Called when a backend is free. Returns true if the login finished without using it. */
	bool (*on_backend_free)(struct client *client);
	/* Called when a backend has checked the client's session. It must finish the login. */
	void (*on_checked)(struct client *client);
	/* Called from client_close(). */
	void (*on_close)(struct client *client);
	/* Called when the client is freed, after its last hold has ended. */
	void (*on_free)(struct client *client);
};

struct client {
	struct conn conn;
	struct session session;
	uint64_t id;
	enum client_state state;
	unsigned holds; /* references; the client is freed when the last ends */
	struct list all;

	struct client_login *login; /* NULL once the login has finished */
	struct service *service;    /* NULL if a pool serves the client */
	struct seat seat;
	struct subpool *subpool;
	struct waiter waiter;
	struct backend *backend;
	/* Lent while the client has input, a request, a transaction or a backend. */
	struct client_transaction *transaction;

	usec_t connected_at;
	usec_t active_at;      /* when its last request began or ended */
	usec_t transaction_at; /* when its transaction began; 0 outside one */

	union {
		struct map_node by_pid; /* how a cancel request finds the client, until it closes */
		struct mail mail;       /* frees the client after that */
	};
	char key[CLIENT_KEY_MAX]; /* what a cancel request must give */
	uint8_t key_len;

	bool is_counted;     /* counts against max_client_conn */
	bool is_proxied;     /* a PROXY header gave its address */
	bool has_logged_out; /* it has sent Terminate */
	bool has_hung_up;    /* its socket is closed, but its last requests still run */
	bool lost_last;      /* its last transaction failed with a conflict */
};

/* When a connection has this much unsent output, the side that produces it is no longer read. */
enum {
	OUTPUT_LIMIT = 256 * 1024
};

/* Start and stop the module on the calling worker. Stopping fails all of its clients. */
void clients_start(void);
void clients_stop(void);
/* Returns the calling worker's clients, linked by their `all` nodes. */
struct list *clients_all(void);

/* Takes over a socket that has just been accepted. `login` serves it until client_end_login(). */
struct client *client_new(int fd, struct client_login *login);
/* Marks the client as logged in. The caller frees the login. */
void client_end_login(struct client *client);
void client_set_state(struct client *client, enum client_state state);

/* Counts the client against max_client_conn. Returns false if there is no room. */
bool client_count_in(struct client *client);
bool clients_have_room(void);
/* Fails the client with the error for max_client_conn. */
void client_refuse_full(struct client *client);

/* Gives the client a process id and a cancel key, and writes BackendKeyData. */
void client_issue_key(struct client *client);
/* Returns the calling worker's client with this process id, or NULL. */
struct client *client_find(uint32_t pid);
bool client_has_key(const struct client *client, struct span key);
/* Returns the worker that owns the client with this process id, if there is such a client. */
struct worker *client_worker(uint32_t pid);

/* Closes the client; every way of ending one comes here. Pending output is still delivered. */
void client_close(struct client *client, const char *reason);
/* Closes a client that has sent Terminate. */
void client_log_out(struct client *client);
/* Sends a FATAL error, unless a message is half sent, and then calls client_drop(). */
void client_fail(struct client *client, const char *sqlstate, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* Logs `reason` under log_pooler_errors, and closes the client without sending it an error. */
void client_drop(struct client *client, const char *reason);

/* A hold keeps the struct allocated, even after client_close(), for work under way elsewhere. */
void client_hold(struct client *client);
void client_unhold(struct client *client);

/* Returns the address from client_set_address(), or else the socket's. Use the client's worker. */
struct address client_address(const struct client *client);
void client_set_address(struct client *client, const struct address *address);
/* Returns the client's database, user and address, for the log. The caller frees the string. */
char *client_describe(const struct client *client);

/* Whether the client is inside a transaction, or has a request under way. */
bool client_is_busy(const struct client *client);

/* Delivers the client's buffered input again, unless the client has closed. */
void client_offer_input(struct client *client);

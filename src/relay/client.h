/*
 * A client's connection. It stays on the worker that it was dealt to.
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
	CLIENT_IDLE,       /* it has no backend and needs none */
	CLIENT_IN_LANE,
	CLIENT_WAITING,
	CLIENT_LINKED,
	CLIENT_CLOSED,
};

enum {
	/* Under protocol 3.2. Before it, a key has 4 bytes. */
	CLIENT_KEY_MAX = 32
};

struct client;

/* Serves a client in place of a pool. Embedded in whatever state that takes. */
struct service {
	size_t (*on_input)(struct client *client, struct span bytes);
	void (*on_drained)(struct client *client);
	/* From client_close(). */
	void (*on_close)(struct client *client);
	/* For a cancel request. True if `order` must be sent to a server. May be NULL. */
	bool (*on_cancel)(struct client *client, struct cancel_order *order);
};

/* What a client sees of its login, in which this is embedded. */
struct handshake {
	const struct handshake_events *events;
	struct address peer;
	char *user, *database; /* NULL until the start-up packet has come */
};

struct handshake_events {
	/* Returns how much it took. */
	size_t (*on_input)(struct client *client, struct span bytes);
	void (*on_secured)(struct client *client);
	/* A backend is free for the login. True if that has ended it, with no need of the backend. */
	bool (*on_backend_free)(struct client *client);
	/* The backend has checked the client's session. This ends the login. */
	void (*on_checked)(struct client *client);
	/* From client_close(), and then once nothing holds the client. */
	void (*on_close)(struct client *client);
	void (*on_free)(struct client *client);
};

struct client {
	struct conn conn;
	struct session session;
	uint64_t id;
	enum client_state state;
	unsigned holds; /* by work under way elsewhere; it is freed after the last */
	struct list all;
	struct mail mail;

	struct handshake *login; /* until it has been told that it is ready */
	struct service *service;
	struct seat seat;
	struct subpool *subpool;
	struct waiter waiter;
	struct backend *backend;
	/* Lent while it has input, a request, a transaction or a backend. See relay/lending.h. */
	struct client_transaction *transaction;

	/* A cancel request names it by these and `session.pid`. */
	struct map_node by_pid;
	char key[CLIENT_KEY_MAX];
	uint8_t key_len;

	usec_t connected_at;
	usec_t active_at;           /* when its last request began or ended */
	usec_t transaction_at;      /* when its transaction began; 0 outside one */
	bool is_counted;            /* against max_client_conn */
	bool is_proxied;            /* a PROXY header gave its address */
	bool has_logged_out;
	bool has_hung_up;      /* but what it sent before its Terminate is still to run */
	bool lost_last;        /* its last transaction failed with a conflict */
};

/* Above this much unsent output, whoever produces it is no longer read. */
enum {
	OUTPUT_LIMIT = 256 * 1024
};

/* For each worker. */
void clients_start(void);
void clients_stop(void);
/* The calling worker's clients, by their `all` nodes. */
struct list *clients_all(void);

/* Takes over a socket that has just been accepted. `login` serves it until client_end_login(). */
struct client *client_new(int fd, struct handshake *login);
/* The caller frees the login. */
void client_end_login(struct client *client);
void client_set_state(struct client *client, enum client_state state);

/* Counts it against max_client_conn. False if there is no room. */
bool client_count_in(struct client *client);
bool clients_have_room(void);
/* Fails it for want of that room. */
void client_refuse_full(struct client *client);

/* Gives it a process id and a key, and writes BackendKeyData. */
void client_issue_key(struct client *client);
/* Of the calling worker's clients. */
struct client *client_find(uint32_t pid);
bool client_has_key(const struct client *client, struct span key);
/* The worker that would have the client with this id. */
struct worker *client_worker(uint32_t pid);

/* The one way that a client ends. Output that is pending is still delivered. */
void client_close(struct client *client, const char *reason);
/* The same, for one that has sent Terminate. */
void client_log_out(struct client *client);
/* The same, with a FATAL error first. */
void client_fail(struct client *client, const char *sqlstate, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* Logs why, as client_fail() does, but tells the client nothing. */
void client_drop(struct client *client, const char *reason);

void client_hold(struct client *client);
void client_unhold(struct client *client);

/* On its own worker. It is the one that client_set_address() gave, or else the socket's. */
struct address client_address(const struct client *client);
void client_set_address(struct client *client, const struct address *address);
/* For logs: its database, user and address. To free. */
char *client_describe(const struct client *client);

/* Whether it is inside a transaction, or has a request under way. */
bool client_is_busy(const struct client *client);

/* Has it take the input that was kept waiting, unless it has closed. */
void client_offer_input(struct client *client);

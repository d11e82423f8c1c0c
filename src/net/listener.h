/*
 * The listening sockets. The first worker accepts, and hands the new sockets to the workers in
 * turn. These functions are for the main thread.
 */
#pragma once

#include <sys/types.h>

#include "net/address.h"
#include "net/socket.h"

struct listen_options {
	/*
	 * The number of inherited listening sockets, from descriptor 3 up. If there are any, no
	 * others are opened.
	 */
	unsigned inherited;
	/* Addresses, names or `*`, separated by commas. NULL or empty for no TCP. */
	const char *hosts;
	uint16_t port;
	int backlog;
	bool reuseport, defer_accept;
	/* `/path` or `@name`. NULL or empty for no Unix socket. */
	const char *socket_dir;
	mode_t socket_mode;
	/* A name or a number. NULL or empty leaves the group alone. */
	const char *socket_group;
	struct socket_options socket;
};

struct listen_hooks {
	/* Runs on the chosen worker and takes over `fd`, which is ready for conn_open(). */
	void (*on_accept)(int fd, const struct address *peer);
	/*
	 * Runs when descriptors have run out. The hook may send a few bytes, and leaves `fd` open.
	 * May be NULL.
	 */
	void (*on_refuse)(int fd);
};

struct listeners;

/*
 * Binds every socket or none. On failure it returns NULL, and `*error` is a message for the caller
 * to free.
 */
struct listeners *listeners_open(const struct listen_options *options, char **error);
/* Starts accepting. The workers must be running. */
void listeners_start(struct listeners *listeners, const struct listen_hooks *hooks);
/*
 * Stops accepting, removes the socket file and frees the listeners. Call it before workers_stop().
 * Accepts NULL. No connection is lost to a successor: an inherited socket keeps its queue, and with
 * `reuseport` the queue is accepted first, which blocks for a moment.
 */
void listeners_close(struct listeners *listeners);

/*
 * Returns the descriptor limit at which clients are accepted until `in_use` descriptors are open.
 */
uint64_t listeners_limit_for(uint64_t in_use);

size_t listeners_count(const struct listeners *listeners);
/* Returns the address as bound, so a port of 0 shows the one that the kernel chose. */
const struct address *listeners_address(const struct listeners *listeners, size_t index);

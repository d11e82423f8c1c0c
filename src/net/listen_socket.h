/*
 * Opens and closes the set of listening sockets that listener.c accepts from. These functions may
 * block.
 */
#pragma once

#include "net/listener.h"

struct listen_socket {
	int fd;
	struct address address;
	/* The socket file's inode, or 0 if there is no file. */
	ino_t inode;
};

struct listen_sockets {
	struct listen_socket *items;
	size_t count;
};

/* Fills a zeroed set and returns NULL, or leaves it empty and returns a message to free. */
char *listen_sockets_open(struct listen_sockets *sockets, const struct listen_options *options);
/*
 * Makes the TCP sockets ignore new connections, while handshakes under way still finish. The peer
 * asks again a second later, and by then only a successor is listening.
 */
void listen_sockets_ignore_new_connections(const struct listen_sockets *sockets);
void listen_sockets_close(struct listen_sockets *sockets);

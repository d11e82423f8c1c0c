/* Makes stream sockets: non-blocking, closed on exec, and with TCP_NODELAY on TCP. */
#pragma once

#include <errno.h>
#include <stdbool.h>

/* Zero leaves the system's default. Only `buffer_bytes` applies to Unix sockets. */
struct socket_options {
	bool keepalive;
	int keepcnt;
	int keepidle_seconds;
	int keepintvl_seconds;
	int user_timeout_ms;
	int buffer_bytes;
};

/*
 * Returns a descriptor, or -1 with errno. Sockets accepted from a TCP listener inherit its options.
 */
int socket_open(int family, const struct socket_options *options);
/* Applies `options` to a socket that was made elsewhere. Returns false, with errno, on failure. */
bool socket_configure(int fd, int family, const struct socket_options *options);
/* Sets an option whose value is an int. Returns false, with errno, on failure. */
bool socket_set(int fd, int level, int name, int value);
/* Sets the size of both buffers, unless `bytes` is 0. Returns false, with errno, on failure. */
bool socket_set_buffers(int fd, int bytes);
/* Closes a socket that could not be set up, keeping errno. Returns -1. */
int socket_abandon(int fd);

/* Returns whether a failed read or write only has to be tried again later. */
static inline bool socket_should_wait(int error)
{
	return error == EAGAIN || error == EINTR;
}

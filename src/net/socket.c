#include "net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

bool socket_set(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

static bool set_unless_zero(int fd, int level, int name, int value)
{
	return value == 0 || socket_set(fd, level, name, value);
}

bool socket_set_buffers(int fd, int bytes)
{
	return set_unless_zero(fd, SOL_SOCKET, SO_SNDBUF, bytes) &&
	       set_unless_zero(fd, SOL_SOCKET, SO_RCVBUF, bytes);
}

static bool set_keepalive(int fd, const struct socket_options *options)
{
	return socket_set(fd, SOL_SOCKET, SO_KEEPALIVE, 1) &&
	       set_unless_zero(fd, IPPROTO_TCP, TCP_KEEPCNT, options->keepcnt) &&
	       set_unless_zero(fd, IPPROTO_TCP, TCP_KEEPIDLE, options->keepidle_seconds) &&
	       set_unless_zero(fd, IPPROTO_TCP, TCP_KEEPINTVL, options->keepintvl_seconds);
}

static bool set_tcp_options(int fd, const struct socket_options *options)
{
	return socket_set(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
	       set_unless_zero(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, options->user_timeout_ms) &&
	       (!options->keepalive || set_keepalive(fd, options));
}

bool socket_configure(int fd, int family, const struct socket_options *options)
{
	return socket_set_buffers(fd, options->buffer_bytes) &&
	       (family == AF_UNIX || set_tcp_options(fd, options));
}

int socket_abandon(int fd)
{
	int error = errno;

	close(fd);
	errno = error;
	return -1;
}

int socket_open(int family, const struct socket_options *options)
{
	int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -1;
	return socket_configure(fd, family, options) ? fd : socket_abandon(fd);
}

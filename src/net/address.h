/*
 * A socket address as a plain value: IPv4, IPv6, a Unix path, or an abstract name, which is
 * written `@name`. A zeroed struct is no address.
 */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

struct address {
	union {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
		struct sockaddr_un local;
	};
};

/* The text of any address. It is returned by value: `log_info("%s", address_text(&a).text)`. */
struct address_text {
	char text[sizeof(struct sockaddr_un) + 2];
};

/* Returns false unless `host` is a numeric IPv4 or IPv6 address. */
bool address_from_ip(struct address *address, const char *host, uint16_t port);
/*
 * Makes the address of PostgreSQL's socket in `dir` (`/path` or `@name`), which is
 * DIR/.s.PGSQL.PORT. Returns false if that is too long.
 */
bool address_from_socket_dir(struct address *address, const char *dir, uint16_t port);
struct address address_from_sockaddr(const struct sockaddr *sockaddr, socklen_t len);

/* Returns whether a configured host names a socket directory. */
static inline bool host_is_socket_dir(const char *host)
{
	return host[0] == '/' || host[0] == '@';
}

static inline bool address_is_unix(const struct address *address)
{
	return address->any.sa_family == AF_UNIX;
}

/* Returns the length that bind() and connect() want. */
socklen_t address_len(const struct address *address);
/* Returns 0 for a Unix address. */
uint16_t address_port(const struct address *address);
void address_set_port(struct address *address, uint16_t port);
/* Compares two addresses without their ports. */
bool address_same_host(const struct address *a, const struct address *b);

/* Returns `10.0.0.1`, `::1`, a path, `@name`, `unix` for an unnamed socket, or `unknown`. */
struct address_text address_host(const struct address *address);
/* Returns the host with its port, where there is one: `10.0.0.1:5432`, `[::1]:5432`. */
struct address_text address_text(const struct address *address);

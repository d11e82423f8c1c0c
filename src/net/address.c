#include "net/address.h"

#include <arpa/inet.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#define PATH_BYTES sizeof(((struct sockaddr_un *)NULL)->sun_path)

bool address_from_ip(struct address *address, const char *host, uint16_t port)
{
	memset(address, 0, sizeof(*address));
	if (inet_pton(AF_INET, host, &address->v4.sin_addr) == 1)
		address->any.sa_family = AF_INET;
	else if (inet_pton(AF_INET6, host, &address->v6.sin6_addr) == 1)
		address->any.sa_family = AF_INET6;
	else
		return false;
	address_set_port(address, port);
	return true;
}

bool address_from_socket_dir(struct address *address, const char *dir, uint16_t port)
{
	memset(address, 0, sizeof(*address));

	int len = snprintf(address->local.sun_path, PATH_BYTES, "%s/.s.PGSQL.%u", dir, port);
	if (len < 0 || (size_t)len >= PATH_BYTES)
		return false;
	if (dir[0] == '@')
		address->local.sun_path[0] = '\0';
	address->any.sa_family = AF_UNIX;
	return true;
}

struct address address_from_sockaddr(const struct sockaddr *sockaddr, socklen_t len)
{
	struct address address;

	memset(&address, 0, sizeof(address));
	memcpy(&address, sockaddr, len < sizeof(address) ? len : sizeof(address));
	return address;
}

static bool is_abstract(const struct address *address)
{
	return address->local.sun_path[0] == '\0' && address->local.sun_path[1] != '\0';
}

socklen_t address_len(const struct address *address)
{
	if (address->any.sa_family == AF_INET)
		return sizeof(address->v4);
	if (address->any.sa_family == AF_INET6)
		return sizeof(address->v6);
	/* Every byte within the length is part of an abstract name, padding included. */
	if (is_abstract(address))
		return offsetof(struct sockaddr_un, sun_path) + 1 +
		       strnlen(address->local.sun_path + 1, PATH_BYTES - 1);
	return sizeof(address->local);
}

uint16_t address_port(const struct address *address)
{
	if (address->any.sa_family == AF_INET)
		return ntohs(address->v4.sin_port);
	return address->any.sa_family == AF_INET6 ? ntohs(address->v6.sin6_port) : 0;
}

void address_set_port(struct address *address, uint16_t port)
{
	if (address->any.sa_family == AF_INET)
		address->v4.sin_port = htons(port);
	else if (address->any.sa_family == AF_INET6)
		address->v6.sin6_port = htons(port);
}

bool address_same_host(const struct address *a, const struct address *b)
{
	if (a->any.sa_family != b->any.sa_family)
		return false;
	if (a->any.sa_family == AF_INET)
		return a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
	if (a->any.sa_family == AF_INET6)
		return IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr);
	return memcmp(a->local.sun_path, b->local.sun_path, PATH_BYTES) == 0;
}

struct address_text address_host(const struct address *address)
{
	struct address_text host = { "unknown" };
	const char *path = address->local.sun_path;

	if (address->any.sa_family == AF_INET)
		inet_ntop(AF_INET, &address->v4.sin_addr, host.text, sizeof(host.text));
	else if (address->any.sa_family == AF_INET6)
		inet_ntop(AF_INET6, &address->v6.sin6_addr, host.text, sizeof(host.text));
	else if (address_is_unix(address) && is_abstract(address))
		snprintf(host.text, sizeof(host.text), "@%.*s", (int)PATH_BYTES - 1, path + 1);
	else if (address_is_unix(address))
		snprintf(host.text, sizeof(host.text), "%.*s", (int)PATH_BYTES,
		         *path ? path : "unix");
	return host;
}

struct address_text address_text(const struct address *address)
{
	struct address_text host = address_host(address), full;
	bool v6 = address->any.sa_family == AF_INET6;

	if (!v6 && address->any.sa_family != AF_INET)
		return host;
	snprintf(full.text, sizeof(full.text), v6 ? "[%.*s]:%u" : "%.*s:%u", INET6_ADDRSTRLEN,
	         host.text, address_port(address));
	return full;
}

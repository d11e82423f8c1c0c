#include "net/listen_socket.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/comma_list.h"
#include "base/log.h"
#include "base/mem.h"

enum {
	/* How long the kernel holds a connection that has sent nothing. */
	DEFER_ACCEPT_SECONDS = 45,
	FIRST_INHERITED_FD = 3
};

static char *cannot_listen(const struct address *address, const char *reason)
{
	return xasprintf("cannot listen on %s: %s", address_text(address).text, reason);
}

static struct listen_socket *add(struct listen_sockets *sockets, int fd)
{
	struct listen_socket added = { .fd = fd };
	socklen_t len = sizeof(added.address);

	memset(&added.address, 0, sizeof(added.address));
	getsockname(fd, &added.address.any, &len);
	sockets->items = xreallocarray(sockets->items, sockets->count + 1, sizeof(added));
	sockets->items[sockets->count] = added;
	return &sockets->items[sockets->count++];
}

static bool set_listen_options(int fd, int family, const struct listen_options *options)
{
	return socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
	       (family != AF_INET6 || socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
	       (!options->reuseport || socket_set(fd, SOL_SOCKET, SO_REUSEPORT, 1)) &&
	       (!options->defer_accept ||
	        socket_set(fd, IPPROTO_TCP, TCP_DEFER_ACCEPT, DEFER_ACCEPT_SECONDS));
}

/* Returns 0 or an errno. */
static int open_tcp(struct listen_sockets *sockets, const struct address *address,
                    const struct listen_options *options)
{
	for (size_t index = 0; index < sockets->count; index++) {
		if (address_same_host(&sockets->items[index].address, address))
			return 0;
	}

	int fd = socket_open(address->any.sa_family, &options->socket);
	if (fd < 0)
		return errno;
	if (!set_listen_options(fd, address->any.sa_family, options) ||
	    bind(fd, &address->any, address_len(address)) < 0 || listen(fd, options->backlog) < 0) {
		socket_abandon(fd);
		return errno;
	}
	add(sockets, fd);
	return 0;
}

/* `*` and `localhost` include IPv6 even where it is off, so one usable address is enough. */
static char *open_addresses(struct listen_sockets *sockets, const struct addrinfo *list,
                            const struct listen_options *options)
{
	bool any = false;

	for (const struct addrinfo *item = list; item; item = item->ai_next) {
		struct address address = address_from_sockaddr(item->ai_addr, item->ai_addrlen);

		address_set_port(&address, options->port);

		int error = open_tcp(sockets, &address, options);
		bool absent = error == EAFNOSUPPORT || error == EADDRNOTAVAIL;
		if (!error)
			any = true;
		else if (!absent || (!any && !item->ai_next))
			return cannot_listen(&address, strerror(error));
	}
	return NULL;
}

static char *open_host(struct listen_sockets *sockets, const char *host,
                       const struct listen_options *options)
{
	struct addrinfo hints = { .ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM }, *list;
	int status = getaddrinfo(strcmp(host, "*") == 0 ? NULL : host, "0", &hints, &list);

	if (status != 0)
		return xasprintf("cannot listen on \"%s\": %s", host, gai_strerror(status));

	char *error = open_addresses(sockets, list, options);
	freeaddrinfo(list);
	return error;
}

static char *open_hosts(struct listen_sockets *sockets, const struct listen_options *options)
{
	struct comma_list hosts = comma_list_words(options->hosts);
	char *error = NULL;

	for (struct span item; !error && comma_list_next(&hosts, &item);) {
		char *host = xmemdup(item.data, item.len);

		error = open_host(sockets, host, options);
		free(host);
	}
	return error;
}

/* Removes a socket file that nobody answers on. Returns why the path cannot be used, or NULL. */
static const char *clear_path(const struct address *address)
{
	struct stat file;

	if (lstat(address->local.sun_path, &file) < 0)
		return NULL;
	if (!S_ISSOCK(file.st_mode))
		return "a file that is not a socket is in the way";

	int fd = socket_open(AF_UNIX, &(struct socket_options){ 0 });
	if (fd < 0)
		return strerror(errno);

	int error = connect(fd, &address->any, address_len(address)) < 0 ? errno : 0;
	close(fd);
	if (error == 0 || error == EAGAIN)
		return "another process is listening there";
	if (error != ECONNREFUSED)
		return strerror(error);
	return unlink(address->local.sun_path) < 0 ? strerror(errno) : NULL;
}

static bool find_group(const char *name, gid_t *gid)
{
	const struct group *group = getgrnam(name);
	char *end;

	if (group) {
		*gid = group->gr_gid;
		return true;
	}

	unsigned long number = strtoul(name, &end, 10);
	*gid = (gid_t)number;
	return *end == '\0' && number < (gid_t)-1;
}

static char *set_access(const char *path, const struct listen_options *options)
{
	const char *group = options->socket_group;
	gid_t gid;

	if (group && *group) {
		if (!find_group(group, &gid))
			return xasprintf("cannot give %s to group \"%s\": no such group", path,
			                 group);
		if (lchown(path, (uid_t)-1, gid) < 0)
			return xasprintf("cannot give %s to group \"%s\": %s", path, group,
			                 strerror(errno));
	}
	if (chmod(path, options->socket_mode) < 0)
		return xasprintf("cannot set the mode of %s: %s", path, strerror(errno));
	return NULL;
}

static ino_t inode_of(const char *path)
{
	struct stat file;

	return lstat(path, &file) == 0 ? file.st_ino : 0;
}

static char *open_unix(struct listen_sockets *sockets, const struct listen_options *options)
{
	struct address address;

	if (!address_from_socket_dir(&address, options->socket_dir, options->port))
		return xasprintf("cannot listen in %s: the path is too long for a socket",
		                 options->socket_dir);

	const char *path = address.local.sun_path;
	const char *obstacle = *path ? clear_path(&address) : NULL;
	if (obstacle)
		return cannot_listen(&address, obstacle);

	int fd = socket_open(AF_UNIX, &options->socket);
	if (fd >= 0 && bind(fd, &address.any, address_len(&address)) < 0)
		fd = socket_abandon(fd);
	if (fd < 0)
		return cannot_listen(&address, strerror(errno));
	add(sockets, fd)->inode = *path ? inode_of(path) : 0;

	/* Access is set before listen(), so that nobody connects under the wrong mode. */
	char *error = *path ? set_access(path, options) : NULL;
	if (!error && listen(fd, options->backlog) < 0)
		return cannot_listen(&address, strerror(errno));
	return error;
}

static bool has_option(int fd, int name, int expected)
{
	int value;
	socklen_t len = sizeof(value);

	return getsockopt(fd, SOL_SOCKET, name, &value, &len) == 0 && value == expected;
}

static char *inherit_one(struct listen_sockets *sockets, int fd,
                         const struct socket_options *options)
{
	if (!has_option(fd, SO_TYPE, SOCK_STREAM) || !has_option(fd, SO_ACCEPTCONN, 1))
		return xasprintf("descriptor %d is not a listening stream socket; the socket unit "
		                 "needs ListenStream= and Accept=no",
		                 fd);

	const struct address *address = &add(sockets, fd)->address;
	if (fcntl(fd, F_SETFL, O_NONBLOCK) < 0 ||
	    !socket_configure(fd, address->any.sa_family, options))
		return cannot_listen(address, strerror(errno));
	return NULL;
}

static char *inherit(struct listen_sockets *sockets, const struct listen_options *options)
{
	char *error = NULL;

	for (int index = 0; index < (int)options->inherited && !error; index++)
		error = inherit_one(sockets, FIRST_INHERITED_FD + index, &options->socket);
	return error;
}

static char *open_own(struct listen_sockets *sockets, const struct listen_options *options)
{
	char *error = options->hosts ? open_hosts(sockets, options) : NULL;

	if (!error && options->socket_dir && *options->socket_dir)
		error = open_unix(sockets, options);
	if (!error && sockets->count == 0)
		error = xstrdup("nothing to listen on: no address and no socket directory");
	return error;
}

char *listen_sockets_open(struct listen_sockets *sockets, const struct listen_options *options)
{
	char *error = options->inherited ? inherit(sockets, options) : open_own(sockets, options);

	if (error)
		listen_sockets_close(sockets);
	return error;
}

void listen_sockets_ignore_new_connections(const struct listen_sockets *sockets)
{
	struct sock_filter drop_syn[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offsetof(struct tcphdr, th_flags)),
		BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, TH_SYN, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
	};
	struct sock_fprog program = { COUNT_OF(drop_syn), drop_syn };

	for (size_t index = 0; index < sockets->count; index++) {
		const struct listen_socket *item = &sockets->items[index];

		if (!address_is_unix(&item->address) &&
		    setsockopt(item->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) <
		            0)
			log_warning("a connection to %s may be reset as it closes: %s",
			            address_text(&item->address).text, strerror(errno));
	}
}

void listen_sockets_close(struct listen_sockets *sockets)
{
	for (size_t index = 0; index < sockets->count; index++) {
		const struct listen_socket *item = &sockets->items[index];
		const char *path = item->address.local.sun_path;

		/*
		 * The inode is compared, because a successor may have put its own socket at the
		 * path.
		 */
		if (item->inode && inode_of(path) == item->inode)
			unlink(path);
		close(item->fd);
	}
	free(sockets->items);
	*sockets = (struct listen_sockets){ 0 };
}

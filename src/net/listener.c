#include "net/listener.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <limits.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/log.h"
#include "loop/timer.h"
#include "loop/worker.h"
#include "net/listen_socket.h"

#define BACKOFF_TIME MILLISECONDS(100)
/*
 * The time allowed for a round trip to a client, within which a TCP handshake that has begun will
 * end.
 */
#define HANDSHAKE_TIME MILLISECONDS(100)

enum {
	/* The limit keeps a burst of logins from holding up the queries on the same worker. */
	ACCEPTS_PER_TURN = 16,
	DISCARD_BYTES = 16 * 1024,
	RESERVED_SHARE = 8,
	MOST_RESERVED = 1024
};

struct listeners {
	struct listen_sockets sockets;
	/* One event for each socket, or NULL until accepting starts. */
	struct event *events;
	struct listen_hooks hooks;
	struct timer backoff;
	struct socket_options options;
	bool is_inherited, shares_port;
	/*
	 * This descriptor is closed for a moment, to accept and refuse a connection when
	 * descriptors have run out.
	 */
	int spare_fd;
	/* Descriptors from this one up are left for backends, cancels and files. */
	int first_reserved;
	unsigned next_worker;
};

struct handover {
	struct mail mail;
	void (*on_accept)(int fd, const struct address *peer);
	struct address peer;
	int fd;
};

static void take_over(struct mail *mail)
{
	struct handover *handover = CONTAINER_OF(mail, struct handover, mail);

	handover->on_accept(handover->fd, &handover->peer);
	free(handover);
}

static void assign_to_worker(struct listeners *listeners, int fd, const struct address *peer)
{
	struct worker *worker = worker_at(listeners->next_worker);

	listeners->next_worker = (listeners->next_worker + 1) % workers_count();
	/*
	 * A Unix socket inherits no options from its listener. Nor does a connection that was
	 * queued before an inherited listener was configured.
	 */
	if (address_is_unix(peer) || listeners->is_inherited)
		socket_configure(fd, peer->any.sa_family, &listeners->options);
	if (worker == worker_current()) {
		listeners->hooks.on_accept(fd, peer);
		return;
	}

	struct handover *handover = xmalloc(sizeof(*handover));
	*handover = (struct handover){ .on_accept = listeners->hooks.on_accept,
		                       .peer = *peer,
		                       .fd = fd };
	worker_post(worker, &handover->mail, take_over);
}

static void keep_spare(struct listeners *listeners)
{
	if (listeners->spare_fd < 0)
		listeners->spare_fd = eventfd(0, EFD_CLOEXEC);
}

static int find_first_reserved(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur > INT_MAX)
		return INT_MAX;

	int count = (int)limit.rlim_cur;
	int share = count / RESERVED_SHARE;
	return count - (share < MOST_RESERVED ? share : MOST_RESERVED);
}

uint64_t listeners_limit_for(uint64_t in_use)
{
	uint64_t share = in_use / (RESERVED_SHARE - 1) + 1;

	return in_use + (share < MOST_RESERVED ? share : MOST_RESERVED);
}

static void refuse_connection(struct listeners *listeners, int fd)
{
	char ignored[DISCARD_BYTES];

	log_limited(LEVEL_WARNING, "refused a connection: out of file descriptors");
	if (listeners->hooks.on_refuse)
		listeners->hooks.on_refuse(fd);
	/* Unread input would turn the close into a reset. */
	recv(fd, ignored, sizeof(ignored), 0);
	close(fd);
}

/*
 * Refuses a connection by using the spare descriptor. Returns 0, or the errno if accept() still
 * fails.
 */
static int refuse_one(struct listeners *listeners, int listen_fd)
{
	if (listeners->spare_fd < 0)
		return EMFILE;
	close(listeners->spare_fd);
	listeners->spare_fd = -1;

	int fd = accept4(listen_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	int error = fd < 0 ? errno : 0;
	if (fd >= 0)
		refuse_connection(listeners, fd);
	keep_spare(listeners);
	return error;
}

/* Returns 0 or an errno. */
static int accept_one(struct listeners *listeners, int listen_fd)
{
	struct address peer;
	socklen_t len = sizeof(peer);

	memset(&peer, 0, sizeof(peer));

	int fd = accept4(listen_fd, &peer.any, &len, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (fd < 0)
		return errno == EMFILE || errno == ENFILE ? refuse_one(listeners, listen_fd)
		                                          : errno;
	/* The kernel gives the lowest free number, so all below this one are taken. */
	if (fd >= listeners->first_reserved)
		refuse_connection(listeners, fd);
	else
		assign_to_worker(listeners, fd, &peer);
	return 0;
}

static void stop_accepting(void *arg)
{
	struct listeners *listeners = arg;

	timer_stop(&listeners->backoff);
	for (size_t index = 0; index < listeners->sockets.count; index++)
		event_del(&listeners->events[index]);
}

static void resume_accepting(struct timer *backoff)
{
	struct listeners *listeners = CONTAINER_OF(backoff, struct listeners, backoff);

	for (size_t index = 0; index < listeners->sockets.count; index++) {
		if (event_add(&listeners->events[index], NULL) < 0)
			timer_start(backoff, BACKOFF_TIME, resume_accepting);
	}
}

static void on_acceptable(evutil_socket_t fd, short what, void *arg)
{
	struct listeners *listeners = arg;
	int error = 0;

	(void)what;
	worker_now();
	keep_spare(listeners);
	listeners->first_reserved = find_first_reserved();
	for (unsigned count = 0; count < ACCEPTS_PER_TURN && !error; count++)
		error = accept_one(listeners, fd);
	if (!error || error == ECONNABORTED || socket_should_wait(error))
		return;
	/* The connection is still queued, so going straight back to the loop would spin. */
	log_limited(LEVEL_WARNING, "cannot accept connections: %s", strerror(error));
	stop_accepting(listeners);
	timer_start(&listeners->backoff, BACKOFF_TIME, resume_accepting);
}

static void start_accepting(void *arg)
{
	struct listeners *listeners = arg;

	for (size_t index = 0; index < listeners->sockets.count; index++)
		event_assign(&listeners->events[index], worker_base(),
		             listeners->sockets.items[index].fd, EV_READ | EV_PERSIST,
		             on_acceptable, listeners);
	resume_accepting(&listeners->backoff);
}

struct listeners *listeners_open(const struct listen_options *options, char **error)
{
	struct listen_sockets sockets = { 0 };

	*error = listen_sockets_open(&sockets, options);
	if (*error)
		return NULL;

	struct listeners *listeners = xmalloc(sizeof(*listeners));
	*listeners = (struct listeners){ .sockets = sockets,
		                         .options = options->socket,
		                         .is_inherited = options->inherited > 0,
		                         .shares_port = options->reuseport && !options->inherited,
		                         .spare_fd = -1 };
	keep_spare(listeners);
	return listeners;
}

void listeners_start(struct listeners *listeners, const struct listen_hooks *hooks)
{
	listeners->hooks = *hooks;
	listeners->events = xcalloc(listeners->sockets.count, sizeof(*listeners->events));
	worker_call(worker_at(0), start_accepting, listeners);
}

static void do_nothing(void *arg)
{
	(void)arg;
}

static void accept_the_rest(void *arg)
{
	struct listeners *listeners = arg;

	listeners->first_reserved = find_first_reserved();
	for (size_t index = 0; index < listeners->sockets.count; index++) {
		const struct listen_socket *item = &listeners->sockets.items[index];
		int error = 0;

		while (!address_is_unix(&item->address) && (!error || error == ECONNABORTED))
			error = accept_one(listeners, item->fd);
	}
}

/* Each socket on a shared port has a queue of its own, and closing it resets what is there. */
static void empty_queues(struct listeners *listeners)
{
	listen_sockets_ignore_new_connections(&listeners->sockets);
	usleep(HANDSHAKE_TIME);
	worker_call(worker_at(0), accept_the_rest, listeners);
}

void listeners_close(struct listeners *listeners)
{
	if (!listeners)
		return;
	if (listeners->events) {
		if (listeners->shares_port)
			empty_queues(listeners);
		worker_call(worker_at(0), stop_accepting, listeners);
		/*
		 * These calls queue behind the sockets that are being handed to workers, so no
		 * socket arrives later.
		 */
		for (unsigned index = 1; index < workers_count(); index++)
			worker_call(worker_at(index), do_nothing, NULL);
	}
	if (listeners->spare_fd >= 0)
		close(listeners->spare_fd);
	listen_sockets_close(&listeners->sockets);
	free(listeners->events);
	free(listeners);
}

size_t listeners_count(const struct listeners *listeners)
{
	return listeners->sockets.count;
}

const struct address *listeners_address(const struct listeners *listeners, size_t index)
{
	return &listeners->sockets.items[index].address;
}

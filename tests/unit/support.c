#include "support.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/mem.h"
#include "loop/ring.h"

int start_two_workers(void **state)
{
	(void)state;
#ifdef WITH_RINGS
	char *cause = rings_open(2);
	if (cause)
		print_message("without io_uring: %s\n", cause);
	free(cause);
#endif
	return workers_start(2, &(struct worker_hooks){ 0 }) ? 0 : -1;
}

int stop_workers(void **state)
{
	(void)state;
	workers_stop();
	rings_close();
	return 0;
}

static void idle(void *arg)
{
	(void)arg;
}

void on_worker(unsigned index, void (*fn)(void *), void *arg)
{
	worker_call(worker_at(index), fn, arg);
	worker_call(worker_at(index), idle, NULL);
}

int dial(const struct address *address)
{
	struct timeval patience = { .tv_sec = PATIENCE / SECONDS(1) };
	int fd = socket(address->any.sa_family, SOCK_STREAM, 0);

	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	if (connect(fd, &address->any, address_len(address)) == 0)
		return fd;
	close(fd);
	return -1;
}

int bind_loopback(int type, struct address *address)
{
	int fd = socket(AF_INET, type, 0);
	socklen_t len = sizeof(*address);

	assert_true(address_from_ip(address, "127.0.0.1", 0));
	assert_int_equal(bind(fd, &address->any, address_len(address)), 0);
	assert_int_equal(getsockname(fd, &address->any, &len), 0);
	return fd;
}

void socket_pair(int family, int ends[2])
{
	if (family == AF_UNIX) {
		struct timeval patience = { .tv_sec = PATIENCE / SECONDS(1) };

		assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
		setsockopt(ends[1], SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	} else {
		struct address address;
		int listener = bind_loopback(SOCK_STREAM, &address);

		assert_int_equal(listen(listener, 1), 0);
		ends[1] = dial(&address);
		ends[0] = accept(listener, NULL, NULL);
		close(listener);
	}
	assert_int_equal(fcntl(ends[0], F_SETFL, O_NONBLOCK), 0);
}

void reset(int fd)
{
	struct linger abortive = { .l_onoff = 1 };

	assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_LINGER, &abortive, sizeof(abortive)), 0);
	close(fd);
}

/* A blocking call can return early, as when an earlier test's io_uring is being taken down. */
void send_text(int fd, const char *text)
{
	for (size_t left = strlen(text); left > 0;) {
		ssize_t sent = send(fd, text, left, MSG_NOSIGNAL);

		if (sent < 0 && errno == EINTR)
			continue;
		assert_true(sent > 0);
		text += sent;
		left -= (size_t)sent;
	}
}

ssize_t receive(int fd, void *bytes, size_t len, int flags)
{
	size_t got = 0;

	for (;;) {
		ssize_t more = recv(fd, (char *)bytes + got, len - got, flags);

		if (more < 0 && errno == EINTR)
			continue;
		if (more <= 0)
			return got ? (ssize_t)got : more;
		got += (size_t)more;
		if (got == len || !(flags & MSG_WAITALL))
			return (ssize_t)got;
	}
}

void expect_text(int fd, const char *text)
{
	char *got = xcalloc(strlen(text) + 1, 1);

	assert_int_equal(receive(fd, got, strlen(text), MSG_WAITALL), strlen(text));
	assert_string_equal(got, text);
	free(got);
}

void expect_eof(int fd)
{
	char byte;

	assert_int_equal(receive(fd, &byte, 1, 0), 0);
}

char *make_folder(void)
{
	char *folder = xstrdup("/tmp/pgencore-net-XXXXXX");

	assert_non_null(mkdtemp(folder));
	return folder;
}

static int remove_entry(const char *path, const struct stat *file, int type, struct FTW *walk)
{
	(void)file;
	(void)type;
	(void)walk;
	return remove(path);
}

void remove_folder(char *folder)
{
	assert_int_equal(nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
	free(folder);
}

void write_file(const char *folder, const char *name, const char *text)
{
	char *path = xasprintf("%s/%s", folder, name);

	for (char *slash = path + strlen(folder); (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0700);
		*slash = '/';
	}

	FILE *file = fopen(path, "w");
	assert_non_null(file);
	fputs(text, file);
	fclose(file);
	free(path);
}

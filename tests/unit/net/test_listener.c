#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "../support.h"
#include "base/mem.h"
#include "net/listener.h"

static atomic_int accepted[2], inherited;

static int option(int fd, int level, int name)
{
	int value = 0;
	socklen_t len = sizeof(value);

	getsockopt(fd, level, name, &value, &len);
	return value;
}

static void greet(int fd, const struct address *peer)
{
	inherited += address_port(peer) != 0 && option(fd, IPPROTO_TCP, TCP_NODELAY) &&
	             option(fd, SOL_SOCKET, SO_KEEPALIVE) &&
	             option(fd, IPPROTO_TCP, TCP_KEEPCNT) == 3 &&
	             option(fd, IPPROTO_TCP, TCP_KEEPIDLE) == 40 &&
	             option(fd, IPPROTO_TCP, TCP_KEEPINTVL) == 5 &&
	             option(fd, IPPROTO_TCP, TCP_USER_TIMEOUT) == 9000 &&
	             (fcntl(fd, F_GETFL) & O_NONBLOCK) && (fcntl(fd, F_GETFD) & FD_CLOEXEC);
	accepted[worker_index(worker_current())]++;
	send(fd, "hello", 5, MSG_NOSIGNAL);
	close(fd);
}

static void refuse(int fd)
{
	send(fd, "full", 4, MSG_NOSIGNAL);
}

static struct listeners *serve(struct listen_options options)
{
	char *error;

	options.backlog = 16;

	struct listeners *listeners = listeners_open(&options, &error);
	assert_null(error);
	listeners_start(listeners, &(struct listen_hooks){ greet, refuse });
	return listeners;
}

static void expect_refusal(struct listen_options options, const char *reason)
{
	char *error;

	assert_null(listeners_open(&options, &error));
	if (!strstr(error, reason))
		fail_msg("\"%s\" does not say \"%s\"", error, reason);
	free(error);
}

static void expect_greeting(const struct address *address)
{
	int fd = dial(address);

	expect_text(fd, "hello");
	expect_eof(fd);
	close(fd);
}

static void sockets_are_dealt_evenly_with_their_options(void **state)
{
	struct listeners *listeners = serve((struct listen_options){
		.hosts = "127.0.0.1, 127.0.0.2,127.0.0.1", .socket = { true, 3, 40, 5, 9000, 0 } });
	struct address first = *listeners_address(listeners, 0);

	(void)state;
	assert_int_equal(listeners_count(listeners), 2);
	for (size_t index = 0; index < 10; index++)
		expect_greeting(listeners_address(listeners, index % 2));
	assert_int_equal(accepted[0], 5);
	assert_int_equal(accepted[1], 5);
	assert_int_equal(inherited, 10);
	listeners_close(listeners);
	assert_int_equal(dial(&first), -1);
}

static void a_port_is_shared_only_on_request(void **state)
{
	struct listen_options options = { .hosts = "127.0.0.1", .reuseport = true };
	struct listeners *first = serve(options);

	(void)state;
	options.port = address_port(listeners_address(first, 0));
	listeners_close(serve(options));
	options.reuseport = false;
	expect_refusal(options, strerror(EADDRINUSE));
	expect_refusal((struct listen_options){ .hosts = " " }, "nothing to listen on");
	listeners_close(first);
}

static void only_a_stale_socket_file_is_replaced(void **state)
{
	char *folder = make_folder(), *group = xasprintf("%u", getgid());
	struct listen_options options = {
		.socket_dir = folder, .port = 1, .socket_mode = 0660, .socket_group = group
	};
	struct address address;
	struct stat file;
	int stale = socket(AF_UNIX, SOCK_STREAM, 0);

	(void)state;
	assert_true(address_from_socket_dir(&address, folder, 1));
	assert_int_equal(bind(stale, &address.any, address_len(&address)), 0);
	close(stale);

	struct listeners *listeners = serve(options);
	assert_int_equal(stat(address.local.sun_path, &file), 0);
	assert_int_equal(file.st_mode & 0777, 0660);
	expect_refusal(options, "another process is listening");
	expect_greeting(&address);
	listeners_close(listeners);
	assert_int_equal(stat(address.local.sun_path, &file), -1);

	write_file(folder, ".s.PGSQL.1", "precious");
	expect_refusal(options, "not a socket");
	free(group);
	remove_folder(folder);
}

static void an_abstract_socket_is_served(void **state)
{
	char *name = xasprintf("@pgencore-test-%d", getpid());
	struct listeners *listeners =
		serve((struct listen_options){ .socket_dir = name, .port = 1 });
	struct address address;

	(void)state;
	assert_true(address_from_socket_dir(&address, name, 1));
	expect_greeting(&address);
	listeners_close(listeners);
	free(name);
}

static void without_descriptors_it_refuses_and_then_recovers(void **state)
{
	struct listeners *listeners = serve((struct listen_options){ .hosts = "127.0.0.1" });
	const struct address *address = listeners_address(listeners, 0);
	struct rlimit before, tight;
	int clients[3];

	(void)state;
	for (size_t index = 0; index < COUNT_OF(clients); index++)
		clients[index] = socket(AF_INET, SOCK_STREAM, 0);
	getrlimit(RLIMIT_NOFILE, &before);
	tight = (struct rlimit){ (rlim_t)clients[2] + 1, before.rlim_max };
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &tight), 0);
	for (size_t index = 0; index < COUNT_OF(clients); index++) {
		assert_int_equal(connect(clients[index], &address->any, address_len(address)), 0);
		expect_text(clients[index], "full");
		expect_eof(clients[index]);
	}
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &before), 0);
	on_worker(0, free, NULL);
	expect_greeting(address);
	for (size_t index = 0; index < COUNT_OF(clients); index++)
		close(clients[index]);
	listeners_close(listeners);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sockets_are_dealt_evenly_with_their_options),
		cmocka_unit_test(a_port_is_shared_only_on_request),
		cmocka_unit_test(only_a_stale_socket_file_is_replaced),
		cmocka_unit_test(an_abstract_socket_is_served),
		cmocka_unit_test(without_descriptors_it_refuses_and_then_recovers),
	};

	return cmocka_run_group_tests(tests, start_two_workers, stop_workers);
}

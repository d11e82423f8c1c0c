/* Counts system calls by standing in front of the C library's functions. */
#include <sys/epoll.h>
#include <sys/syscall.h>

#include "../support.h"
#include "net/conn.h"

static _Thread_local struct calls {
	int reads, writes, controls, waits;
} calls;

ssize_t recv(int fd, void *data, size_t len, int flags)
{
	calls.reads++;
	return syscall(SYS_recvfrom, fd, data, len, flags, NULL, NULL);
}

ssize_t send(int fd, const void *data, size_t len, int flags)
{
	calls.writes++;
	return syscall(SYS_sendto, fd, data, len, flags, NULL, 0);
}

int epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
	calls.controls++;
	return (int)syscall(SYS_epoll_ctl, epoll, operation, fd, event);
}

int epoll_wait(int epoll, struct epoll_event *events, int most, int timeout)
{
	calls.waits++;
	return epoll_pwait(epoll, events, most, timeout, NULL);
}

static struct conn conn;

static size_t answer_in_pieces(struct conn *from, struct span bytes)
{
	conn_set_input_limit(from, 0);
	for (size_t index = 0; index < bytes.len; index++) {
		buf_append_byte(&from->out, bytes.data[index]);
		conn_flush_soon(from);
	}
	conn_set_input_limit(from, CONN_DEFAULT_INPUT_LIMIT);
	return bytes.len;
}

static void open_conn(void *fd)
{
	static const struct conn_ops ops = { .on_input = answer_in_pieces, .ends_at_hangup = true };

	conn_open(&conn, *(int *)fd, &ops);
	calls = (struct calls){ 0 };
}

static void stop_reading(void *arg)
{
	(void)arg;
	conn_set_input_limit(&conn, 0);
}

static void count_and_close(void *total)
{
	*(struct calls *)total = calls;
	conn_close(&conn);
}

static void a_small_exchange_is_one_read_and_one_write(void **state)
{
	struct calls total;
	int ends[2];

	(void)state;
	socket_pair(AF_INET, ends);
	on_worker(0, open_conn, &ends[0]);
	for (int round = 0; round < 100; round++) {
		send_text(ends[1], "select 1");
		expect_text(ends[1], "select 1");
	}
	on_worker(0, count_and_close, &total);
	assert_int_equal(total.reads, 100);
	assert_int_equal(total.writes, 100);
	assert_int_equal(total.controls, 0);
	assert_in_range(total.waits, 100, 103);
	assert_in_range(sizeof(conn), 1, 232);
	close(ends[1]);
}

static void unread_input_does_not_keep_the_worker_awake(void **state)
{
	struct calls total;
	int ends[2];

	(void)state;
	socket_pair(AF_INET, ends);
	on_worker(0, open_conn, &ends[0]);
	on_worker(0, stop_reading, NULL);
	send_text(ends[1], "waiting");
	usleep(50000);
	on_worker(0, count_and_close, &total);
	assert_int_equal(total.reads, 0);
	assert_in_range(total.waits, 1, 10);
	close(ends[1]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_small_exchange_is_one_read_and_one_write),
		cmocka_unit_test(unread_input_does_not_keep_the_worker_awake),
	};

	return cmocka_run_group_tests(tests, start_two_workers, stop_workers);
}

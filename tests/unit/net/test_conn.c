#include <poll.h>

#include "../support.h"
#include "net/conn.h"

enum {
	BULK = 8 << 20
};

/* The owner under test. By default it echoes whole lines. */
static struct owner {
	struct conn conn;
	struct conn_ops ops;
	struct mail mail;
	struct address target;
	int fd, peer;
	_Atomic size_t offered;
	atomic_int closes, error, drains, connects, worker, depth, deepest;
} owner;

static void say(struct span bytes)
{
	buf_append_span(&owner.conn.out, bytes);
	conn_flush_soon(&owner.conn);
}

static size_t echo_through(struct span bytes, const char *newline)
{
	size_t len = newline ? (size_t)(newline - bytes.data) + 1 : 0;

	say(span_head(bytes, len));
	owner.worker = (int)worker_index(worker_current());
	owner.offered = bytes.len;
	return len;
}

static size_t echo_lines(struct conn *conn, struct span bytes)
{
	(void)conn;
	return echo_through(bytes, memrchr(bytes.data, '\n', bytes.len));
}

static size_t hold(struct conn *conn, struct span bytes)
{
	(void)conn;
	return echo_through(bytes, NULL);
}

static void on_close(struct conn *conn, int error)
{
	(void)conn;
	owner.error = error;
	owner.closes++;
}

static void on_drained(struct conn *conn)
{
	owner.drains += buf_len(&conn->out) == 0;
}

static void on_connected(struct conn *conn)
{
	struct address peer = conn_peer_address(conn);

	owner.connects += address_port(&peer) == address_port(&owner.target);
}

/* Defines a step for on_worker(). */
#define STEP(name, body)                                                                           \
	static void name(void *arg)                                                                \
	{                                                                                          \
		(void)arg;                                                                         \
		body;                                                                              \
	}

STEP(do_open, conn_open(&owner.conn, owner.fd, &owner.ops))
STEP(do_close, conn_close(&owner.conn))
STEP(do_say, say(span_of(arg)))
STEP(do_say_last, say(span_of(arg)); conn_close_after_output(&owner.conn))
STEP(do_say_and_shut, say(span_of(arg)); conn_shutdown_write(&owner.conn))
STEP(do_pause, conn_set_input_limit(&owner.conn, 0))
STEP(do_resume, conn_set_input_limit(&owner.conn, CONN_DEFAULT_INPUT_LIMIT))
STEP(do_unlimit, conn_set_input_limit(&owner.conn, SIZE_MAX))
STEP(do_echo, owner.ops.on_input = echo_lines; conn_redeliver(&owner.conn))
STEP(do_memory, *(bool *)arg = owner.conn.in.data || owner.conn.out.data)
STEP(do_peer_uid, conn_peer_uid(&owner.conn, arg))
STEP(do_connect,
     conn_connect(&owner.conn, &owner.target, &(struct socket_options){ 0 }, &owner.ops);
     say(span_of("early")); *(int *)arg = owner.closes + owner.connects)

static int set_up(void **state)
{
	owner = (struct owner){
		.ops = { echo_lines, on_drained, on_connected, .on_close = on_close }, .peer = -1
	};
	return start_two_workers(state);
}

static int tear_down(void **state)
{
	on_worker(owner.worker, do_close, NULL);
	if (owner.peer >= 0)
		close(owner.peer);
	return stop_workers(state);
}

static void pair_up(int family)
{
	int ends[2];

	socket_pair(family, ends);
	owner.fd = ends[0];
	owner.peer = ends[1];
	on_worker(0, do_open, NULL);
}

static void hang_up(bool abortive)
{
	if (abortive)
		reset(owner.peer);
	else
		close(owner.peer);
	owner.peer = -1;
}

/* One line of BULK bytes in which a shifted or repeated piece would show. */
static char *bulk_line(void)
{
	char *line = xcalloc(BULK + 1, 1);

	for (size_t index = 0; index < BULK; index++)
		line[index] = (char)('!' + (index + index / 251) % 89);
	line[BULK - 1] = '\n';
	return line;
}

static void the_rest_is_kept_and_its_memory_returned(void **state)
{
	bool holds_memory;

	(void)state;
	pair_up(AF_UNIX);
	send_text(owner.peer, "one\ntw");
	expect_text(owner.peer, "one\n");
	send_text(owner.peer, "o\n");
	expect_text(owner.peer, "two\n");
	on_worker(0, do_memory, &holds_memory);
	assert_false(holds_memory);
	assert_int_equal(owner.drains, 0);
	hang_up(false);
	wait_until(owner.closes == 1);
	assert_int_equal(owner.error, 0);
}

static void a_large_message_passes_both_ways(void **state)
{
	char *line = bulk_line();

	(void)state;
	pair_up(AF_UNIX);
	on_worker(0, do_unlimit, NULL);
	send_text(owner.peer, line);
	expect_text(owner.peer, line);
	wait_until(owner.drains == 1);
	free(line);
}

static void large_output_is_announced_even_if_it_did_not_wait(void **state)
{
	char *line = bulk_line();

	(void)state;
	line[CONN_LARGE_OUTPUT] = '\0';
	pair_up(AF_UNIX);
	on_worker(0, do_say, line);
	expect_text(owner.peer, line);
	wait_until(owner.drains == 1);
	free(line);
}

static void reading_stops_at_the_limit_until_input_is_consumed(void **state)
{
	static char lines[4096];
	struct pollfd writable;
	size_t sent = 0;

	(void)state;
	owner.ops.on_input = hold;
	pair_up(AF_UNIX);
	memset(lines, '\n', sizeof(lines));
	writable = (struct pollfd){ .fd = owner.peer, .events = POLLOUT };
	for (; sent < BULK && poll(&writable, 1, 200) > 0; sent += sizeof(lines))
		assert_int_equal(send(owner.peer, lines, sizeof(lines), 0), sizeof(lines));
	assert_in_range(owner.offered, 1, CONN_DEFAULT_INPUT_LIMIT + CONN_READ_BYTES);
	on_worker(0, do_echo, NULL);
	for (; sent; sent -= sizeof(lines))
		assert_int_equal(receive(owner.peer, lines, sizeof(lines), MSG_WAITALL),
		                 sizeof(lines));
}

static void hang_up_while_paused(bool abortive)
{
	owner.ops.ends_at_hangup = true;
	pair_up(AF_INET);
	on_worker(0, do_pause, NULL);
	send_text(owner.peer, "unread\n");
	usleep(20000);
	assert_int_equal(owner.closes, 0);
	hang_up(abortive);
	wait_until(owner.closes == 1);
	assert_int_equal(owner.offered, 0);
}

static void a_close_is_noticed_while_paused(void **state)
{
	(void)state;
	hang_up_while_paused(false);
	assert_int_equal(owner.error, 0);
}

static void a_reset_is_noticed_while_paused(void **state)
{
	(void)state;
	hang_up_while_paused(true);
	assert_int_equal(owner.error, ECONNRESET);
}

static void last_words_outlive_a_reset_and_a_failed_write(void **state)
{
	(void)state;
	pair_up(AF_INET);
	on_worker(0, do_pause, NULL);
	send_text(owner.peer, "fatal\n");
	hang_up(true);
	usleep(20000);
	on_worker(0, do_say, "query");
	assert_int_equal(owner.closes, 0);
	on_worker(0, do_resume, NULL);
	wait_until(owner.closes == 1);
	assert_int_equal(owner.offered, strlen("fatal\n"));
	assert_int_equal(owner.error, ECONNRESET);
}

static size_t echo_one_line_and_ask_again(struct conn *conn, struct span bytes)
{
	const char *newline = memchr(bytes.data, '\n', bytes.len);

	if (++owner.depth > owner.deepest)
		owner.deepest = owner.depth;
	if (newline)
		conn_redeliver(conn);
	owner.depth--;
	return echo_through(bytes, newline);
}

static void redelivery_from_inside_waits_for_the_return(void **state)
{
	(void)state;
	owner.ops.on_input = echo_one_line_and_ask_again;
	pair_up(AF_UNIX);
	send_text(owner.peer, "a\nb\nc\nd");
	expect_text(owner.peer, "a\nb\nc\n");
	assert_int_equal(owner.deepest, 1);
}

static size_t close_then_read(struct conn *conn, struct span bytes)
{
	if (!conn->in.data) {
		conn_redeliver(conn);
		return 0;
	}
	conn_close(conn);
	owner.offered = span_is(bytes, "kept");
	return 1;
}

static void input_stays_readable_after_closing_inside_the_callback(void **state)
{
	(void)state;
	owner.ops.on_input = close_then_read;
	pair_up(AF_UNIX);
	send_text(owner.peer, "kept");
	expect_eof(owner.peer);
	wait_until(owner.offered == 1);
	assert_int_equal(owner.closes, 0);
}

static void final_output_survives_unread_input(void **state)
{
	char *line = bulk_line();

	(void)state;
	pair_up(AF_INET);
	on_worker(0, do_pause, NULL);
	send_text(owner.peer, "unread");
	on_worker(0, do_say_last, line);
	assert_false(conn_is_open(&owner.conn));
	send_text(owner.peer, "more");
	expect_text(owner.peer, line);
	expect_eof(owner.peer);
	assert_int_equal(owner.closes, 0);
	free(line);
}

static void a_peer_that_never_reads_its_final_output_is_dropped(void **state)
{
	char *line = bulk_line();

	(void)state;
	pair_up(AF_UNIX);
	on_worker(0, do_say_last, line);
	wait_until(poll(&(struct pollfd){ .fd = owner.peer }, 1, 100) == 1);
	free(line);
}

static void shutdown_follows_output_and_input_goes_on(void **state)
{
	char *line = bulk_line();

	(void)state;
	pair_up(AF_INET);
	on_worker(0, do_say_and_shut, line);
	expect_text(owner.peer, line);
	expect_eof(owner.peer);
	send_text(owner.peer, "bye");
	hang_up(false);
	wait_until(owner.closes == 1);
	assert_int_equal(owner.offered, 3);
	assert_int_equal(owner.error, 0);
	free(line);
}

static void connecting_reports_later_and_can_be_tried_again(void **state)
{
	struct address bound;
	int listener = bind_loopback(SOCK_STREAM, &bound), callbacks;
	char *folder = make_folder();

	(void)state;
	assert_true(address_from_socket_dir(&owner.target, folder, 1));
	on_worker(0, do_connect, &callbacks);
	assert_int_equal(callbacks, 0);
	assert_int_equal(owner.error, ENOENT);
	owner.target = bound;
	on_worker(0, do_connect, &callbacks);
	wait_until(owner.closes == 2);
	assert_int_equal(owner.error, ECONNREFUSED);
	assert_int_equal(listen(listener, 1), 0);
	on_worker(0, do_connect, &callbacks);
	wait_until(owner.connects == 1);
	owner.peer = accept(listener, NULL, NULL);
	expect_text(owner.peer, "early");
	close(listener);
	remove_folder(folder);
}

static void arrive(struct mail *mail)
{
	(void)mail;
	owner.ops.on_input = echo_lines;
	conn_attach(&owner.conn);
}

static void depart(struct mail *mail)
{
	worker_post(worker_at(1), mail, arrive);
}

static size_t echo_and_move(struct conn *conn, struct span bytes)
{
	size_t used = echo_lines(conn, bytes);

	conn_detach(conn);
	worker_defer(&owner.mail, depart);
	return used;
}

static void a_conn_moves_with_its_buffers(void **state)
{
	(void)state;
	owner.ops.on_input = echo_and_move;
	pair_up(AF_UNIX);
	send_text(owner.peer, "here\nthe");
	expect_text(owner.peer, "here\n");
	send_text(owner.peer, "re\n");
	expect_text(owner.peer, "there\n");
	assert_int_equal(owner.worker, 1);
}

static void only_a_unix_peer_has_a_uid(void **state)
{
	uid_t uid = getuid() + 1;

	(void)state;
	pair_up(AF_INET);
	on_worker(0, do_peer_uid, &uid);
	assert_int_equal(uid, getuid() + 1);
	on_worker(0, do_close, NULL);
	hang_up(false);
	pair_up(AF_UNIX);
	on_worker(0, do_peer_uid, &uid);
	assert_int_equal(uid, getuid());
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(the_rest_is_kept_and_its_memory_returned),
		TEST(a_large_message_passes_both_ways),
		TEST(large_output_is_announced_even_if_it_did_not_wait),
		TEST(reading_stops_at_the_limit_until_input_is_consumed),
		TEST(a_close_is_noticed_while_paused),
		TEST(a_reset_is_noticed_while_paused),
		TEST(last_words_outlive_a_reset_and_a_failed_write),
		TEST(redelivery_from_inside_waits_for_the_return),
		TEST(input_stays_readable_after_closing_inside_the_callback),
		TEST(final_output_survives_unread_input),
		TEST(a_peer_that_never_reads_its_final_output_is_dropped),
		TEST(shutdown_follows_output_and_input_goes_on),
		TEST(connecting_reports_later_and_can_be_tried_again),
		TEST(a_conn_moves_with_its_buffers),
		TEST(only_a_unix_peer_has_a_uid),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

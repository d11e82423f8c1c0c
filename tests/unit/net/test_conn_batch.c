/* Many conns that are ready in one turn, and what the first one's callback does to the others. */
#include <poll.h>

#include "../support.h"
#include "loop/ring.h"
#include "net/conn.h"

enum {
	CROWD = 2 * RING_BATCH + 5,
	FEW = 4,
	LONG_TEXT = 50000
};

static struct member {
	struct conn conn;
	struct mail mail;
	int fd, peer;
	atomic_int inputs, closes, error, worker;
} members[CROWD];

static unsigned size;
static struct conn_ops ops;
/* Done to every other member by the first to get input. */
static void (*meddle)(struct member *member);

static size_t echo(struct conn *conn, struct span bytes)
{
	struct member *self = CONTAINER_OF(conn, struct member, conn);

	if (self == members && meddle) {
		for (unsigned index = 1; index < size; index++)
			meddle(&members[index]);
		meddle = NULL;
	}
	self->inputs++;
	self->worker = (int)worker_index(worker_current());
	buf_append_span(&conn->out, bytes);
	conn_flush_soon(conn);
	return bytes.len;
}

static void on_close(struct conn *conn, int error)
{
	struct member *self = CONTAINER_OF(conn, struct member, conn);

	self->error = error;
	self->closes++;
}

static int set_up(void **state)
{
	memset(members, 0, sizeof(members));
	ops = (struct conn_ops){ .on_input = echo, .on_close = on_close };
	meddle = NULL;
	size = 0;
	return start_two_workers(state);
}

static void close_member(void *member)
{
	conn_close(&((struct member *)member)->conn);
}

static int tear_down(void **state)
{
	for (struct member *member = members; member < members + size; member++) {
		on_worker((unsigned)member->worker, close_member, member);
		if (member->peer >= 0)
			close(member->peer);
	}
	return stop_workers(state);
}

static void gather(unsigned count, const char *text)
{
	size = count;
	for (struct member *member = members; member < members + size; member++) {
		int ends[2];

		socket_pair(AF_INET, ends);
		member->fd = ends[0];
		member->peer = ends[1];
		if (*text)
			send_text(member->peer, text);
	}
}

static void hang_up(struct member *member)
{
	struct pollfd probe = { .fd = member->fd };

	reset(member->peer);
	member->peer = -1;
	wait_until(poll(&probe, 1, 0) > 0);
}

/* All are ready before they are opened, so they come up in one turn and in this order. */
static void open_all(void *arg)
{
	(void)arg;
	for (struct member *member = members; member < members + size; member++)
		conn_open(&member->conn, member->fd, &ops);
}

static void each_gets_its_own_bytes(void **state)
{
	char *texts[CROWD];

	(void)state;
	gather(CROWD, "");
	for (unsigned index = 0; index < CROWD; index++) {
		texts[index] = xasprintf("%u%*u", index, index % 7 ? 9 : LONG_TEXT, index);
		send_text(members[index].peer, texts[index]);
	}
	on_worker(0, open_all, NULL);
	for (unsigned index = 0; index < CROWD; index++) {
		expect_text(members[index].peer, texts[index]);
		free(texts[index]);
	}
}

static void shut(struct member *member)
{
	conn_close(&member->conn);
}

static void a_closed_conn_hears_no_more(void **state)
{
	(void)state;
	gather(FEW, "one");
	meddle = shut;
	on_worker(0, open_all, NULL);
	expect_text(members[0].peer, "one");
	for (unsigned index = 1; index < FEW; index++)
		assert_int_equal(members[index].inputs + members[index].closes, 0);
}

static void arrive(struct mail *mail)
{
	conn_attach(&CONTAINER_OF(mail, struct member, mail)->conn);
}

static void send_away(struct member *member)
{
	conn_detach(&member->conn);
	worker_post(worker_at(1), &member->mail, arrive);
}

static void a_moved_conn_loses_nothing(void **state)
{
	(void)state;
	gather(FEW, "one");
	meddle = send_away;
	on_worker(0, open_all, NULL);
	for (struct member *member = members; member < members + size; member++) {
		expect_text(member->peer, "one");
		assert_int_equal(member->worker, member != members);
	}
}

static void stop_reading(struct member *member)
{
	conn_set_input_limit(&member->conn, 0);
}

static void resume(void *member)
{
	conn_set_input_limit(&((struct member *)member)->conn, CONN_DEFAULT_INPUT_LIMIT);
}

static void a_stopped_conn_gets_its_input_later_and_in_order(void **state)
{
	(void)state;
	gather(FEW, "one");
	meddle = stop_reading;
	on_worker(0, open_all, NULL);
	expect_text(members[0].peer, "one");
	send_text(members[2].peer, "two");
	assert_int_equal(members[1].inputs + members[2].inputs, 0);
	on_worker(0, resume, &members[1]);
	on_worker(0, resume, &members[2]);
	expect_text(members[1].peer, "one");
	expect_text(members[2].peer, "onetwo");
}

static void a_reset_keeps_its_cause_while_reading_is_stopped(void **state)
{
	(void)state;
	gather(FEW, "");
	send_text(members[0].peer, "one");
	hang_up(&members[1]);
	ops.ends_at_hangup = true;
	meddle = stop_reading;
	on_worker(0, open_all, NULL);
	wait_until(members[1].closes);
	assert_int_equal(members[1].error, ECONNRESET);
}

static void open_and_greet(void *text)
{
	open_all(NULL);
	for (struct member *member = members; member < members + size; member++) {
		buf_append_text(&member->conn.out, text);
		conn_flush_soon(&member->conn);
	}
}

static void a_failed_write_keeps_its_cause_and_harms_no_other(void **state)
{
	(void)state;
	gather(FEW, "");
	hang_up(&members[0]);
	ops.ends_at_hangup = true;
	on_worker(0, open_and_greet, "hello");
	assert_int_equal(members[0].error, ECONNRESET);
	for (unsigned index = 1; index < FEW; index++)
		expect_text(members[index].peer, "hello");
}

static void output_that_does_not_fit_follows(void **state)
{
	char *text = xasprintf("first%*s", LONG_TEXT, "last");

	(void)state;
	gather(FEW, "");
	for (struct member *member = members; member < members + size; member++)
		assert_true(socket_set(member->fd, SOL_SOCKET, SO_SNDBUF, 4096));
	on_worker(0, open_and_greet, text);
	for (struct member *member = members; member < members + size; member++)
		expect_text(member->peer, text);
	free(text);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(each_gets_its_own_bytes),
		TEST(a_closed_conn_hears_no_more),
		TEST(a_moved_conn_loses_nothing),
		TEST(a_stopped_conn_gets_its_input_later_and_in_order),
		TEST(a_reset_keeps_its_cause_while_reading_is_stopped),
		TEST(a_failed_write_keeps_its_cause_and_harms_no_other),
		TEST(output_that_does_not_fit_follows),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

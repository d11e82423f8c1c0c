/* Each test forbids a system call in a child of its own, as a container's profile would. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "../support.h"
#include "loop/ring.h"
#include "net/conn.h"

static void forbid(unsigned call)
{
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = { sizeof(steps) / sizeof(*steps), steps };

	assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
	assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

static size_t echo(struct conn *conn, struct span bytes)
{
	buf_append_span(&conn->out, bytes);
	conn_close_after_output(conn);
	return bytes.len;
}

static void open_pair(void *fds)
{
	static const struct conn_ops ops = { .on_input = echo };
	static struct conn conns[2];

	for (int index = 0; index < 2; index++)
		conn_open(&conns[index], ((int *)fds)[index], &ops);
}

static void ask_ring(void *is_open)
{
	*(bool *)is_open = ring_is_open();
}

/* Serves two conns in one turn. Returns whether the worker has a ring after that. */
static bool serve(void)
{
	int first[2], second[2];
	bool is_open;

	socket_pair(AF_UNIX, first);
	socket_pair(AF_UNIX, second);
	send_text(first[1], "one");
	send_text(second[1], "two");
	assert_true(workers_start(1, &(struct worker_hooks){ 0 }));
	on_worker(0, open_pair, (int[]){ first[0], second[0] });
	expect_text(first[1], "one");
	expect_text(second[1], "two");
	on_worker(0, ask_ring, &is_open);
	return is_open;
}

static void expect_refusal(const char *expected)
{
	char *cause = rings_open(1);

	assert_non_null(cause);
	assert_string_equal(cause, expected);
	free(cause);
	assert_false(serve());
}

static void nothing_is_forbidden(void)
{
	assert_null(rings_open(1));
	assert_true(serve());
}

static void making_a_ring_is_forbidden(void)
{
	forbid(SYS_io_uring_setup);
	expect_refusal("io_uring_setup: Operation not permitted");
}

static void using_a_ring_is_forbidden(void)
{
	forbid(SYS_io_uring_enter);
	expect_refusal("io_uring_enter: Operation not permitted");
}

static void a_batch_is_refused_later(void)
{
	assert_null(rings_open(1));
	forbid(SYS_io_uring_enter);
	assert_false(serve());
}

struct scene {
	void (*play)(void);
};

static void in_child(void **state)
{
	char *cause = rings_open(1);
	bool is_possible = !cause;
	int status;

	free(cause);
	rings_close();
	if (!is_possible)
		skip();

	pid_t child = fork();
	if (child == 0) {
		/* Otherwise a failed assertion would go on to the next test, in the child. */
		setenv("CMOCKA_TEST_ABORT", "1", 1);
		((struct scene *)*state)->play();
		_exit(0);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, 0);
}

#define TEST(scene_name)                                                                           \
	{                                                                                          \
		.name = #scene_name, .test_func = in_child, .initial_state = &(struct scene)       \
		{                                                                                  \
			scene_name                                                                 \
		}                                                                                  \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(nothing_is_forbidden),
		TEST(making_a_ring_is_forbidden),
		TEST(using_a_ring_is_forbidden),
		TEST(a_batch_is_refused_later),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

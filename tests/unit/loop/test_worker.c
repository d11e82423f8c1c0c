#include <semaphore.h>
#include <signal.h>

#include "../support.h"
#include "base/mem.h"
#include "loop/offload.h"
#include "loop/timer.h"

enum {
	LETTERS = 20000,
	HOPS = 500,
	ALARMS = 300
};

static atomic_int started, ticks, stopped, hops, faults, finished;

static void hop(struct mail *mail)
{
	if (++hops == HOPS)
		free(mail);
	else
		worker_post(worker_at((worker_index(worker_current()) + 1) % workers_count()), mail,
		            hop);
}

static void on_start(void)
{
	sigset_t blocked;

	pthread_sigmask(SIG_BLOCK, NULL, &blocked);
	started += sigismember(&blocked, SIGTERM) << worker_index(worker_current());
}

static void on_tick(void)
{
	ticks |= 1 << worker_index(worker_current());
}

static void on_stop(void)
{
	if (++stopped == 1)
		hop(xmalloc(sizeof(struct mail)));
}

static void hooks_run_on_each_worker_and_stopping_delivers_all_mail(void **state)
{
	(void)state;
	assert_true(workers_start(3, &(struct worker_hooks){ on_start, on_tick, on_stop }));
	assert_int_equal(started, 7);
	assert_null(worker_current());
	wait_until(ticks == 7);
	workers_stop();
	assert_int_equal(stopped, 3);
	assert_int_equal(hops, HOPS);
}

struct letter {
	struct mail mail;
	int number, *expected;
};

static void open_letter(struct mail *mail)
{
	struct letter *letter = CONTAINER_OF(mail, struct letter, mail);

	faults += letter->number != (*letter->expected)++ || worker_current() != worker_at(0);
	free(letter);
	finished++;
}

static void send_letters(int *expected)
{
	for (int number = 0; number < LETTERS; number++) {
		struct letter *letter = xmalloc(sizeof(*letter));

		*letter = (struct letter){ .number = number, .expected = expected };
		worker_post(worker_at(0), &letter->mail, open_letter);
	}
}

static void send_from_worker(struct mail *mail)
{
	send_letters(&CONTAINER_OF(mail, struct letter, mail)->number);
}

static void each_senders_mail_keeps_its_order(void **state)
{
	static struct letter senders[3];

	(void)state;
	finished = 0;
	worker_post(worker_at(0), &senders[0].mail, send_from_worker);
	worker_post(worker_at(1), &senders[1].mail, send_from_worker);
	send_letters(&senders[2].number);
	wait_until(finished == 3 * LETTERS);
	assert_int_equal(faults, 0);
}

static struct {
	struct mail deferred, own;
	char order[4];
	usec_t first, last;
} turn;

static void note(struct mail *mail)
{
	turn.order[strlen(turn.order)] = mail == &turn.own ? 'm' : 'd';
	turn.last = worker_now();
}

static void defer_then_post(void *arg)
{
	(void)arg;
	turn.first = worker_now();
	worker_defer(&turn.deferred, note);
	worker_post(worker_current(), &turn.own, note);
	turn.order[0] = 'c';
	usleep(2000);
}

static void read_clock(void *now)
{
	*(usec_t *)now = worker_now();
}

static void a_turn_has_one_time_and_ends_with_deferred_work(void **state)
{
	usec_t later;

	(void)state;
	on_worker(0, defer_then_post, NULL);
	assert_string_equal(turn.order, "cmd");
	assert_int_equal(turn.first, turn.last);
	on_worker(0, read_clock, &later);
	assert_true(later >= turn.first + 2000);
}

static struct alarm {
	struct timer timer;
	usec_t due;
} alarms[ALARMS];

static void ring(struct timer *timer)
{
	static usec_t previous;
	struct alarm *alarm = CONTAINER_OF(timer, struct alarm, timer);

	faults += alarm->due < previous || worker_now() < alarm->due || (alarm - alarms) % 3 == 0 ||
	          timer_is_running(timer);
	previous = alarm->due;
	finished++;
}

static void set_alarms(void *arg)
{
	(void)arg;
	for (int index = 0; index < ALARMS; index++)
		timer_start(&alarms[index].timer, index % 2 ? INT64_MAX : index, ring);
	for (int index = 0; index < ALARMS; index++) {
		usec_t delay = index * 7919 % 30000;

		alarms[index].due = worker_now() + delay;
		timer_start(&alarms[index].timer, delay, ring);
	}
	for (int index = 0; index < ALARMS; index += 3)
		timer_stop(&alarms[index].timer);
}

static void timers_fire_in_order_never_early_and_not_once_stopped(void **state)
{
	(void)state;
	finished = 0;
	on_worker(0, set_alarms, NULL);
	wait_until(finished == ALARMS / 3 * 2);
	assert_int_equal(faults, 0);
}

static sem_t gate;
static atomic_int working, accepted;

static void slow_work(struct offload *job)
{
	(void)job;
	faults += worker_current() != NULL;
	working++;
	sem_wait(&gate);
}

static void slow_work_done(struct offload *job)
{
	(void)job;
	faults += worker_current() != worker_at(1);
	finished++;
}

static void submit(void *job)
{
	accepted += offload_submit(job, slow_work, slow_work_done);
}

static void offloaded_work_is_bounded_and_comes_back(void **state)
{
	static struct offload jobs[5];

	(void)state;
	finished = 0;
	sem_init(&gate, 0, 0);
	assert_true(offload_start(1, 2));
	on_worker(1, submit, &jobs[0]);
	wait_until(working == 1);
	for (int index = 1; index < 4; index++)
		on_worker(1, submit, &jobs[index]);
	assert_int_equal(accepted, 3);
	for (int index = 0; index < 3; index++)
		sem_post(&gate);
	offload_stop();
	on_worker(1, submit, &jobs[4]);
	assert_int_equal(accepted, 3);
	assert_int_equal(finished, 3);
	assert_int_equal(faults, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, start_two_workers, stop_workers)

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(hooks_run_on_each_worker_and_stopping_delivers_all_mail),
		TEST(each_senders_mail_keeps_its_order),
		TEST(a_turn_has_one_time_and_ends_with_deferred_work),
		TEST(timers_fire_in_order_never_early_and_not_once_stopped),
		TEST(offloaded_work_is_bounded_and_comes_back),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

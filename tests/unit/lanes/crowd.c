#include "crowd.h"

#include "base/hash.h"

enum {
	TICK = 100,
	MEAN_WORK = 1000,
	CORES = 2
};
#define WAIT_TIMEOUT SECONDS(1)

static void on_admit(struct ticket *ticket)
{
	CONTAINER_OF(ticket, struct runner, ticket)->state = RUNNER_ADMITTED;
}

struct crowd *crowd_new(const struct job jobs[CROWD_JOBS], unsigned seed)
{
	struct crowd *crowd = xcalloc(1, sizeof(*crowd));
	struct runner *runner = crowd->runners;

	memcpy(crowd->jobs, jobs, sizeof(crowd->jobs));
	lanes_init(&crowd->lanes);
	crowd->seed = seed;
	crowd->now = SECONDS(100);
	for (struct job *job = crowd->jobs; job < crowd->jobs + CROWD_JOBS; job++) {
		for (unsigned i = 0; i < job->clients; i++)
			*runner++ = (struct runner){ .ticket.on_admit = on_admit, .job = job };
	}
	return crowd;
}

void crowd_free(struct crowd *crowd)
{
	lanes_destroy(&crowd->lanes);
	free(crowd);
}

static uint64_t shape_of(size_t job)
{
	return hash_mix(job, 1) | 1;
}

struct identity crowd_identity(const struct crowd *crowd, const struct runner *runner)
{
	uint64_t shape = shape_of((size_t)(runner->job - crowd->jobs)), table = hash_mix(shape, 2);

	return (struct identity){ shape, table, hash_mix(1, runner->key),
		                  .tables = 1u << runner->job->table, .sql = span_of("SELECT 1") };
}

static void enter(struct crowd *crowd, struct runner *runner)
{
	struct job *job = runner->job;

	if (!runner->ticket.goes_first) {
		runner->key = (unsigned)rand_r(&crowd->seed) % job->keys;
		runner->row = job->rows ? (unsigned)rand_r(&crowd->seed) % job->rows : runner->key;
	}

	struct identity identity = crowd_identity(crowd, runner);
	enum ticket_state state = crowd->has_no_lanes
	                                  ? TICKET_OUTSIDE
	                                  : lanes_enter(&crowd->lanes, &runner->ticket, &identity,
	                                                LANE_ALWAYS, crowd->now);
	bool waits = state == TICKET_AWAITS_KEY || state == TICKET_AWAITS_SHAPE;

	runner->state = waits ? RUNNER_WAITING : RUNNER_ADMITTED;
	runner->since = crowd->now;
	job->waits += waits;
}

static void finish(struct crowd *crowd, struct runner *runner)
{
	usec_t *written_at = &crowd->written_at[runner->job->table][runner->row];
	bool lost = *written_at > runner->since;

	if (lost) {
		struct identity identity = crowd_identity(crowd, runner);

		runner->job->conflicts++;
		lanes_conflict(&crowd->lanes, &runner->ticket, &identity, crowd->now);
	} else {
		runner->job->commits++;
		*written_at = crowd->now;
	}
	lanes_leave(&crowd->lanes, &runner->ticket, lost ? EXIT_LOST : EXIT_WROTE, crowd->now);
	runner->ticket.goes_first = lost;
	runner->state = RUNNER_IDLE;
}

static bool wants_core(const struct crowd *crowd, const struct runner *runner)
{
	return runner->state == RUNNER_RUNNING &&
	       crowd->now - runner->since > runner->job->thinking;
}

static void move(struct crowd *crowd, struct runner *runner, usec_t work)
{
	if (runner->state == RUNNER_IDLE) {
		enter(crowd, runner);
	} else if (runner->state == RUNNER_ADMITTED) {
		runner->state = RUNNER_RUNNING;
		runner->since = crowd->now;
		runner->work_left = MEAN_WORK / 2 + rand_r(&crowd->seed) % MEAN_WORK;
	} else if (runner->state == RUNNER_WAITING) {
		if (crowd->now - runner->since >= WAIT_TIMEOUT &&
		    lanes_force_admit(&crowd->lanes, &runner->ticket, crowd->now))
			runner->state = RUNNER_ADMITTED;
	} else if (wants_core(crowd, runner) && (runner->work_left -= work) <= 0) {
		finish(crowd, runner);
	}
}

static void tick(struct crowd *crowd)
{
	unsigned busy = 0, running[CROWD_JOBS] = { 0 };
	size_t count = 0;

	crowd->now += TICK;
	for (; count < CROWD_CLIENTS && crowd->runners[count].job; count++) {
		struct runner *runner = &crowd->runners[count];
		unsigned *of_job = &running[runner->job - crowd->jobs];

		busy += wants_core(crowd, runner);
		*of_job += runner->state == RUNNER_RUNNING;
		if (*of_job > runner->job->most_running)
			runner->job->most_running = *of_job;
	}
	for (size_t i = 0; i < count; i++)
		move(crowd, &crowd->runners[i], busy > CORES ? TICK * CORES / busy : TICK);
}

void crowd_run(struct crowd *crowd, usec_t duration)
{
	for (struct job *job = crowd->jobs; job < crowd->jobs + CROWD_JOBS; job++)
		job->commits = job->conflicts = job->waits = job->most_running = 0;
	for (usec_t end = crowd->now + duration; crowd->now < end;)
		tick(crowd);
}

static void keep_if_wanted(void *context, const struct lane_report *report)
{
	struct lane_report *wanted = context;

	if (report->shape == wanted->shape)
		*wanted = *report;
}

struct lane_report crowd_report(struct crowd *crowd, size_t job)
{
	struct lane_report report = { .shape = shape_of(job) };

	lanes_report(&crowd->lanes, crowd->now, keep_if_wanted, &report);
	return report;
}

/*
 * Clients in a closed loop, on a simulated clock, against a server with two cores on which the
 * first transaction to commit a row wins. A loser runs again, as a new transaction. Seeded.
 */
#pragma once

#include "lanes/lanes.h"

enum {
	CROWD_CLIENTS = 32,
	CROWD_JOBS = 3,
	CROWD_TABLES = 4,
	CROWD_ROWS = 4096
};

/* One kind of transaction, with a shape of its own. */
struct job {
	unsigned clients;
	unsigned keys;   /* how many values its first statement has */
	unsigned rows;   /* how many rows it chooses one from; 0 if it writes the row of its key */
	unsigned table;  /* the table that it writes */
	usec_t thinking; /* time spent inside the transaction, using no core */

	/* The results of the latest crowd_run(). */
	unsigned commits, conflicts, waits, most_running;
};

struct crowd {
	struct job jobs[CROWD_JOBS];
	bool has_no_lanes;
	unsigned seed;

	struct lanes lanes;
	usec_t now;
	usec_t written_at[CROWD_TABLES][CROWD_ROWS];
	struct runner {
		struct ticket ticket;
		struct job *job;
		enum {
			RUNNER_IDLE,
			RUNNER_WAITING,
			RUNNER_ADMITTED,
			RUNNER_RUNNING
		} state;
		unsigned key, row;
		usec_t since, work_left;
	} runners[CROWD_CLIENTS];
};

/* The jobs have at most CROWD_CLIENTS clients between them. */
struct crowd *crowd_new(const struct job jobs[CROWD_JOBS], unsigned seed);
void crowd_free(struct crowd *crowd);
void crowd_run(struct crowd *crowd, usec_t duration);

struct identity crowd_identity(const struct crowd *crowd, const struct runner *runner);
/* Only `shape` is set for a job that has had no conflict. */
struct lane_report crowd_report(struct crowd *crowd, size_t job);

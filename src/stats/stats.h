/*
 * Statistics by database: the sum of the meters of its pools, those that have ended included, and
 * the averages over the last stats_period. Only the main thread uses this module.
 */
#pragma once

#include "pool/pool.h"

/* The figures that PgBouncer reports, in its order. */
enum figure {
	FIGURE_ASSIGNMENTS,
	FIGURE_TRANSACTIONS,
	FIGURE_QUERIES,
	FIGURE_RECEIVED,
	FIGURE_SENT,
	FIGURE_TRANSACTION_TIME,
	FIGURE_QUERY_TIME,
	FIGURE_WAIT_TIME,
	FIGURE_CLIENT_PARSES,
	FIGURE_SERVER_PARSES,
	FIGURE_BINDS,
	FIGURE_COUNT,
};

struct figures {
	uint64_t of[FIGURE_COUNT];
};

struct stats {
	const char *database;
	struct meter meter;
	/*
	 * The average of a count is per second. The average of a time is per transaction, query or
	 * wait.
	 */
	struct figures total, average;
};

/* Closes a period when it is due, and logs it. */
void stats_tick(const struct config *config, usec_t now);
/* Keeps the counts of a pool that is ending. */
void stats_keep_ended_pool(const struct pool *pool);
void stats_free(void);

/*
 * Brings the totals up to date, and returns them in order of name, in an array for the caller to
 * free.
 */
const struct stats **stats_by_database(size_t *count);
/* Brings the totals up to date, and returns their sum for the whole process. */
const struct stats *stats_overall(void);

/* The console's commands are counted apart from all else. */
void stats_note_command(void);
const struct stats *stats_of_console(void);

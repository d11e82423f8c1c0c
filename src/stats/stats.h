/*
 * Statistics by database: the sum of the meters of its pools, those that have ended included, and
 * the averages over the last stats_period. For the main thread.
 */
#pragma once

#include "pool/pool.h"

/* PgBouncer's, in its order. */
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
	/* An average is for each second, or for a time, for each thing timed. */
	struct figures total, average;
};

/* Closes a period when it is due, and logs it. */
void stats_tick(const struct config *config, usec_t now);
/* Keeps the counts of a pool that is ending. */
void stats_keep_ended_pool(const struct pool *pool);
void stats_free(void);

/* Brings the totals up to date. Gives them in order of name, in an array to free. */
const struct stats **stats_by_database(size_t *count);
/* The same for the whole process. */
const struct stats *stats_overall(void);

/* The console's commands are counted apart from all else. */
void stats_note_command(void);
const struct stats *stats_of_console(void);

/* The SHOW commands for what the pools are doing and have done. */
#include <inttypes.h>
#include <stdio.h>

#include "console/show.h"
#include "runtime/runtime.h"
#include "stats/census.h"
#include "stats/stats.h"

static void add_pool_row(struct buf *cells, const char *database, const char *user,
                         const struct pool_census *counts)
{
	/*
	 * Two columns are always 0: a cancel request never queues, and a backend is checked before
	 * it can count as `used`.
	 */
	const unsigned numbers[] = {
		counts->clients_active,
		counts->clients_waiting,
		counts->cancel_requests,
		0,
		counts->active,
		counts->cancel_connections,
		counts->being_canceled,
		counts->idle,
		0,
		counts->tested,
		counts->opening,
	};

	cell_text(cells, database);
	cell_text(cells, user);
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		cell_number(cells, numbers[i]);
	cells_duration(cells, counts->longest_wait);
	cell_text(cells, pool_mode_name(counts->mode));
	cell_text(cells, balance_name(config_find_database(runtime_current()->config, database)));
}

void show_pools(struct job *job)
{
	struct census census = census_take();

	for (size_t i = 0; i < census.pool_count; i++) {
		const struct pool *pool = census.pools[i].pool;

		add_pool_row(&job->cells, pool_database_name(pool), pool_user_name(pool),
		             &census.pools[i]);
	}
	add_pool_row(&job->cells, CONSOLE_NAME, CONSOLE_NAME,
	             &(struct pool_census){ .mode = POOL_STATEMENT,
	                                    .clients_active = console_client_count() });
	census_free(&census);
}

static void add_mem_row(struct buf *cells, const char *name, size_t size, size_t used)
{
	cell_text(cells, name);
	cell_number(cells, (int64_t)size);
	cell_number(cells, (int64_t)used);
	cell_number(cells, 0);
	cell_number(cells, size * used < INT32_MAX ? (int64_t)(size * used) : INT32_MAX);
}

void show_mem(struct job *job)
{
	struct census census = census_take();

	add_mem_row(&job->cells, "pool_cache",
	            sizeof(struct pool) + workers_count() * sizeof(struct subpool),
	            census.pool_count);
	add_mem_row(&job->cells, "server_cache", sizeof(struct backend), census.backends);
	add_mem_row(&job->cells, "client_cache", sizeof(struct client), census.clients);
	census_free(&census);
}

static void cells_figures(struct buf *cells, const struct figures *figures)
{
	for (int i = 0; i < FIGURE_COUNT; i++)
		cell_number(cells, (int64_t)figures->of[i]);
}

static void add_stats_rows(struct buf *cells, bool totals, bool averages)
{
	size_t count;
	const struct stats **all = stats_by_database(&count);

	for (size_t i = 0; i <= count; i++) {
		const struct stats *stats = i < count ? all[i] : stats_of_console();

		cell_text(cells, stats->database);
		if (totals)
			cells_figures(cells, &stats->total);
		if (averages)
			cells_figures(cells, &stats->average);
	}
	free(all);
}

void show_stats(struct job *job)
{
	add_stats_rows(&job->cells, true, true);
}

void show_stats_totals(struct job *job)
{
	add_stats_rows(&job->cells, true, false);
}

void show_stats_averages(struct job *job)
{
	add_stats_rows(&job->cells, false, true);
}

static void add_figure_rows(struct buf *cells, const char *prefix, const struct figures *figures)
{
	static const char *const names[FIGURE_COUNT] = {
		"server_assignment_count",
		"xact_count",
		"query_count",
		"client_bytes",
		"server_bytes",
		"xact_time",
		"query_time",
		"wait_time",
		"ps_client_parse_count",
		"ps_server_parse_count",
		"ps_bind_count",
	};

	for (int i = 0; i < FIGURE_COUNT; i++) {
		char *name = xasprintf("%s_%s", prefix, names[i]);

		cell_text(cells, name);
		cell_number(cells, (int64_t)figures->of[i]);
		free(name);
	}
}

void show_totals(struct job *job)
{
	const struct stats *stats = stats_overall();

	add_figure_rows(&job->cells, "total", &stats->total);
	add_figure_rows(&job->cells, "avg", &stats->average);
}

static void add_retry_row(struct buf *cells, const struct pool_census *counts)
{
	const struct pool *pool = counts->pool;
	const struct retry_counters *sum = &counts->retries;
	struct buf reasons = { 0 };
	uint64_t give_ups = 0;

	for (int reason = GIVE_UP_NONE + 1; reason < GIVE_UP_REASONS; reason++) {
		uint64_t count = sum->give_ups[reason];

		if (count)
			buf_printf(&reasons, "%s%s=%" PRIu64, give_ups ? " " : "",
			           give_up_name(reason), count);
		give_ups += count;
	}
	cell_text(cells, pool_database_name(pool));
	cell_text(cells, pool_user_name(pool));
	cell_number(cells, (int64_t)sum->conflicts);
	cell_number(cells, (int64_t)sum->attempts);
	cell_number(cells, (int64_t)sum->rescues);
	cell_number(cells, (int64_t)give_ups);
	cell_text(cells, buf_string(&reasons));
	buf_release(&reasons);
}

void show_retries(struct job *job)
{
	struct census census = census_of_pools();

	for (size_t i = 0; i < census.pool_count; i++)
		add_retry_row(&job->cells, &census.pools[i]);
	census_free(&census);
}

struct conflict_listing {
	struct buf *cells;
	const char *database;
};

static void cell_shape(struct buf *cells, uint64_t shape)
{
	char text[16 + 1];

	snprintf(text, sizeof(text), "%016" PRIx64, shape);
	cell_text(cells, text);
}

static const char *lane_state_name(const struct lane_report *report)
{
	if (report->limit)
		return report->keys_take_turns ? "limited, by key" : "limited";
	return report->keys_take_turns ? "by key" : "free";
}

static void add_conflict_row(void *context, const struct lane_report *report)
{
	const struct conflict_listing *listing = context;
	struct buf *cells = listing->cells;

	cell_text(cells, listing->database);
	cell_shape(cells, report->shape);
	cell_number(cells, (int64_t)report->runs);
	cell_number(cells, (int64_t)report->conflicts);
	cell_number(cells, (int64_t)report->lost);
	cell_number(cells, (int64_t)report->waits);
	cell_text(cells, lane_state_name(report));
	cell_shape(cells, report->shared_with);
	cell_number(cells, report->limit);
	cell_number(cells, report->running);
	cell_number(cells, report->waiting);
	cell_time(cells, report->last_conflict);
	cell_text(cells, report->text);
}

void show_conflicts(struct job *job)
{
	struct census census = census_of_pools();

	for (size_t i = 0; i < census.pool_count; i++) {
		struct pool *pool = census.pools[i].pool;

		if (census_starts_database(&census, i))
			lanes_report(&pool->database->lanes, clock_now(), add_conflict_row,
			             &(struct conflict_listing){ &job->cells,
			                                         pool_database_name(pool) });
	}
	census_free(&census);
}

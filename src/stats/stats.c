#include "stats/stats.h"

#include <inttypes.h>

#include "pool/registry.h"

/*
 * Clients choose the database names that `*` stands for, so only this many are remembered once
 * their pools have ended.
 */
enum {
	MAX_RECORDS = 2000
};

struct record {
	struct stats stats;
	struct map_node node;
	char *name;
	struct meter ended;    /* the pools that are gone */
	struct figures before; /* the totals when the period began */
	bool has_pool;
};

static struct map records;
static struct record overall, console = { .stats.database = CONSOLE_NAME };
static usec_t period_began;

static void add_meter(struct meter *to, const struct meter *from)
{
	counters_add(to->counts, from->counts, COUNT_KINDS);
	for (int i = 0; i < TIMING_KINDS; i++) {
		counters_add(&to->timings[i].sum, &from->timings[i].sum, 1);
		counters_add(to->timings[i].buckets, from->timings[i].buckets, BUCKET_COUNT);
	}
}

static void add_pool(struct meter *to, const struct pool *pool)
{
	for (unsigned i = 0; i < pool->subpool_count; i++)
		add_meter(to, &pool->subpools[i].meter);
}

static uint64_t count_timed(const struct meter *meter, enum timing timing)
{
	uint64_t count = 0;

	for (int i = 0; i < BUCKET_COUNT; i++)
		count += meter->timings[timing].buckets[i];
	return count;
}

static struct figures figures_of(const struct meter *meter)
{
	return (struct figures){ {
		[FIGURE_ASSIGNMENTS] = meter->counts[COUNT_ASSIGNMENTS],
		[FIGURE_TRANSACTIONS] = count_timed(meter, TIMING_TRANSACTION),
		[FIGURE_QUERIES] = count_timed(meter, TIMING_QUERY),
		[FIGURE_RECEIVED] = meter->counts[COUNT_RECEIVED],
		[FIGURE_SENT] = meter->counts[COUNT_SENT],
		[FIGURE_TRANSACTION_TIME] = meter->timings[TIMING_TRANSACTION].sum,
		[FIGURE_QUERY_TIME] = meter->timings[TIMING_QUERY].sum,
		[FIGURE_WAIT_TIME] = meter->timings[TIMING_WAIT].sum,
		[FIGURE_CLIENT_PARSES] = meter->counts[COUNT_CLIENT_PARSES],
		[FIGURE_SERVER_PARSES] = meter->counts[COUNT_SERVER_PARSES],
		[FIGURE_BINDS] = meter->counts[COUNT_BINDS],
	} };
}

static struct record *record_of(const struct pool *pool)
{
	const char *name = pool_database_name(pool);
	struct record *record = map_get(&records, span_of(name), struct record, node);

	if (!record) {
		record = xcalloc(1, sizeof(*record));
		record->stats.database = record->name = xstrdup(name);
		map_insert(&records, &record->node, span_of(record->name));
	}
	return record;
}

static void forget(struct record *record)
{
	add_meter(&overall.ended, &record->ended);
	map_remove(&records, &record->node);
	free(record->name);
	free(record);
}

static void count_pool(struct pool *pool, void *context)
{
	struct record *record = record_of(pool);

	(void)context;
	record->has_pool = true;
	add_pool(&record->stats.meter, pool);
}

void stats_keep_ended_pool(const struct pool *pool)
{
	add_pool(&record_of(pool)->ended, pool);
}

static void refresh(void)
{
	map_each(node, &records) {
		struct record *record = CONTAINER_OF(node, struct record, node);

		record->stats.meter = record->ended;
		record->has_pool = false;
	}
	registry_each_pool(count_pool, NULL);
	overall.stats.meter = overall.ended;
	map_each(node, &records) {
		struct record *record = CONTAINER_OF(node, struct record, node);

		add_meter(&overall.stats.meter, &record->stats.meter);
		record->stats.total = figures_of(&record->stats.meter);
		if (!record->has_pool &&
		    (!record->stats.total.of[FIGURE_ASSIGNMENTS] || records.count > MAX_RECORDS))
			forget(record);
	}
	overall.stats.total = figures_of(&overall.stats.meter);
}

static uint64_t ratio(uint64_t amount, uint64_t count)
{
	return count ? amount / count : 0;
}

static void close_period(struct record *record, usec_t length)
{
	uint64_t *average = record->stats.average.of, gain[FIGURE_COUNT];

	for (int i = 0; i < FIGURE_COUNT; i++) {
		gain[i] = record->stats.total.of[i] - record->before.of[i];
		average[i] = (uint64_t)((double)gain[i] * SECONDS(1) / (double)length);
	}
	average[FIGURE_TRANSACTION_TIME] =
		ratio(gain[FIGURE_TRANSACTION_TIME], gain[FIGURE_TRANSACTIONS]);
	average[FIGURE_QUERY_TIME] = ratio(gain[FIGURE_QUERY_TIME], gain[FIGURE_QUERIES]);
	average[FIGURE_WAIT_TIME] = ratio(gain[FIGURE_WAIT_TIME], gain[FIGURE_ASSIGNMENTS]);
	record->before = record->stats.total;
}

/* The line has PgBouncer's form, which log analysers know. */
static void log_averages(const uint64_t *average)
{
	log_info("stats: %" PRIu64 " xacts/s, %" PRIu64 " queries/s, %" PRIu64
	         " client parses/s, %" PRIu64 " server parses/s, %" PRIu64 " binds/s, in %" PRIu64
	         " B/s, out %" PRIu64 " B/s, xact %" PRIu64 " us, query %" PRIu64
	         " us, wait %" PRIu64 " us",
	         average[FIGURE_TRANSACTIONS], average[FIGURE_QUERIES],
	         average[FIGURE_CLIENT_PARSES], average[FIGURE_SERVER_PARSES],
	         average[FIGURE_BINDS], average[FIGURE_RECEIVED], average[FIGURE_SENT],
	         average[FIGURE_TRANSACTION_TIME], average[FIGURE_QUERY_TIME],
	         average[FIGURE_WAIT_TIME]);
}

void stats_tick(const struct config *config, usec_t now)
{
	if (!period_began)
		period_began = now;
	if (now - period_began < config->stats_period)
		return;
	refresh();
	map_each(node, &records)
		close_period(CONTAINER_OF(node, struct record, node), now - period_began);
	close_period(&overall, now - period_began);
	close_period(&console, now - period_began);
	period_began = now;
	if (config->log_stats)
		log_averages(overall.stats.average.of);
}

static int by_name(const void *a, const void *b)
{
	return strcmp((*(const struct stats *const *)a)->database,
	              (*(const struct stats *const *)b)->database);
}

const struct stats **stats_by_database(size_t *count)
{
	refresh();

	const struct stats **all = xcalloc(records.count, sizeof(const struct stats *));
	*count = 0;
	map_each(node, &records)
		all[(*count)++] = &CONTAINER_OF(node, struct record, node)->stats;
	qsort(all, *count, sizeof(const struct stats *), by_name);
	return all;
}

const struct stats *stats_overall(void)
{
	refresh();
	return &overall.stats;
}

void stats_note_command(void)
{
	console.stats.total.of[FIGURE_TRANSACTIONS]++;
	console.stats.total.of[FIGURE_QUERIES]++;
}

const struct stats *stats_of_console(void)
{
	return &console.stats;
}

void stats_free(void)
{
	map_each(node, &records)
		forget(CONTAINER_OF(node, struct record, node));
}

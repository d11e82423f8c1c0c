#include "http/metrics.h"

#include <inttypes.h>

#include "base/utf8.h"
#include "runtime/runtime.h"
#include "stats/census.h"
#include "stats/stats.h"

/* Prometheus's format needs a metric's samples together, so one metric is written at a time. */
struct page {
	struct buf *out;
	const char *metric;
	const char *database, *user; /* the labels of the next samples, unless NULL */
};

static void begin(struct page *page, const char *type, const char *metric, const char *help)
{
	*page = (struct page){ .out = page->out, .metric = metric };
	buf_printf(page->out, "# HELP pgencore_%s %s\n# TYPE pgencore_%s %s\n", metric, help,
	           metric, type);
}

static void write_label(struct buf *out, const char *name, const char *value, char *separator)
{
	struct buf valid = { 0 };

	if (!value)
		return;
	append_as_utf8(&valid, value);
	buf_printf(out, "%c%s=\"", *separator, name);
	for (const char *at = buf_string(&valid); *at; at++) {
		if (*at == '\\' || *at == '"' || *at == '\n')
			buf_append_byte(out, '\\');
		buf_append(out, *at == '\n' ? "n" : at, 1);
	}
	buf_append_byte(out, '"');
	*separator = ',';
	buf_release(&valid);
}

static void write_name(const struct page *page, const char *suffix, const char *label,
                       const char *value)
{
	char separator = '{';

	buf_printf(page->out, "pgencore_%s%s", page->metric, suffix);
	write_label(page->out, "database", page->database, &separator);
	write_label(page->out, "user", page->user, &separator);
	write_label(page->out, label, value, &separator);
	buf_append_text(page->out, separator == ',' ? "} " : " ");
}

static void sample_with(const struct page *page, const char *label, const char *value,
                        uint64_t number)
{
	write_name(page, "", label, value);
	buf_printf(page->out, "%" PRIu64 "\n", number);
}

static void sample(const struct page *page, uint64_t number)
{
	sample_with(page, NULL, NULL, number);
}

static void sample_seconds(const struct page *page, const char *suffix, uint64_t microseconds)
{
	write_name(page, suffix, NULL, NULL);
	buf_printf(page->out, "%" PRIu64 ".%06" PRIu64 "\n", microseconds / SECONDS(1),
	           microseconds % SECONDS(1));
}

static void write_histogram(const struct page *page, const struct meter *meter, enum timing timing)
{
	uint64_t count = 0;

	for (int i = 0; i < BUCKET_COUNT; i++) {
		char *bound = i == BUCKET_COUNT - 1
		                      ? xstrdup("+Inf")
		                      : xasprintf("%g", (double)BUCKET_BOUNDS[i] / SECONDS(1));

		count += meter->timings[timing].buckets[i];
		write_name(page, "_bucket", "le", bound);
		buf_printf(page->out, "%" PRIu64 "\n", count);
		free(bound);
	}
	sample_seconds(page, "_sum", meter->timings[timing].sum);
	write_name(page, "_count", NULL, NULL);
	buf_printf(page->out, "%" PRIu64 "\n", count);
}

static void write_meters(struct page *page)
{
	static const struct {
		const char *metric, *help;
	} counts[COUNT_KINDS] = {
		[COUNT_ASSIGNMENTS] = { "assignments_total", "Times that a client got a backend." },
		[COUNT_RECEIVED] = { "received_bytes_total", "Bytes of clients' requests." },
		[COUNT_SENT] = { "sent_bytes_total", "Bytes of replies." },
		[COUNT_CLIENT_PARSES] = { "client_parses_total", "Named Parses from clients." },
		[COUNT_SERVER_PARSES] = { "server_parses_total", "Named Parses to backends." },
		[COUNT_BINDS] = { "binds_total", "Binds of named statements." },
		[COUNT_HANDOVERS] = { "handovers_total", "Backends moved to another worker." },
	}, timings[TIMING_KINDS] = {
		[TIMING_WAIT] = { "wait_duration_seconds", "Time spent waiting for a backend." },
		[TIMING_QUERY] = { "query_duration_seconds", "Time that requests took to run." },
		[TIMING_TRANSACTION] = { "transaction_duration_seconds", "Length of transactions." },
	};
	size_t count;
	const struct stats **all = stats_by_database(&count);

	for (int kind = 0; kind < COUNT_KINDS; kind++) {
		begin(page, "counter", counts[kind].metric, counts[kind].help);
		for (size_t i = 0; i < count; i++) {
			page->database = all[i]->database;
			sample(page, all[i]->meter.counts[kind]);
		}
	}
	for (int kind = 0; kind < TIMING_KINDS; kind++) {
		begin(page, "histogram", timings[kind].metric, timings[kind].help);
		for (size_t i = 0; i < count; i++) {
			page->database = all[i]->database;
			write_histogram(page, &all[i]->meter, kind);
		}
	}
	free(all);
}

static void clients(const struct page *page, const struct pool_census *counts)
{
	sample_with(page, "state", "active", counts->clients_active);
	sample_with(page, "state", "waiting", counts->clients_waiting - counts->clients_in_lane);
	sample_with(page, "state", "in_lane", counts->clients_in_lane);
}

static void backends(const struct page *page, const struct pool_census *counts)
{
	sample_with(page, "state", "active", counts->active);
	sample_with(page, "state", "idle", counts->idle);
	sample_with(page, "state", "busy", counts->tested + counts->being_canceled);
	sample_with(page, "state", "opening", counts->opening);
}

static void pool_size(const struct page *page, const struct pool_census *counts)
{
	sample(page, counts->pool_size);
}

static void paused(const struct page *page, const struct pool_census *counts)
{
	sample(page, pool_is_paused(counts->pool));
}

static void max_wait(const struct page *page, const struct pool_census *counts)
{
	sample_seconds(page, "", (uint64_t)counts->longest_wait);
}

static void pinned(const struct page *page, const struct pool_census *counts)
{
	sample(page, counts->pinned);
}

static void pins(const struct page *page, const struct pool_census *counts)
{
	for (int pin = 0; pin < PIN_KINDS; pin++)
		sample_with(page, "reason", pin_name(pin), counts->pins[pin]);
}

static void conflicts(const struct page *page, const struct pool_census *counts)
{
	sample(page, counts->retries.conflicts);
}

static void retries(const struct page *page, const struct pool_census *counts)
{
	sample(page, counts->retries.attempts);
}

static void rescues(const struct page *page, const struct pool_census *counts)
{
	sample(page, counts->retries.rescues);
}

static void give_ups(const struct page *page, const struct pool_census *counts)
{
	for (int reason = GIVE_UP_NONE + 1; reason < GIVE_UP_REASONS; reason++)
		sample_with(page, "reason", give_up_name(reason), counts->retries.give_ups[reason]);
}

static void write_pools(struct page *page, const struct census *census)
{
	static const struct {
		const char *type, *metric;
		void (*write)(const struct page *page, const struct pool_census *counts);
		const char *help;
	} metrics[] = {
		{ "gauge", "clients", clients, "Clients of the pool." },
		{ "gauge", "backends", backends, "Backends of the pool." },
		{ "gauge", "pool_size", pool_size, "The pool's pool_size; 0 is no limit." },
		{ "gauge", "paused", paused, "1 while the pool is paused." },
		{ "gauge", "max_wait_seconds", max_wait, "Wait so far of the oldest waiter." },
		{ "gauge", "pinned_backends", pinned, "Backends that a client's state pins." },
		{ "gauge", "pins", pins, "Pinned backends, under each reason that applies." },
		{ "counter", "conflicts_total", conflicts,
		  "Runs that failed with 40001 or 40P01." },
		{ "counter", "retries_total", retries, "Replays of a transaction." },
		{ "counter", "retry_rescues_total", rescues, "Transactions that a replay saved." },
		{ "counter", "retry_give_ups_total", give_ups, "Conflicts that reached a client." },
	};

	for (size_t kind = 0; kind < COUNT_OF(metrics); kind++) {
		begin(page, metrics[kind].type, metrics[kind].metric, metrics[kind].help);
		for (size_t i = 0; i < census->pool_count; i++) {
			page->database = pool_database_name(census->pools[i].pool);
			page->user = pool_user_name(census->pools[i].pool);
			metrics[kind].write(page, &census->pools[i]);
		}
	}
}

struct lane_counts {
	unsigned limited, by_key, unruled;
};

static void count_shape(void *context, const struct lane_report *report)
{
	struct lane_counts *counts = context;

	if (report->limit)
		counts->limited++;
	else if (report->keys_take_turns)
		counts->by_key++;
	else
		counts->unruled++;
}

static void write_lanes(struct page *page, const struct census *census)
{
	begin(page, "gauge", "lanes", "Statement shapes that have had conflicts, by their lane.");
	for (size_t i = 0; i < census->pool_count; i++) {
		struct pool *pool = census->pools[i].pool;
		struct lane_counts counts = { 0 };

		if (!census_starts_database(census, i))
			continue;
		lanes_report(&pool->database->lanes, clock_now(), count_shape, &counts);
		page->database = pool_database_name(pool);
		sample_with(page, "state", "limited", counts.limited);
		sample_with(page, "state", "by_key", counts.by_key);
		sample_with(page, "state", "free", counts.unruled);
	}
}

void metrics_write(struct buf *out)
{
	struct page page = { .out = out };
	struct census census = census_take();

	begin(&page, "gauge", "build_info", "Always 1.");
	sample_with(&page, "version", PGENCORE_VERSION, 1);
	begin(&page, "gauge", "workers", "Worker threads.");
	sample(&page, workers_count());
	begin(&page, "gauge", "client_connections", "Clients in all, those logging in included.");
	sample(&page, census.clients);
	begin(&page, "gauge", "max_client_connections", "The value of max_client_conn.");
	sample(&page, (uint64_t)runtime_current()->config->max_client_conn);
	begin(&page, "counter", "lock_waits_total", "Times that the pools' lock was waited for.");
	sample(&page, registry_lock_waits());
	write_pools(&page, &census);
	write_lanes(&page, &census);
	write_meters(&page);
	census_free(&census);
}

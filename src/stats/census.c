#include "stats/census.h"

#include "backend/backend_cancel.h"

static void sum_retries(const struct pool *pool, struct retry_counters *sum)
{
	for (unsigned i = 0; i < pool->subpool_count; i++) {
		const struct retry_counters *counters = &pool->subpools[i].retries.counters;

		counters_add(&sum->conflicts, &counters->conflicts, 1);
		counters_add(&sum->attempts, &counters->attempts, 1);
		counters_add(&sum->rescues, &counters->rescues, 1);
		counters_add(sum->give_ups, counters->give_ups, GIVE_UP_REASONS);
	}
}

static void list_pool(struct pool *pool, void *context)
{
	struct census *census = context;
	size_t count = census->pool_count++;

	/* The array doubles whenever the count reaches a power of two. */
	if ((count & (count - 1)) == 0)
		census->pools = xreallocarray(census->pools, 2 * count + 1, sizeof(*census->pools));
	census->pools[count] = (struct pool_census){ .pool = pool };
	sum_retries(pool, &census->pools[count].retries);
}

static int by_name(const void *a, const void *b)
{
	const struct pool *first = ((const struct pool_census *)a)->pool;
	const struct pool *second = ((const struct pool_census *)b)->pool;
	int order = strcmp(pool_database_name(first), pool_database_name(second));

	return order ? order : strcmp(pool_user_name(first), pool_user_name(second));
}

struct census census_of_pools(void)
{
	struct census census = { .pools = xcalloc(1, sizeof(*census.pools)) };

	registry_each_pool(list_pool, &census);
	qsort(census.pools, census.pool_count, sizeof(*census.pools), by_name);
	return census;
}

bool census_starts_database(const struct census *census, size_t index)
{
	return index == 0 ||
	       census->pools[index].pool->database != census->pools[index - 1].pool->database;
}

/* Returns NULL for a pool that is newer than the census. */
static struct pool_census *find(const struct census *census, struct pool *pool)
{
	return bsearch(&(struct pool_census){ .pool = pool }, census->pools, census->pool_count,
	               sizeof(*census->pools), by_name);
}

usec_t client_wait(const struct client *client)
{
	return client_is_waiting(client) ? worker_now() - client->waiter.asked_at : 0;
}

static void count_client(struct census *census, const struct client *client)
{
	struct pool_census *counts = client->seat.pool ? find(census, client->seat.pool) : NULL;

	census->clients++;
	census->logins += client->login && !client->seat.pool;
	if (!counts)
		return;
	counts->clients_active += !client_is_waiting(client);
	counts->clients_waiting += client_is_waiting(client);
	counts->clients_in_lane += client->state == CLIENT_IN_LANE;
	if (client_wait(client) > counts->longest_wait)
		counts->longest_wait = client_wait(client);
}

static void count_backend(const struct census *census, const struct backend *backend)
{
	struct pool_census *counts = find(census, backend->member.subpool->pool);
	struct backend_cancel_counts cancels = backend_cancel_counts(backend);

	if (!counts)
		return;
	counts->cancel_requests += cancels.requests;
	counts->cancel_connections += cancels.connections;
	if (backend->member.standing != MEMBER_LIVE)
		return;
	if (backend->client)
		counts->active++;
	else if (cancels.connections)
		counts->being_canceled++;
	else if (backend->state == BACKEND_BUSY)
		counts->tested++;
	if (!backend->member.pinned_at)
		return;
	counts->pinned++;
	for (int pin = 0; pin < PIN_KINDS; pin++)
		counts->pins[pin] += (backend->link.pins & PIN_BIT(pin)) != 0;
}

static void count_on_worker(void *context)
{
	struct census *census = context;

	list_each(node, clients_all())
		count_client(census, CONTAINER_OF(node, struct client, all));
	list_each(node, backends_all())
		count_backend(census, CONTAINER_OF(node, struct backend, all));
	for (size_t i = 0; i < census->pool_count; i++) {
		struct pool_census *counts = &census->pools[i];
		const struct pool_options *options = &pool_subpool(counts->pool)->options;

		counts->mode = options->pool_mode;
		counts->pool_size = (unsigned)options->pool_size;
	}
}

static void take_share(unsigned *share, unsigned *left)
{
	if (*share > *left)
		*share = *left;
	*left -= *share;
}

struct census census_take(void)
{
	struct census census = census_of_pools();

	workers_call_each(count_on_worker, &census);
	/*
	 * A backend that moved between workers meanwhile was counted twice or never, so the figures
	 * are fitted to the pool's own count, which is exact.
	 */
	for (size_t i = 0; i < census.pool_count; i++) {
		struct pool_census *counts = &census.pools[i];

		counts->opening = counts->pool->opening;
		counts->idle = pool_live_count(counts->pool);
		census.backends += counts->opening + counts->idle;
		take_share(&counts->active, &counts->idle);
		take_share(&counts->being_canceled, &counts->idle);
		take_share(&counts->tested, &counts->idle);
	}
	return census;
}

void census_free(struct census *census)
{
	free(census->pools);
}

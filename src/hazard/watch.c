#include "hazard/watch.h"

#include <pthread.h>

#include "base/hash.h"
#include "base/log.h"
#include "base/map.h"
#include "hazard/inventory.h"

/* A map is trusted for this long after its fingerprint, and renewed after half of it. */
#define TRUSTED_TIME SECONDS(2)
#define LONGEST_PAUSE SECONDS(1) /* between the steps of one renewal */
#define CHEAP_FINGERPRINT MILLISECONDS(10)
#define FAILURE_PAUSE SECONDS(1)
/* DDL that runs for longer is not about to commit, as far as anyone can tell. */
#define COMMIT_TIME SECONDS(1)

enum {
	/* A slow fingerprint is trusted for this many times its cost. */
	COST_FACTOR = 20,
	KNOWN_CALLS = 1024,
	MAX_STEP_BYTES = 256 * 1024 * 1024,
};

struct hazard_watch {
	struct map_node node;
	char *name;
	unsigned refs; /* under `lock` */
	hazard_offload_fn *offload;
	/* The watch that reads pg_proc, which may be this one. It counts the DDL. */
	struct hazard_watch *full_watch;
	atomic_bool has_logged_denial;

	struct hazard_map *_Atomic map; /* replaced and retained under `lock` */
	_Atomic usec_t verified_at, cost, failed_at, renewing_since, stepped_at;
	_Atomic usec_t ddl_sent_at, ddl_ended_at;
	atomic_uint ddl_in_flight;
	_Atomic uint32_t known_calls[KNOWN_CALLS];

	/* The rest belongs to whoever has set `is_stepping`. */
	atomic_bool is_stepping, has_rows_due;
	usec_t fingerprint_at;
	char *denied; /* as of that fingerprint */
	struct buf rows;
	bool has_overflowed;
	struct inventory inventory;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map watches;

static struct hazard_watch *open_watch(const char *name, hazard_offload_fn *offload,
                                       struct hazard_watch *full_watch)
{
	pthread_mutex_lock(&lock);
	struct hazard_watch *watch = map_get(&watches, span_of(name), struct hazard_watch, node);
	if (!watch) {
		watch = xcalloc(1, sizeof(*watch));
		watch->name = xstrdup(name);
		watch->offload = offload;
		watch->full_watch = full_watch ? full_watch : watch;
		watch->full_watch->refs += full_watch != NULL;
		map_insert(&watches, &watch->node, span_of(watch->name));
	}
	watch->refs++;
	pthread_mutex_unlock(&lock);
	return watch;
}

struct hazard_watch *hazard_watch_open(const char *name, hazard_offload_fn *offload)
{
	return open_watch(name, offload, NULL);
}

struct hazard_watch *hazard_watch_retain(struct hazard_watch *watch)
{
	if (watch) {
		pthread_mutex_lock(&lock);
		watch->refs++;
		pthread_mutex_unlock(&lock);
	}
	return watch;
}

void hazard_watch_release(struct hazard_watch *watch)
{
	if (!watch)
		return;
	pthread_mutex_lock(&lock);
	bool is_last = --watch->refs == 0;
	if (is_last)
		map_remove(&watches, &watch->node);
	pthread_mutex_unlock(&lock);
	if (!is_last)
		return;

	if (watch->full_watch != watch)
		hazard_watch_release(watch->full_watch);
	hazard_map_release(watch->map);
	inventory_destroy(&watch->inventory);
	free(watch->denied);
	free(watch->name);
	free(watch);
}

uint64_t hazard_watch_id(const struct hazard_watch *watch)
{
	return watch ? hash_span(span_of(watch->full_watch->name)) : 0;
}

struct hazard_watch *hazard_watch_reduce(struct hazard_watch *watch, const char *why)
{
	bool is_full = watch->full_watch == watch;

	if (!atomic_exchange(&watch->has_logged_denial, true))
		log_warning(
			"cannot read the catalogs of %s, so every %s is followed by a probe and "
			"a scrub, and none is replayed: %s",
			watch->full_watch->name, is_full ? "call of a routine" : "transaction",
			why);
	if (!is_full)
		return NULL;

	char *name = xasprintf("%s without pg_proc", watch->name);
	struct hazard_watch *reduced = open_watch(name, watch->offload, watch);
	free(name);
	return reduced;
}

void hazard_watch_update(struct hazard_watch *watch, struct hazard_map **map)
{
	struct hazard_map *old = *map;

	if (atomic_load_explicit(&watch->map, memory_order_acquire) == old)
		return;
	pthread_mutex_lock(&lock);
	*map = hazard_map_retain(watch->map);
	pthread_mutex_unlock(&lock);
	hazard_map_release(old);
}

usec_t hazard_watch_verified_at(const struct hazard_watch *watch)
{
	return watch->verified_at;
}

bool hazard_watch_is_outdated(const struct hazard_watch *watch)
{
	return watch->verified_at <= watch->full_watch->ddl_ended_at;
}

static usec_t trusted_time(const struct hazard_watch *watch)
{
	usec_t earned = COST_FACTOR * watch->cost;

	return earned > TRUSTED_TIME ? earned : TRUSTED_TIME;
}

usec_t hazard_watch_oldest_by_age(const struct hazard_watch *watch, usec_t now)
{
	usec_t oldest = now - trusted_time(watch);

	return oldest > 0 ? oldest : 1;
}

usec_t hazard_watch_oldest(const struct hazard_watch *watch, usec_t now)
{
	const struct hazard_watch *full_watch = watch->full_watch;

	if (full_watch->ddl_in_flight > 0 && now - full_watch->ddl_sent_at < COMMIT_TIME)
		return now;

	usec_t by_age = hazard_watch_oldest_by_age(watch, now), by_ddl = full_watch->ddl_ended_at;
	return by_age > by_ddl ? by_age : by_ddl;
}

static bool has_just_failed(const struct hazard_watch *watch, usec_t now)
{
	return watch->failed_at && now - watch->failed_at < FAILURE_PAUSE;
}

bool hazard_watch_is_due(const struct hazard_watch *watch, usec_t now)
{
	return (watch->has_rows_due || now - watch->verified_at >= trusted_time(watch) / 2) &&
	       !watch->is_stepping && !has_just_failed(watch, now);
}

bool hazard_watch_is_unfinished(const struct hazard_watch *watch, usec_t now)
{
	return watch->has_rows_due && hazard_watch_is_due(watch, now);
}

bool hazard_watch_is_cheap(const struct hazard_watch *watch)
{
	return watch->cost < CHEAP_FINGERPRINT;
}

/* A renewal with no step for LONGEST_PAUSE counts as abandoned. */
static bool is_renewing(const struct hazard_watch *watch, usec_t now)
{
	return watch->renewing_since &&
	       (watch->is_stepping || now - watch->stepped_at < LONGEST_PAUSE);
}

bool hazard_watch_is_worth_waiting(const struct hazard_watch *watch, usec_t patience, usec_t now)
{
	return !has_just_failed(watch, now) &&
	       !(is_renewing(watch, now) && now - watch->renewing_since >= patience);
}

void hazard_watch_ddl_sent(struct hazard_watch *watch, usec_t now)
{
	watch->full_watch->ddl_sent_at = now;
	watch->full_watch->ddl_in_flight++;
}

void hazard_watch_ddl_ended(struct hazard_watch *watch, usec_t now)
{
	_Atomic usec_t *ended_at = &watch->full_watch->ddl_ended_at;

	for (usec_t seen = *ended_at;
	     seen < now && !atomic_compare_exchange_weak(ended_at, &seen, now);)
		continue;
	watch->full_watch->ddl_in_flight--;
}

/* A name has two places, so that two busy ones seldom push each other out. */
static size_t place_of(uint32_t call, unsigned choice)
{
	return (call >> (choice ? 16 : 1)) % KNOWN_CALLS;
}

bool hazard_watch_knows_call(const struct hazard_watch *watch, uint32_t call)
{
	return watch->known_calls[place_of(call, 0)] == call ||
	       watch->known_calls[place_of(call, 1)] == call;
}

void hazard_watch_note_call(struct hazard_watch *watch, uint32_t call)
{
	if (!hazard_watch_knows_call(watch, call))
		watch->known_calls[place_of(call, watch->known_calls[place_of(call, 0)] != 0)] =
			call;
}

bool hazard_watch_begin_step(struct hazard_watch *watch, usec_t now)
{
	bool goes_on = is_renewing(watch, now);

	if (has_just_failed(watch, now) || atomic_exchange(&watch->is_stepping, true))
		return false;
	if (!goes_on)
		watch->renewing_since = now;
	if (!watch->has_rows_due)
		watch->fingerprint_at = now;
	return true;
}

void hazard_watch_ask(struct hazard_watch *watch, unsigned server_version, const char *denied,
                      void (*send)(void *context, const char *sql), void *context)
{
	struct query_options options = { server_version, denied, watch->full_watch != watch };
	struct buf sql = { 0 };

	if (watch->has_rows_due) {
		options.denied = watch->denied;
		inventory_choose(&watch->inventory);
		for (int part = 0; part < PARTS; part++) {
			if (!watch->inventory.asked[part])
				continue;
			buf_clear(&sql);
			queries_write_part(&sql, part, watch->inventory.asked[part], &options);
			send(context, buf_string(&sql));
		}
	} else {
		free(watch->denied);
		watch->denied = xstrdup(denied);
		queries_write_fingerprint(&sql, &options);
		send(context, buf_string(&sql));
	}
	buf_release(&sql);
}

void hazard_watch_take_row(struct hazard_watch *watch, struct span message)
{
	watch->has_overflowed |= buf_len(&watch->rows) + message.len > MAX_STEP_BYTES;
	if (!watch->has_overflowed)
		buf_append_span(&watch->rows, message);
}

static void finish_step(struct hazard_watch *watch, usec_t now)
{
	buf_release(&watch->rows);
	watch->has_overflowed = false;
	watch->stepped_at = now;
	watch->is_stepping = false;
}

static void fail_step(struct hazard_watch *watch, usec_t now)
{
	log_limited(LEVEL_WARNING, "the catalogs of %s are too large to judge, or malformed",
	            watch->name);
	watch->failed_at = now;
}

static void mark_verified(struct hazard_watch *watch)
{
	watch->has_rows_due = false;
	watch->renewing_since = 0;
	watch->verified_at = watch->fingerprint_at;
}

static void publish(struct hazard_watch *watch)
{
	struct hazard_map *map =
		inventory_make_map(&watch->inventory, watch->denied, watch->full_watch != watch);

	log_debug("read the hazard map of %s in %lld ms: %zu routines, %zu entries", watch->name,
	          (long long)((clock_now() - watch->fingerprint_at) / MILLISECONDS(1)),
	          map->routine_count, map->entry_count);
	pthread_mutex_lock(&lock);
	struct hazard_map *old = atomic_exchange(&watch->map, map);
	pthread_mutex_unlock(&lock);
	hazard_map_release(old);
	mark_verified(watch);
}

static void judge_rows(void *arg)
{
	struct hazard_watch *watch = arg;

	if (!inventory_take_rows(&watch->inventory, buf_span(&watch->rows)))
		fail_step(watch, clock_now());
	else if (inventory_is_complete(&watch->inventory))
		publish(watch);
	finish_step(watch, clock_now());
	hazard_watch_release(watch);
}

static void compare_fingerprint(struct hazard_watch *watch, usec_t now)
{
	usec_t cost = now - watch->fingerprint_at, before = watch->cost;

	/* One slow answer says little: it may have met a lock or a cold cache. */
	if (cost > 2 * before + CHEAP_FINGERPRINT / 2)
		cost = 2 * before + CHEAP_FINGERPRINT / 2;
	watch->cost = cost;
	if (!inventory_take_fingerprint(&watch->inventory, buf_span(&watch->rows), watch->denied))
		fail_step(watch, now);
	else if (inventory_is_complete(&watch->inventory))
		mark_verified(watch);
	else
		watch->has_rows_due = true;
}

void hazard_watch_end_step(struct hazard_watch *watch, bool is_answered, usec_t now)
{
	if (is_answered && watch->has_overflowed) {
		fail_step(watch, now);
	} else if (is_answered && !watch->has_rows_due) {
		compare_fingerprint(watch, now);
	} else if (is_answered) {
		if (watch->offload(judge_rows, hazard_watch_retain(watch)))
			return;
		finish_step(watch, now);
		hazard_watch_release(watch);
		return;
	}
	finish_step(watch, now);
}

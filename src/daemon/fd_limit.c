#include "daemon/fd_limit.h"

#include <sys/resource.h>

#include "loop/cpus.h"
#include "net/listener.h"

enum {
	/* The process needs these for listening sockets, the log, files and its own connections. */
	OWN_DESCRIPTORS = 64,
	/* Each worker needs these for its event loop, its mail, its io_uring and DNS. */
	WORKER_DESCRIPTORS = 8
};

static void count_user(const char *user, struct secret *secret, void *count)
{
	(void)user, (void)secret;
	++*(uint64_t *)count;
}

/* A limit of 0 means no limit. */
static uint64_t capped(uint64_t count, int limit)
{
	return limit && count > (uint64_t)limit ? (uint64_t)limit : count;
}

/*
 * The count is an estimate, since users can come from auth_query and databases from the `*` entry.
 */
static uint64_t count_backends(const struct runtime *runtime)
{
	const struct config *config = runtime->config;
	uint64_t users = 0, total = 0;

	userlist_each(runtime->users, count_user, &users);
	for (size_t i = 0; i < config->database_count; i++) {
		const struct config_database *entry = config->databases[i];
		struct pool_options pool = config_pool_options(config, entry, entry->user);
		uint64_t pools = *entry->user || users == 0 ? 1 : users;
		uint64_t size =
			(uint64_t)(pool.pool_size ? pool.pool_size : config->max_client_conn) +
			(uint64_t)pool.reserve_pool_size;

		total += capped(pools * size, pool.max_db_connections);
	}
	return capped(total, config->max_client_conn);
}

static rlim_t count_needed(const struct runtime *runtime)
{
	const struct config *config = runtime->config;
	uint64_t workers = config->workers ? (unsigned)config->workers
	                                   : cpus_default_workers(cpus_available());

	return listeners_limit_for((uint64_t)config->max_client_conn + count_backends(runtime) +
	                           workers * WORKER_DESCRIPTORS + OWN_DESCRIPTORS);
}

void fd_limit_raise(const struct runtime *runtime)
{
	rlim_t needed = count_needed(runtime);
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	if (limit.rlim_max < needed &&
	    setrlimit(RLIMIT_NOFILE, &(struct rlimit){ needed, needed }) == 0)
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

void fd_limit_check(const struct runtime *runtime)
{
	rlim_t needed = count_needed(runtime);
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < needed)
		log_warning(
			"max_client_conn = %d and the backends need about %llu file descriptors, "
			"but the limit cannot be raised above %llu; raise the hard limit "
			"(ulimit -Hn, LimitNOFILE=) or lower max_client_conn",
			runtime->config->max_client_conn, (unsigned long long)needed,
			(unsigned long long)limit.rlim_cur);
}

#include "console/actions.h"

#include <strings.h>

#include "config/number.h"
#include "console/pool_control.h"
#include "relay/sweep.h"
#include "runtime/runtime.h"
#include "stats/census.h"

#define SQLSTATE_WRONG_STATE "55000"
#define SQLSTATE_CONFIG_FILE "F0000"

/* Logs the command. Fails it instead if it names the console or an unknown database. */
static bool begin(struct job *job)
{
	const char *name = job->invocation.argument;

	if (name && config_is_console_name(name)) {
		job_fail(job, SQLSTATE_INVALID_VALUE,
		         xasprintf("cannot %s the console", job->invocation.command->name));
		return false;
	}
	if (name && !config_find_database(runtime_current()->config, name) &&
	    !registry_usage(TALLY_DATABASE, name).holds) {
		job_fail(job, SQLSTATE_UNKNOWN_DATABASE, xasprintf("no such database: %s", name));
		return false;
	}
	log_info("%s%s%s by %s", job->invocation.command->name, name ? " " : "", name ? name : "",
	         job->caller.user);
	return true;
}

static bool covers(const struct job *job, const struct pool *pool)
{
	const char *name = job->invocation.argument;

	return !name || strcmp(pool_database_name(pool), name) == 0;
}

static bool is_paused(const struct job *job)
{
	return registry_usage(TALLY_DATABASE, job->invocation.argument).holds & HOLD_PAUSED;
}

void act_pause(struct job *job)
{
	if (begin(job))
		pools_set_paused(job->invocation.argument, true);
}

struct search {
	struct job *job;
	bool found;
};

static void find_backend(struct pool *pool, void *context)
{
	struct search *search = context;

	search->found |= covers(search->job, pool) && pool->size > 0;
}

bool pause_is_done(struct job *job)
{
	struct search search = { job, false };

	if (!is_paused(job))
		job_fail(job, SQLSTATE_CANCELED, xstrdup("resumed before the pause was complete"));
	else
		registry_each_pool(find_backend, &search);
	return !search.found;
}

void act_resume(struct job *job)
{
	const char *name = job->invocation.argument;

	if (!begin(job))
		return;
	if (is_paused(job))
		pools_set_paused(name, false);
	else if (name)
		job_fail(job, SQLSTATE_WRONG_STATE, xasprintf("database %s is not paused", name));
	else
		job_fail(job, SQLSTATE_WRONG_STATE, xstrdup("pooler is not paused/suspended"));
}

void act_disable(struct job *job)
{
	if (begin(job))
		registry_hold(job->invocation.argument, HOLD_DISABLED, true);
}

void act_enable(struct job *job)
{
	if (begin(job))
		registry_hold(job->invocation.argument, HOLD_DISABLED, false);
}

void act_reconnect(struct job *job)
{
	if (begin(job))
		pools_reconnect(job->invocation.argument);
}

void act_wait_close(struct job *job)
{
	begin(job);
}

static void find_outdated(void *context)
{
	struct search *search = context;

	list_each(node, backends_all()) {
		const struct backend *backend = CONTAINER_OF(node, struct backend, all);

		search->found |=
			covers(search->job, backend->member.subpool->pool) && is_outdated(backend);
	}
}

bool wait_close_is_done(struct job *job)
{
	struct search search = { job, false };

	workers_call_each(find_outdated, &search);
	return !search.found;
}

static void kill_client(struct client *client)
{
	client_fail(client, SQLSTATE_SHUTDOWN,
	            "terminating connection due to administrator command");
}

static void kill_if_covered(struct client *client, void *job)
{
	if (client->seat.pool && covers(job, client->seat.pool))
		kill_client(client);
}

static void kill_covered(void *job)
{
	clients_sweep(kill_if_covered, job);
}

/* A pool that has forgotten its start-up replies makes new clients wait at their login. */
static void forget_startups(struct pool *pool, void *job)
{
	if (covers(job, pool))
		startups_forget(&pool->startups);
}

/* KILL pauses the database first, so each backend is closed when its client is. */
void act_kill(struct job *job)
{
	if (!begin(job))
		return;
	pools_set_paused(job->invocation.argument, true);
	registry_each_pool(forget_startups, job);
	workers_call_each(kill_covered, job);
}

struct victim {
	int64_t id;
	bool found;
};

static void kill_by_id(void *context)
{
	struct victim *victim = context;

	list_each(node, clients_all()) {
		struct client *client = CONTAINER_OF(node, struct client, all);

		if (!victim->found && shown_id(client->id) == victim->id) {
			victim->found = true;
			kill_client(client);
			return;
		}
	}
}

void act_kill_client(struct job *job)
{
	struct victim victim = { 0 };

	if (parse_count(job->invocation.argument, &victim.id))
		workers_call_each(kill_by_id, &victim);
	if (victim.found)
		log_info("KILL_CLIENT %s by %s", job->invocation.argument, job->caller.user);
	else
		job_fail(job, SQLSTATE_INVALID_VALUE,
		         xstrdup("client not found; SHOW CLIENTS gives each one's id"));
}

void act_reload(struct job *job)
{
	char *error;

	if (begin(job) && !job->daemon->reload(&error))
		job_fail(job, SQLSTATE_CONFIG_FILE, error);
}

void act_set(struct job *job)
{
	char *error;

	if (job->daemon->set_key(job->invocation.argument, job->invocation.value, &error))
		log_info("SET %s by %s", job->invocation.argument, job->caller.user);
	else
		job_fail(job, SQLSTATE_INVALID_VALUE, error);
}

void act_shutdown(struct job *job)
{
	const char *mode = job->invocation.argument;

	if (!mode)
		job->daemon->shut_down(SHUTDOWN_NOW);
	else if (strcasecmp(mode, "WAIT_FOR_SERVERS") == 0)
		job->daemon->shut_down(SHUTDOWN_AFTER_RUNNING);
	else if (strcasecmp(mode, "WAIT_FOR_CLIENTS") == 0)
		job->daemon->shut_down(SHUTDOWN_AFTER_QUEUED);
	else
		job_fail(job, SQLSTATE_SYNTAX_ERROR,
		         xasprintf("usage: SHUTDOWN %s", job->invocation.command->usage));
}

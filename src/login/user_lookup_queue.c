#include "login/user_lookup_queue.h"

#include "backend/host_order.h"
#include "backend/libpq_connection.h"
#include "loop/worker.h"
#include "pool/registry.h"

/* Under a `*` entry a client can name any database, so the number of queues is bounded too. */
enum {
	MAX_SOURCES = 64,
	MAX_QUEUED = 4096,
	MAX_SECRETS = 4096
};

#define LONGEST_IDLE SECONDS(60)

struct known_secret {
	struct map_node node;
	char *user;
	struct secret *secret;
};

/* The look-ups for one database and auth_user, and the connection that runs them. */
struct source {
	struct list all; /* node in `queues`, least recently used first */
	char *database, *user;
	struct list queue;
	unsigned queued;
	bool is_busy; /* the first request is being served */
	usec_t used_at;
	struct map secrets;

	struct pq *pq;
	/* These three are used only while a host is being chosen. */
	struct host_order *order;
	struct runtime *runtime;
	const struct config_database *entry;
};

static struct list sources = { &sources, &sources };
static unsigned source_count;
static bool is_stopped;

static void forget_secrets(struct source *source)
{
	map_each(node, &source->secrets) {
		struct known_secret *known = CONTAINER_OF(node, struct known_secret, node);

		map_remove(&source->secrets, node);
		secret_unref(known->secret);
		free(known->user);
		free(known);
	}
}

/* Parses and caches a secret. An unchanged one keeps its object, and so the keys derived for it. */
static struct secret *keep_secret(struct source *source, const char *user, struct span text)
{
	struct known_secret *known =
		map_get(&source->secrets, span_of(user), struct known_secret, node);
	struct secret *secret = secret_parse(text);

	if (!known) {
		if (source->secrets.count >= MAX_SECRETS)
			forget_secrets(source);
		known = xcalloc(1, sizeof(*known));
		known->user = xstrdup(user);
		map_insert(&source->secrets, &known->node, span_of(known->user));
	}
	if (known->secret && secret_equals(known->secret, secret)) {
		secret_unref(secret);
	} else {
		secret_unref(known->secret);
		known->secret = secret;
	}
	return known->secret;
}

static struct question *first_question(struct source *source)
{
	return list_first(&source->queue, struct question, queue);
}

static void answer_first(struct source *source, struct lookup_result result)
{
	struct question *question = first_question(source);

	list_remove(&question->queue);
	source->queued--;
	source->is_busy = false;
	free(question->query);
	question->answer(question, &result);
}

static void end_tour(struct source *source)
{
	host_order_free(source->order);
	runtime_release(source->runtime);
	source->order = NULL;
	source->runtime = NULL;
}

static void close_source(struct source *source, const char *error)
{
	while (source->queued)
		answer_first(source, (struct lookup_result){ .error = error });
	end_tour(source);
	pq_free(source->pq);
	forget_secrets(source);
	list_remove(&source->all);
	source_count--;
	free(source->database);
	free(source->user);
	free(source);
}

static struct lookup_result read_rows(struct source *source, const PGresult *rows)
{
	if (PQnfields(rows) != 2)
		return (struct lookup_result){ .error = "auth_query must give two columns" };
	if (PQntuples(rows) > 1)
		return (struct lookup_result){ .error = "auth_query gave more than one row" };
	if (PQntuples(rows) == 0 || PQgetisnull(rows, 0, 0))
		return (struct lookup_result){ 0 };
	/* A NULL password reads as an empty one: the role exists, and no password fits. */
	return (struct lookup_result){ .secret = keep_secret(source, first_question(source)->user,
		                                             span_of(PQgetvalue(rows, 0, 1))) };
}

static void serve(struct source *source);

static void on_result(void *owner, const struct pq_result *result)
{
	struct source *source = owner;
	/* Only a timeout while connecting counts against the host; a slow query does not. */
	bool is_silent = result->outcome == PQ_TIMED_OUT && result->was_connecting;

	if (result->outcome == PQ_ANSWERED || result->outcome == PQ_QUERY_FAILED) {
		end_tour(source);
		answer_first(source, result->rows
		                             ? read_rows(source, result->rows)
		                             : (struct lookup_result){ .error = result->error });
		serve(source);
		return;
	}
	pq_free(source->pq);
	source->pq = NULL;
	source->is_busy = source->order != NULL;
	if (source->order)
		host_order_reject_for(source->order, is_silent ? HOST_SILENT : HOST_UNKNOWN,
		                      result->error);
	else
		serve(source);
}

static void ask_first(struct source *source)
{
	const struct question *question = first_question(source);

	pq_ask(source->pq, question->query, question->user);
}

static void fail_source(struct source *source, bool has_password)
{
	char *error =
		xasprintf("%s%s", host_order_failure(source->order),
	                  has_password ? "" : " (auth_file has no plain password for auth_user)");

	close_source(source, error);
	free(error);
}

static void attempt(void *owner, const struct candidate *candidate)
{
	struct source *source = owner;
	const struct config_database *entry = source->entry;
	const char *password = pq_password(source->runtime, entry, source->user);

	if (!candidate) {
		fail_source(source, password != NULL);
		return;
	}
	source->pq = pq_new(
		&(struct pq_target){
			.purpose = "pgencore auth_query",
			.host = candidate->host,
			.port = entry->hosts[candidate->host_index].port,
			.address = candidate->address,
			.database = *entry->dbname ? entry->dbname : source->database,
			.user = source->user,
			.password = password,
			/* A standby may not have the latest password yet. */
			.needs_primary = entry->target_session_attrs == ATTRS_PRIMARY ||
	                                 entry->target_session_attrs == ATTRS_READ_WRITE,
		},
		on_result, source);
	ask_first(source);
}

static void find_host(struct source *source)
{
	pq_free(source->pq);
	source->pq = NULL;
	source->entry = config_find_database(runtime_current()->config, source->database);
	if (!source->entry) {
		close_source(source, "the database for auth_query has no entry");
		return;
	}
	source->runtime = runtime_retain(runtime_current());
	source->order = host_order_start(&(struct host_order_plan){
		.config = source->runtime->config,
		.entry = source->entry,
		.database = source->database,
		.user = source->user,
		.attempt = attempt,
		.owner = source,
	});
}

static void serve(struct source *source)
{
	if (source->is_busy)
		return;
	while (source->queued && first_question(source)->is_abandoned)
		answer_first(source, (struct lookup_result){ 0 });
	source->used_at = worker_now();
	if (!source->queued)
		return;
	source->is_busy = true;
	if (source->pq && pq_is_current(source->pq))
		ask_first(source);
	else
		find_host(source);
}

static bool make_room(void)
{
	list_each(node, &sources) {
		struct source *source = CONTAINER_OF(node, struct source, all);

		if (source_count >= MAX_SOURCES && !source->queued)
			close_source(source, NULL);
	}
	return source_count < MAX_SOURCES;
}

/* Finds or creates the plan's queue, and returns it unlinked from `queues`. NULL means no room. */
static struct source *take_source(const struct lookup_plan *plan)
{
	list_each(node, &sources) {
		struct source *source = CONTAINER_OF(node, struct source, all);

		if (strcmp(source->database, plan->database) == 0 &&
		    strcmp(source->user, plan->user) == 0) {
			list_remove(node);
			return source;
		}
	}
	if (!make_room())
		return NULL;

	struct source *source = xcalloc(1, sizeof(*source));
	source->database = xstrdup(plan->database);
	source->user = xstrdup(plan->user);
	list_init(&source->queue);
	source_count++;
	return source;
}

/* Queues the request. Returns NULL, or the reason why it cannot be queued. */
static const char *enqueue(const char *database, struct question *question)
{
	struct lookup_plan plan;

	if (is_stopped)
		return "the pooler is shutting down";
	if (!lookup_plan(runtime_current()->config, database, &plan))
		return "auth_user is no longer set";

	struct source *source = take_source(&plan);
	if (!source)
		return "too many databases are running auth_query at once";
	list_append(&sources, &source->all);
	if (source->queued >= MAX_QUEUED)
		return "too many logins are waiting for auth_query";
	question->query = xstrdup(plan.query);
	list_append(&source->queue, &question->queue);
	source->queued++;
	serve(source);
	return NULL;
}

void sources_ask(const char *database, struct question *question)
{
	const char *error = enqueue(database, question);

	if (error)
		question->answer(question, &(struct lookup_result){ .error = error });
}

/* A paused database must have no connection from the pooler, not even for auth_query. */
static bool is_paused(const struct source *source)
{
	return (registry_usage(TALLY_DATABASE, NULL).holds |
	        registry_usage(TALLY_DATABASE, source->database).holds) &
	       HOLD_PAUSED;
}

void sources_tick(void)
{
	usec_t timeout = runtime_current()->config->server_idle_timeout;

	if (!timeout || timeout > LONGEST_IDLE)
		timeout = LONGEST_IDLE;
	list_each(node, &sources) {
		struct source *source = CONTAINER_OF(node, struct source, all);

		if (!source->queued &&
		    (worker_now() - source->used_at >= timeout || is_paused(source) ||
		     source->used_at <= registry_vacated_at()))
			close_source(source, NULL);
	}
}

void sources_stop(void)
{
	is_stopped = true;
	list_each(node, &sources)
		close_source(CONTAINER_OF(node, struct source, all), "the pooler is shutting down");
}

#include "login/user_lookup_queue.h"

#include "backend/auth_query_plan.h"
#include "backend/host_order.h"
#include "backend/libpq_connection.h"
#include "loop/worker.h"
#include "pool/registry.h"

/* Under a `*` entry a client can name any database, so the number of queues is bounded too. */
enum {
	MAX_QUEUES = 64,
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
struct lookup_queue {
	struct list all; /* node in `queues`, least recently used first */
	char *database, *user;
	struct list requests;
	unsigned queued;
	bool is_busy; /* the first request is being served */
	usec_t used_at;
	struct map secrets;

	struct libpq_connection *pq;
	/* These three are used only while a host is being chosen. */
	struct host_order *order;
	struct runtime *runtime;
	const struct config_database *entry;
};

static struct list queues = { &queues, &queues };
static unsigned queue_count;
static bool is_stopped;

static void forget_secrets(struct lookup_queue *queue)
{
	map_each(node, &queue->secrets) {
		struct known_secret *known = CONTAINER_OF(node, struct known_secret, node);

		map_remove(&queue->secrets, node);
		secret_unref(known->secret);
		free(known->user);
		free(known);
	}
}

/* Parses and caches a secret. An unchanged one keeps its object, and so the keys derived for it. */
static struct secret *keep_secret(struct lookup_queue *queue, const char *user, struct span text)
{
	struct known_secret *known =
		map_get(&queue->secrets, span_of(user), struct known_secret, node);
	struct secret *secret = secret_parse(text);

	if (!known) {
		if (queue->secrets.count >= MAX_SECRETS)
			forget_secrets(queue);
		known = xcalloc(1, sizeof(*known));
		known->user = xstrdup(user);
		map_insert(&queue->secrets, &known->node, span_of(known->user));
	}
	if (known->secret && secret_equals(known->secret, secret)) {
		secret_unref(secret);
	} else {
		secret_unref(known->secret);
		known->secret = secret;
	}
	return known->secret;
}

static struct lookup_request *first_request(struct lookup_queue *queue)
{
	return list_first(&queue->requests, struct lookup_request, queue);
}

static void answer_first(struct lookup_queue *queue, struct user_lookup_result result)
{
	struct lookup_request *request = first_request(queue);

	list_remove(&request->queue);
	queue->queued--;
	queue->is_busy = false;
	free(request->query);
	request->answer(request, &result);
}

static void end_host_search(struct lookup_queue *queue)
{
	host_order_free(queue->order);
	runtime_release(queue->runtime);
	queue->order = NULL;
	queue->runtime = NULL;
}

static void close_queue(struct lookup_queue *queue, const char *error)
{
	while (queue->queued)
		answer_first(queue, (struct user_lookup_result){ .error = error });
	end_host_search(queue);
	libpq_free(queue->pq);
	forget_secrets(queue);
	list_remove(&queue->all);
	queue_count--;
	free(queue->database);
	free(queue->user);
	free(queue);
}

static struct user_lookup_result read_rows(struct lookup_queue *queue, const PGresult *rows)
{
	if (PQnfields(rows) != 2)
		return (struct user_lookup_result){ .error = "auth_query must give two columns" };
	if (PQntuples(rows) > 1)
		return (struct user_lookup_result){ .error = "auth_query gave more than one row" };
	if (PQntuples(rows) == 0 || PQgetisnull(rows, 0, 0))
		return (struct user_lookup_result){ 0 };
	/* A NULL password reads as an empty one: the role exists, and no password fits. */
	return (struct user_lookup_result){ .secret =
		                                    keep_secret(queue, first_request(queue)->user,
		                                                span_of(PQgetvalue(rows, 0, 1))) };
}

static void serve(struct lookup_queue *queue);

static void on_result(void *owner, const struct libpq_result *result)
{
	struct lookup_queue *queue = owner;
	/* Only a timeout while connecting counts against the host; a slow query does not. */
	bool is_silent = result->outcome == LIBPQ_TIMED_OUT && result->was_connecting;

	if (result->outcome == LIBPQ_ANSWERED || result->outcome == LIBPQ_QUERY_FAILED) {
		end_host_search(queue);
		answer_first(queue,
		             result->rows ? read_rows(queue, result->rows)
		                          : (struct user_lookup_result){ .error = result->error });
		serve(queue);
		return;
	}
	libpq_free(queue->pq);
	queue->pq = NULL;
	queue->is_busy = queue->order != NULL;
	if (queue->order)
		host_order_reject_for(queue->order, is_silent ? HOST_SILENT : HOST_UNKNOWN,
		                      result->error);
	else
		serve(queue);
}

static void ask_first(struct lookup_queue *queue)
{
	const struct lookup_request *request = first_request(queue);

	libpq_query(queue->pq, request->query, request->user);
}

static void fail_queue(struct lookup_queue *queue, bool has_password)
{
	char *error =
		xasprintf("%s%s", host_order_failure(queue->order),
	                  has_password ? "" : " (auth_file has no plain password for auth_user)");

	close_queue(queue, error);
	free(error);
}

static void attempt(void *owner, const struct candidate *candidate)
{
	struct lookup_queue *queue = owner;
	const struct config_database *entry = queue->entry;
	const char *password = libpq_password(queue->runtime, entry, queue->user);

	if (!candidate) {
		fail_queue(queue, password != NULL);
		return;
	}
	queue->pq = libpq_new(
		&(struct libpq_target){
			.purpose = "pgencore auth_query",
			.host = candidate->host,
			.port = entry->hosts[candidate->host_index].port,
			.address = candidate->address,
			.database = *entry->dbname ? entry->dbname : queue->database,
			.user = queue->user,
			.password = password,
			/* A standby may not have the latest password yet. */
			.needs_primary = entry->target_session_attrs == ATTRS_PRIMARY ||
	                                 entry->target_session_attrs == ATTRS_READ_WRITE,
		},
		on_result, queue);
	ask_first(queue);
}

static void find_host(struct lookup_queue *queue)
{
	libpq_free(queue->pq);
	queue->pq = NULL;
	queue->entry = config_find_database(runtime_current()->config, queue->database);
	if (!queue->entry) {
		close_queue(queue, "the database for auth_query has no entry");
		return;
	}
	queue->runtime = runtime_retain(runtime_current());
	queue->order = host_order_start(&(struct host_order_plan){
		.config = queue->runtime->config,
		.entry = queue->entry,
		.database = queue->database,
		.user = queue->user,
		.attempt = attempt,
		.owner = queue,
	});
}

static void serve(struct lookup_queue *queue)
{
	if (queue->is_busy)
		return;
	while (queue->queued && first_request(queue)->is_abandoned)
		answer_first(queue, (struct user_lookup_result){ 0 });
	queue->used_at = worker_now();
	if (!queue->queued)
		return;
	queue->is_busy = true;
	if (queue->pq && libpq_is_current(queue->pq))
		ask_first(queue);
	else
		find_host(queue);
}

static bool make_room(void)
{
	list_each(node, &queues) {
		struct lookup_queue *queue = CONTAINER_OF(node, struct lookup_queue, all);

		if (queue_count >= MAX_QUEUES && !queue->queued)
			close_queue(queue, NULL);
	}
	return queue_count < MAX_QUEUES;
}

/* Finds or creates the plan's queue, and returns it unlinked from `queues`. NULL means no room. */
static struct lookup_queue *find_or_add_queue(const struct auth_query_plan *plan)
{
	list_each(node, &queues) {
		struct lookup_queue *queue = CONTAINER_OF(node, struct lookup_queue, all);

		if (strcmp(queue->database, plan->database) == 0 &&
		    strcmp(queue->user, plan->user) == 0) {
			list_remove(node);
			return queue;
		}
	}
	if (!make_room())
		return NULL;

	struct lookup_queue *queue = xcalloc(1, sizeof(*queue));
	queue->database = xstrdup(plan->database);
	queue->user = xstrdup(plan->user);
	list_init(&queue->requests);
	queue_count++;
	return queue;
}

/* Queues the request. Returns NULL, or the reason why it cannot be queued. */
static const char *enqueue(const char *database, struct lookup_request *request)
{
	struct auth_query_plan plan;

	if (is_stopped)
		return "the pooler is shutting down";
	if (!auth_query_plan(runtime_current()->config, database, &plan))
		return "auth_user is no longer set";

	struct lookup_queue *queue = find_or_add_queue(&plan);
	if (!queue)
		return "too many databases are running auth_query at once";
	list_append(&queues, &queue->all);
	if (queue->queued >= MAX_QUEUED)
		return "too many logins are waiting for auth_query";
	request->query = xstrdup(plan.query);
	list_append(&queue->requests, &request->queue);
	queue->queued++;
	serve(queue);
	return NULL;
}

void user_lookup_queue_add(const char *database, struct lookup_request *request)
{
	const char *error = enqueue(database, request);

	if (error)
		request->answer(request, &(struct user_lookup_result){ .error = error });
}

/* A paused database must have no connection from the pooler, not even for auth_query. */
static bool is_paused(const struct lookup_queue *queue)
{
	return (registry_usage(TALLY_DATABASE, NULL).holds |
	        registry_usage(TALLY_DATABASE, queue->database).holds) &
	       HOLD_PAUSED;
}

void user_lookup_queues_tick(void)
{
	usec_t timeout = runtime_current()->config->server_idle_timeout;

	if (!timeout || timeout > LONGEST_IDLE)
		timeout = LONGEST_IDLE;
	list_each(node, &queues) {
		struct lookup_queue *queue = CONTAINER_OF(node, struct lookup_queue, all);

		if (!queue->queued && (worker_now() - queue->used_at >= timeout ||
		                       is_paused(queue) || queue->used_at <= registry_vacated_at()))
			close_queue(queue, NULL);
	}
}

void user_lookup_queues_stop(void)
{
	is_stopped = true;
	list_each(node, &queues)
		close_queue(CONTAINER_OF(node, struct lookup_queue, all),
		            "the pooler is shutting down");
}

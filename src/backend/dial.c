#include "backend/dial.h"

#include "auth/backend_auth.h"
#include "auth/derivation_job.h"
#include "backend/connector.h"
#include "backend/server_parameters.h"
#include "loop/timer.h"
#include "net/conn_tls.h"
#include "pool/registry.h"
#include "runtime/runtime.h"
#include "wire/startup.h"

enum {
	MAX_LOGIN_MESSAGE = 64 * 1024
};

#define SQLSTATE_CANNOT_CONNECT_NOW "57P03"

struct dial {
	struct dial_plan plan;
	struct runtime *runtime;
	const struct config *config;
	const struct config_database *entry;
	struct host_order *order;

	/* The state of the attempt on the current address. */
	const struct candidate *candidate;
	struct timer deadline, again;
	struct connector connector;
	struct conn_ops ops;
	bool has_switched; /* `allow` or `prefer` has fallen back to its other choice */
	struct backend_auth *auth;
	struct deriving *deriving;
	bool is_authenticated;
	struct server_parameters server;
};

static struct dial *dial_of(const struct conn *conn)
{
	return CONTAINER_OF(conn->ops, struct dial, ops);
}

static void end_login(struct dial *dial)
{
	derive_abandon(dial->deriving);
	backend_auth_free(dial->auth);
	server_parameters_release(&dial->server);
	dial->deriving = NULL;
	dial->auth = NULL;
	dial->is_authenticated = false;
}

static void end_attempt(struct dial *dial)
{
	timer_stop(&dial->deadline);
	timer_stop(&dial->again);
	end_login(dial);
}

void dial_free(struct dial *dial)
{
	if (!dial)
		return;
	end_attempt(dial);
	host_order_free(dial->order);
	settings_release(dial->plan.parameters);
	config_release(dial->config);
	runtime_release(dial->runtime);
	free(dial);
}

/*
 * Rejects the current address. The strings may belong to the login or the conn, so those end last.
 */
static void fail_with(struct dial *dial, enum host_state found, const char *sqlstate,
                      const char *message)
{
	host_order_reject(dial->order, found, sqlstate, message);
	end_attempt(dial);
	conn_close(dial->plan.conn);
}

static void fail_for(struct dial *dial, enum host_state found, const char *cause)
{
	host_order_reject_for(dial->order, found, cause);
	end_attempt(dial);
	conn_close(dial->plan.conn);
}

static void connect_now(struct timer *timer)
{
	struct dial *dial = CONTAINER_OF(timer, struct dial, again);

	connector_open(&dial->connector, dial->plan.conn, &dial->candidate->address,
	               &dial->runtime->socket);
}

/* As in libpq, `allow` tries again with TLS, and `prefer` without. */
static bool switch_encryption(struct dial *dial)
{
	enum sslmode mode = dial->runtime->config->server_tls_sslmode;

	if (dial->has_switched || address_is_unix(&dial->candidate->address) ||
	    !(mode == SSLMODE_ALLOW || (mode == SSLMODE_PREFER && dial->connector.tried_tls)))
		return false;
	dial->has_switched = true;
	dial->connector.encryption =
		mode == SSLMODE_ALLOW ? ENCRYPTION_IF_OFFERED : ENCRYPTION_NONE;
	end_login(dial);
	conn_close(dial->plan.conn);
	timer_start(&dial->again, 0, connect_now);
	return true;
}

static void take_error(struct dial *dial, const struct error_fields *error)
{
	if (strcmp(error->sqlstate, SQLSTATE_CANNOT_CONNECT_NOW) == 0) {
		fail_with(dial, HOST_DOWN, error->sqlstate, error->message);
		return;
	}
	host_order_add_failure(dial->order, error->sqlstate, error->message);
	if (dial->is_authenticated || !switch_encryption(dial))
		fail_with(dial, HOST_UNKNOWN, error->sqlstate, error->message);
}

static void handle_auth_result(struct dial *dial, enum auth_verdict verdict);

static void on_derived(void *owner)
{
	struct dial *dial = owner;
	struct conn *conn = dial->plan.conn;

	dial->deriving = NULL;
	handle_auth_result(dial, backend_auth_resume(dial->auth, &conn->out));
	conn_redeliver(conn);
}

static void handle_auth_result(struct dial *dial, enum auth_verdict verdict)
{
	if (buf_len(&dial->plan.conn->out)) {
		conn_wipe_output(dial->plan.conn);
		conn_flush_soon(dial->plan.conn);
	}
	dial->is_authenticated = verdict == AUTH_OK;
	if (verdict == AUTH_FAILED) {
		const struct auth_failure *failure = backend_auth_failure(dial->auth);

		fail_with(dial, HOST_UNKNOWN, failure->sqlstate, failure->message);
	} else if (verdict == AUTH_DERIVE) {
		dial->deriving =
			derive_start(backend_auth_derivation(dial->auth), on_derived, dial);
		if (!dial->deriving)
			fail_with(dial, HOST_UNKNOWN, SQLSTATE_TOO_MANY_CONNECTIONS,
			          "too many logins at once");
	}
}

/*
 * Whether the role that this login saw holds for other logins too. A client's own start-up
 * parameters can make a server look read-only, or hide that it is.
 */
static bool role_is_reliable(const struct dial *dial)
{
	return !dial->plan.parameters || !attrs_mind_read_only(dial->entry->target_session_attrs);
}

static void leave_wrong_role(struct dial *dial, enum host_state role)
{
	char *cause =
		xasprintf("it is %s, which target_session_attrs rules out", host_state_text(role));

	write_empty_message(&dial->plan.conn->out, MSG_TERMINATE);
	conn_close_after_output(dial->plan.conn);
	fail_for(dial, role_is_reliable(dial) ? role : HOST_UNKNOWN, cause);
	free(cause);
}

static void conclude(struct dial *dial)
{
	const struct config_database *entry = dial->entry;
	const struct candidate *candidate = dial->candidate;
	const struct server_parameters *server = &dial->server;
	struct conn *conn = dial->plan.conn;

	if (!candidate->any_role_suits &&
	    !host_role_suits(server->role, entry->target_session_attrs)) {
		leave_wrong_role(dial, server->role);
		return;
	}
	if (role_is_reliable(dial))
		host_states_record(dial->config, candidate->key, server->role);
	if (entry->load_balance_hosts == BALANCE_DISABLE)
		dial->plan.subpool->pool->database->next_host = (unsigned)candidate->host_index;
	dial->plan.succeeded(dial->plan.owner,
	                     &(struct dialed){ candidate, server->role, server->reported,
	                                       server->pid, buf_span(&server->key) });
	conn_redeliver(conn);
}

enum progress {
	GOES_ON,
	IS_MALFORMED,
	IS_READY
};

static enum progress take_message(struct dial *dial, const struct message *message)
{
	struct conn *conn = dial->plan.conn;
	struct error_fields error;

	if (message->type == MSG_ERROR) {
		if (!error_parse(message, &error))
			return IS_MALFORMED;
		take_error(dial, &error);
	} else if (message->type == MSG_NOTICE) {
		return GOES_ON;
	} else if (!dial->is_authenticated) {
		handle_auth_result(dial, backend_auth_receive(dial->auth, message, &conn->out));
	} else if (server_parameters_receive(&dial->server, message,
	                                     dial->entry->target_session_attrs, &conn->out)) {
		conn_flush_soon(conn);
	} else {
		return IS_MALFORMED;
	}
	return dial->server.is_over ? IS_READY : GOES_ON;
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct dial *dial = dial_of(conn);
	enum progress progress = GOES_ON;
	struct message message;
	size_t taken = 0;

	while (progress == GOES_ON && dial->auth && !dial->deriving) {
		enum framing framing = message_peek(span_after(bytes, taken), &message);

		if (framing == FRAME_NO_HEADER ||
		    (framing == FRAME_PARTIAL && message.size < MAX_LOGIN_MESSAGE))
			break;
		progress = framing == FRAME_WHOLE ? take_message(dial, &message) : IS_MALFORMED;
		taken += message.bytes.len;
	}
	if (progress == IS_MALFORMED)
		fail_for(dial, HOST_DOWN, "it does not speak PostgreSQL's protocol");
	else if (progress == IS_READY)
		conclude(dial);
	return taken;
}

static void on_close(struct conn *conn, int error)
{
	fail_for(dial_of(conn), HOST_DOWN,
	         error ? conn_error_text(conn, error) : "it closed the connection during login");
}

static struct secret *find_secret(const struct dial *dial)
{
	struct pool *pool = dial->plan.subpool->pool;

	if (*dial->entry->password) {
		struct secret *secret = secret_parse(span_of(dial->entry->password));

		pool_offer_secret(pool, secret);
		secret_unref(secret);
	} else {
		pool_offer_secret(pool,
		                  userlist_find(runtime_current()->users, pool_user_name(pool)));
	}
	return pool_secret(pool);
}

static void write_login(const struct dial *dial, struct buf *out)
{
	const struct pool *pool = dial->plan.subpool->pool;
	const char *dbname = pool_dbname(pool, dial->entry);
	struct startup_parameter *parameters =
		xcalloc(settings_count(dial->plan.parameters) + 2, sizeof(*parameters));
	size_t count = 0;

	for (struct setting setting = { 0 }; settings_next(dial->plan.parameters, &setting);)
		parameters[count++] =
			(struct startup_parameter){ span_of(setting.name), span_of(setting.value) };
	/* The user and database go last, because the server keeps the last of equal names. */
	parameters[count++] =
		(struct startup_parameter){ span_of("user"), span_of(pool_user_name(pool)) };
	parameters[count++] = (struct startup_parameter){ span_of("database"), span_of(dbname) };
	write_startup(out, parameters, count);
	free(parameters);
}

static void on_opened(struct connector *connector, const char *error)
{
	struct dial *dial = CONTAINER_OF(connector, struct dial, connector);
	struct conn *conn = dial->plan.conn;
	struct tls_binding binding;

	if (error) {
		if (!connector->tried_tls || !switch_encryption(dial))
			fail_for(dial, HOST_DOWN, error);
		return;
	}

	struct secret *secret = find_secret(dial);
	dial->auth = backend_auth_new(pool_user_name(dial->plan.subpool->pool), secret,
	                              conn_tls_binding(conn, &binding));
	secret_unref(secret);
	conn->ops = &dial->ops;
	write_login(dial, &conn->out);
	conn_flush_soon(conn);
}

static void on_deadline(struct timer *timer)
{
	fail_for(CONTAINER_OF(timer, struct dial, deadline), HOST_SILENT,
	         "no answer within server_connect_timeout");
}

static enum encryption first_encryption(enum sslmode mode, const struct address *address)
{
	if (mode <= SSLMODE_ALLOW || address_is_unix(address))
		return ENCRYPTION_NONE;
	return mode == SSLMODE_PREFER ? ENCRYPTION_IF_OFFERED : ENCRYPTION_REQUIRED;
}

static void attempt(void *owner, const struct candidate *candidate)
{
	struct dial *dial = owner;

	if (!candidate) {
		dial->plan.failed(dial->plan.owner, dial->order);
		return;
	}
	dial->candidate = candidate;
	dial->has_switched = false;
	dial->connector = (struct connector){
		.encryption = first_encryption(dial->runtime->config->server_tls_sslmode,
		                               &candidate->address),
		.tls = dial->runtime->server_tls,
		.host = candidate->host,
		.done = on_opened,
	};
	if (dial->config->server_connect_timeout)
		timer_start(&dial->deadline, dial->config->server_connect_timeout, on_deadline);
	connect_now(&dial->again);
}

struct dial *dial_start(const struct dial_plan *plan)
{
	struct dial *dial = xcalloc(1, sizeof(*dial));
	struct pool *pool = plan->subpool->pool;

	dial->plan = *plan;
	settings_retain(plan->parameters);
	dial->runtime = runtime_retain(runtime_current());
	dial->config = config_retain(plan->subpool->config);
	dial->entry = plan->subpool->entry;
	dial->ops = (struct conn_ops){ .on_input = on_input, .on_close = on_close };
	dial->order = host_order_start(&(struct host_order_plan){
		.config = dial->config,
		.entry = dial->entry,
		.database = pool_database_name(pool),
		.user = pool_user_name(pool),
		.rotation =
			atomic_fetch_add(&pool->database->next_host,
	                                 dial->entry->load_balance_hosts == BALANCE_ROUND_ROBIN),
		.attempt = attempt,
		.owner = dial,
	});
	return dial;
}

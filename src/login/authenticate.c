#include "login/authenticate.h"

#include "auth/derivation_job.h"
#include "base/log.h"
#include "login/auth_method.h"
#include "login/system_user.h"
#include "login/user_lookup.h"
#include "net/conn_tls.h"
#include "runtime/runtime.h"

/*
 * A secret from auth_query that is older than this is looked up again, so that a slow client cannot
 * log in, or give its pool a secret, with a password that has since changed.
 */
#define LOOKUP_FRESH_TIME SECONDS(2)

struct authentication {
	struct runtime *runtime; /* retained, because `requirement` points into it */
	const struct hba_requirement *requirement;
	usec_t looked_up_at; /* 0 unless the secret came from auth_query */
	struct client_auth *auth;
	bool is_proved; /* the exchange succeeded; the secret may need a second look-up */

	/* Work under way on other threads, or NULL. */
	struct system_user_search *search;
	struct user_lookup *lookup;
	struct deriving *deriving;
};

static atomic_bool has_looked_up_md5, has_looked_up_verifier;

static void find_secret(struct login *login);

void authenticate_abandon(struct authentication *authentication)
{
	if (!authentication)
		return;
	system_user_search_abandon(authentication->search);
	user_lookup_abandon(authentication->lookup);
	derive_abandon(authentication->deriving);
	authentication->search = NULL;
	authentication->lookup = NULL;
	authentication->deriving = NULL;
}

void authenticate_free(struct authentication *authentication)
{
	if (!authentication)
		return;
	client_auth_free(authentication->auth);
	runtime_release(authentication->runtime);
	free(authentication);
}

static void refuse(struct login *login, const struct auth_failure *failure)
{
	char *name = client_describe(login->client);

	log_limited(LEVEL_WARNING, "%s: login refused: %s", name, failure->cause);
	free(name);
	write_error(&login->client->conn.out, "FATAL", failure->sqlstate, failure->message);
	client_close(login->client, failure->cause);
}

static bool takes_password(enum hba_method method)
{
	return method == HBA_PASSWORD || method == HBA_MD5 || method == HBA_SCRAM;
}

/* Refuses the login with an error that does not reveal `cause`, which only the log gets. */
static void deny(struct login *login, const char *cause)
{
	enum hba_method method = login->authentication->requirement->method;
	const char *name = method == HBA_CERT    ? "certificate"
	                   : method == HBA_PEER  ? "Peer"
	                   : method == HBA_TRUST ? "\"trust\""
	                                         : "password";
	char *message =
		xasprintf("%s authentication failed for user \"%s\"", name, login->handshake.user);

	refuse(login,
	       &(struct auth_failure){ takes_password(method) ? SQLSTATE_INVALID_PASSWORD
	                                                      : SQLSTATE_INVALID_AUTHORIZATION,
	                               message, cause });
	free(message);
}

static void refuse_overloaded(struct login *login)
{
	client_fail(login->client, SQLSTATE_TOO_MANY_CONNECTIONS, "too many logins at once");
}

/* Admits a client whose exchange has succeeded, rechecking its secret first if that is stale. */
static void conclude(struct login *login)
{
	struct authentication *authentication = login->authentication;
	bool is_stale = authentication->looked_up_at
	                        ? worker_now() - authentication->looked_up_at > LOOKUP_FRESH_TIME
	                        : authentication->runtime != runtime_current();

	authentication->is_proved = true;
	if (is_stale && takes_password(authentication->requirement->method))
		find_secret(login);
	else
		login_admit(login);
}

static void handle_auth_result(struct login *login, enum auth_verdict verdict);

static void on_derived(void *owner)
{
	struct login *login = owner;
	struct client *client = login->client;

	login->authentication->deriving = NULL;
	handle_auth_result(login,
	                   client_auth_resume(login->authentication->auth, &client->conn.out));
	conn_redeliver(&client->conn);
}

static void handle_auth_result(struct login *login, enum auth_verdict verdict)
{
	struct authentication *authentication = login->authentication;

	conn_flush_soon(&login->client->conn);
	login->step = verdict == AUTH_CONTINUE ? LOGIN_AWAITS_PASSWORD : LOGIN_BUSY;
	if (verdict == AUTH_OK) {
		conclude(login);
	} else if (verdict == AUTH_FAILED) {
		refuse(login, client_auth_failure(authentication->auth));
	} else if (verdict == AUTH_DERIVE) {
		authentication->deriving = derive_start(
			client_auth_derivation(authentication->auth), on_derived, login);
		if (!authentication->deriving)
			refuse_overloaded(login);
	}
}

size_t authenticate_read_password(struct login *login, struct span input)
{
	struct client *client = login->client;
	struct message message;
	enum framing framing = message_peek(input, &message);

	if (framing == FRAME_NO_HEADER ||
	    (framing == FRAME_PARTIAL && message.size <= AUTH_MESSAGE_MAX))
		return 0;
	if (framing == FRAME_INVALID)
		client_fail(client, SQLSTATE_PROTOCOL_VIOLATION, "invalid message length");
	else if (message.type == MSG_TERMINATE)
		client_close(client, "it left during login");
	else
		handle_auth_result(login, client_auth_receive(login->authentication->auth, &message,
		                                              &client->conn.out));
	return message.bytes.len;
}

static enum client_auth_method exchange_for(enum hba_method method)
{
	if (!takes_password(method))
		return CLIENT_AUTH_TRUST;
	if (method == HBA_PASSWORD)
		return CLIENT_AUTH_PASSWORD;
	return method == HBA_MD5 ? CLIENT_AUTH_MD5 : CLIENT_AUTH_SCRAM;
}

/* Returns the kind of secret to imitate for an unknown user, who must look like a known one. */
static enum secret_kind usual_kind(const struct authentication *authentication)
{
	if (!authentication->looked_up_at)
		return userlist_usual_kind(authentication->runtime->users);
	return has_looked_up_md5 && !has_looked_up_verifier ? SECRET_PLAIN : SECRET_SCRAM;
}

static void start_exchange(struct login *login)
{
	struct authentication *authentication = login->authentication;
	struct conn *conn = &login->client->conn;
	struct tls_binding binding;

	authentication->auth = client_auth_new(&(struct client_auth_options){
		.method = exchange_for(authentication->requirement->method),
		.user = login->handshake.user,
		.secret = login->secret,
		.usual_kind = usual_kind(authentication),
		.scram_iterations = (unsigned)authentication->runtime->config->scram_iterations,
		.binding = conn_tls_binding(conn, &binding),
	});
	handle_auth_result(login, client_auth_start(authentication->auth, &conn->out));
}

static void use_secret(struct login *login, struct secret *secret)
{
	if (login->authentication->is_proved) {
		if (secret && secret_equals(secret, login->secret))
			login_admit(login);
		else
			deny(login, "the user's secret changed during the login");
		return;
	}
	login->secret = secret_ref(secret);
	if (secret || takes_password(login->authentication->requirement->method))
		start_exchange(login);
	else
		deny(login, "no such user");
}

static void on_looked_up(void *owner, const struct user_lookup_result *result)
{
	struct login *login = owner;
	struct client *client = login->client;

	login->authentication->lookup = NULL;
	login->authentication->looked_up_at = worker_now();
	if (result->error) {
		refuse(login,
		       &(struct auth_failure){ SQLSTATE_CONNECTION_FAILURE,
		                               "the pooler cannot look up users: see its log",
		                               result->error });
		return;
	}
	if (result->secret && secret_kind(result->secret) == SECRET_MD5)
		has_looked_up_md5 = true;
	if (result->secret && secret_kind(result->secret) == SECRET_SCRAM)
		has_looked_up_verifier = true;
	use_secret(login, result->secret);
	conn_redeliver(&client->conn);
}

static void find_secret(struct login *login)
{
	const struct runtime *runtime = runtime_current();
	struct secret *listed = userlist_find(runtime->users, login->handshake.user);

	if (!listed && user_lookup_applies(runtime->config, login->handshake.database))
		login->authentication->lookup = user_lookup_start(
			login->handshake.database, login->handshake.user, on_looked_up, login);
	else
		use_secret(login, listed);
}

/* Checks that the name from a certificate or a system account may log in as the requested user. */
static void check_name(struct login *login, const char *name)
{
	const struct authentication *authentication = login->authentication;

	if (name && ident_allows(authentication->runtime->ident, authentication->requirement->map,
	                         name, login->handshake.user)) {
		find_secret(login);
		return;
	}

	char *cause = name ? xasprintf("\"%s\" may not log in as this user", name)
	                   : xstrdup("its certificate or system account has no name");
	deny(login, cause);
	free(cause);
}

static void on_account_found(void *owner, const char *name)
{
	struct login *login = owner;
	struct client *client = login->client;

	login->authentication->search = NULL;
	check_name(login, name);
	conn_redeliver(&client->conn);
}

static void check_account(struct login *login)
{
	uid_t uid;

	if (!conn_peer_uid(&login->client->conn, &uid)) {
		check_name(login, NULL);
		return;
	}
	login->authentication->search = system_user_search_start(uid, on_account_found, login);
	if (!login->authentication->search)
		refuse_overloaded(login);
}

static void check_certificate(struct login *login, const struct hba_requirement *requirement)
{
	const struct conn *conn = &login->client->conn;
	char *name = conn_tls_peer_name(conn, requirement->names_whole_subject);

	if (!conn_tls_peer_is_verified(conn))
		client_fail(login->client, SQLSTATE_INVALID_AUTHORIZATION,
		            "connection requires a valid client certificate");
	else if (requirement->certificate == HBA_CERTIFICATE_NAMED)
		check_name(login, name);
	else
		find_secret(login);
	free(name);
}

void authenticate_begin(struct login *login)
{
	const struct hba_requirement *requirement = auth_method_of(login);

	if (!requirement)
		return;
	login->authentication = xmalloc(sizeof(*login->authentication));
	*login->authentication =
		(struct authentication){ .runtime = runtime_retain(runtime_current()),
		                         .requirement = requirement };
	if (requirement == &auth_method_trust)
		start_exchange(login);
	else if (requirement->certificate != HBA_CERTIFICATE_OPTIONAL)
		check_certificate(login, requirement);
	else if (requirement->method == HBA_PEER)
		check_account(login);
	else
		find_secret(login);
}

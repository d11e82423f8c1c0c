#include "runtime/runtime.h"

#include "auth/secret_check.h"

static _Thread_local struct runtime *current;

static bool has_client_timeouts(const struct config *config)
{
	bool any = config->query_timeout || config->idle_transaction_timeout ||
	           config->transaction_timeout || config->client_idle_timeout ||
	           config->server_fast_close;

	for (size_t i = 0; i < config->user_count; i++) {
		const struct config_user *user = config->users[i];

		any |= user->query_timeout > 0 || user->idle_transaction_timeout > 0 ||
		       user->transaction_timeout > 0 || user->client_idle_timeout > 0;
	}
	return any;
}

static struct socket_options socket_options_of(const struct config *config)
{
	return (struct socket_options){
		.keepalive = config->tcp_keepalive,
		.keepcnt = config->tcp_keepcnt,
		.keepidle_seconds = (int)(config->tcp_keepidle / SECONDS(1)),
		.keepintvl_seconds = (int)(config->tcp_keepintvl / SECONDS(1)),
		.user_timeout_ms = (int)(config->tcp_user_timeout / MILLISECONDS(1)),
		.buffer_bytes = (int)config->tcp_socket_buffer,
	};
}

static struct userlist *load_users(const struct config *config, char **error)
{
	struct userlist *users =
		*config->auth_file ? userlist_load(config->auth_file, error) : userlist_new();

	if (users && *config->url_user) {
		struct secret *secret = secret_from_password(span_of(config->url_password));

		userlist_add(users, config->url_user, secret);
		secret_unref(secret);
	}
	return users;
}

/* If the options are unchanged, files that have gone bad leave the old certificates in force. */
static struct tls_context *load_tls(const struct tls_options *options, struct tls_context *old,
                                    char **error)
{
	char *cause;

	if (old && tls_context_is_for(old, options)) {
		tls_context_refresh(old, true);
		return tls_context_ref(old);
	}

	struct tls_context *context = tls_context_new(options, &cause);
	if (!context) {
		*error = xasprintf("%s_tls settings: %s",
		                   options->role == TLS_SERVER ? "client" : "server", cause);
		free(cause);
	}
	return context;
}

static bool load_client_tls(struct runtime *runtime, const struct runtime *old, char **error)
{
	const struct config *config = runtime->config;
	struct tls_options options = {
		.role = TLS_SERVER,
		.verify = *config->client_tls_ca_file ? TLS_VERIFY_IF_SHOWN : TLS_VERIFY_NONE,
		.ca_file = config->client_tls_ca_file,
		.cert_file = config->client_tls_cert_file,
		.key_file = config->client_tls_key_file,
		.protocols = config->client_tls_protocols,
		.ciphers = config->client_tls_ciphers,
		.ciphers13 = config->client_tls13_ciphers,
		.dheparams = config->client_tls_dheparams,
		.ecdhcurve = config->client_tls_ecdhcurve,
	};

	if (config->client_tls_sslmode == SSLMODE_DISABLE)
		return true;
	if (config->client_tls_sslmode >= SSLMODE_VERIFY_CA)
		options.verify = TLS_VERIFY_CHAIN;
	runtime->client_tls = load_tls(&options, old ? old->client_tls : NULL, error);
	return runtime->client_tls != NULL;
}

/* As in libpq, `require` checks the chain when there is a CA file to check it against. */
static enum tls_verify server_verification(const struct config *config)
{
	enum sslmode mode = config->server_tls_sslmode;

	if (mode == SSLMODE_VERIFY_FULL)
		return TLS_VERIFY_HOST;
	if (mode == SSLMODE_VERIFY_CA || (mode == SSLMODE_REQUIRE && *config->server_tls_ca_file))
		return TLS_VERIFY_CHAIN;
	return TLS_VERIFY_NONE;
}

static bool load_server_tls(struct runtime *runtime, const struct runtime *old, char **error)
{
	const struct config *config = runtime->config;
	struct tls_options options = {
		.role = TLS_CLIENT,
		.verify = server_verification(config),
		.ca_file = config->server_tls_ca_file,
		.cert_file = config->server_tls_cert_file,
		.key_file = config->server_tls_key_file,
		.protocols = config->server_tls_protocols,
		.ciphers = config->server_tls_ciphers,
		.ciphers13 = config->server_tls13_ciphers,
	};

	if (config->server_tls_sslmode == SSLMODE_DISABLE)
		return true;
	runtime->server_tls = load_tls(&options, old ? old->server_tls : NULL, error);
	return runtime->server_tls != NULL;
}

static bool load_rules(struct runtime *runtime, char **error)
{
	const struct config *config = runtime->config;

	if (config->auth_type != AUTH_TYPE_HBA)
		return true;
	if (*config->auth_ident_file) {
		runtime->ident =
			ident_read((struct rule_source){ .path = config->auth_ident_file }, error);
		if (!runtime->ident)
			return false;
	}
	runtime->hba = hba_read((struct rule_source){ .path = config->auth_hba_file }, error);
	if (!runtime->hba)
		return false;

	bool verifies =
		config->client_tls_sslmode != SSLMODE_DISABLE && *config->client_tls_ca_file;
	char *problem = hba_check(runtime->hba, runtime->ident, verifies);
	if (problem)
		*error = problem;
	return !problem;
}

static bool load_networks(struct runtime *runtime, char **error)
{
	char *bad =
		networks_parse(&runtime->proxy_networks, runtime->config->proxy_protocol_networks);

	if (!bad)
		return true;
	*error = xasprintf("proxy_protocol_networks: \"%s\" is not a network such as 10.0.0.0/8",
	                   bad);
	free(bad);
	return false;
}

struct runtime *runtime_load(const struct config *config, const struct runtime *old, char **error)
{
	struct runtime *runtime = xcalloc(1, sizeof(*runtime));

	atomic_init(&runtime->refs, 1);
	runtime->config = config_retain(config);
	runtime->socket = socket_options_of(config);
	runtime->has_client_timeouts = has_client_timeouts(config);
	runtime->users = load_users(config, error);
	if (!runtime->users || !load_rules(runtime, error) || !load_networks(runtime, error) ||
	    !load_client_tls(runtime, old, error) || !load_server_tls(runtime, old, error)) {
		runtime_release(runtime);
		return NULL;
	}
	userlist_inherit(runtime->users, old ? old->users : NULL);
	secrets_check(config, runtime->users);
	return runtime;
}

struct runtime *runtime_retain(struct runtime *runtime)
{
	if (runtime)
		atomic_fetch_add(&runtime->refs, 1);
	return runtime;
}

void runtime_release(struct runtime *runtime)
{
	if (!runtime || atomic_fetch_sub(&runtime->refs, 1) > 1)
		return;
	userlist_unref(runtime->users);
	hba_free(runtime->hba);
	ident_free(runtime->ident);
	free(runtime->proxy_networks.items);
	tls_context_unref(runtime->client_tls);
	tls_context_unref(runtime->server_tls);
	config_release(runtime->config);
	free(runtime);
}

struct runtime *runtime_current(void)
{
	return current;
}

void runtime_set_current(struct runtime *runtime)
{
	struct runtime *old = current;

	current = runtime_retain(runtime);
	runtime_release(old);
}

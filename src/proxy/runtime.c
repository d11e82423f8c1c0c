#include "proxy/runtime.h"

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

struct runtime *runtime_load(const struct config *config, const struct runtime *old, char **error)
{
	struct userlist *users = load_users(config, error);

	if (!users)
		return NULL;
	userlist_inherit(users, old ? old->users : NULL);

	struct runtime *runtime = xcalloc(1, sizeof(*runtime));
	atomic_init(&runtime->refs, 1);
	runtime->config = config_retain(config);
	runtime->users = users;
	runtime->socket = socket_options_of(config);
	runtime->has_client_timeouts = has_client_timeouts(config);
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

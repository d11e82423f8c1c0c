#include "backend/libpq_connect.h"

#include <openssl/ssl.h>
#include <pthread.h>
#include <unistd.h>

/* libpq takes "" for "look in the home directory". Nothing can exist under this name. */
#define NO_FILE "/dev/null/none"

enum {
	MAX_OPTIONS = 24
};

struct libpq_options {
	const char *names[MAX_OPTIONS + 1];
	char *values[MAX_OPTIONS + 1];
	size_t count;
	SSL *model; /* what a pooled backend's TLS would start from; NULL without TLS */
};

static _Thread_local SSL *current_model;

/*
 * Removes the PG* variables from the environment, since libpq cannot be told to ignore them. It
 * runs before main(), while the process has only one thread.
 */
__attribute__((constructor)) static void clear_environment(void)
{
	for (char **entry = environ; entry && *entry;) {
		struct span text = span_of(*entry);
		char *name = xmemdup(text.data, strcspn(text.data, "="));

		if (span_starts_with(text, "PG") && !span_starts_with(text, "PGENCORE_") &&
		    getenv(name) && unsetenv(name) == 0)
			entry = environ;
		else
			entry++;
		free(name);
	}
}

static void add(struct libpq_options *options, const char *name, const char *value)
{
	options->names[options->count] = name;
	options->values[options->count++] = xstrdup(value);
}

static void add_number(struct libpq_options *options, const char *name, const char *prefix,
                       long long number)
{
	char *text = xasprintf("%s%lld", prefix, number);

	add(options, name, text);
	free(text);
}

static const char *authorities(const struct config *config)
{
	const char *system = getenv(X509_get_default_cert_file_env());

	if (config->server_tls_sslmode < SSLMODE_REQUIRE)
		return NO_FILE;
	if (*config->server_tls_ca_file)
		return config->server_tls_ca_file;
	if (config->server_tls_sslmode == SSLMODE_REQUIRE)
		return NO_FILE;
	return system ? system : X509_get_default_cert_file();
}

static void add_tls(struct libpq_options *options, const struct runtime *runtime)
{
	static const char *const modes[] = {
		[SSLMODE_DISABLE] = "disable",     [SSLMODE_ALLOW] = "allow",
		[SSLMODE_PREFER] = "prefer",       [SSLMODE_REQUIRE] = "require",
		[SSLMODE_VERIFY_CA] = "verify-ca", [SSLMODE_VERIFY_FULL] = "verify-full",
	};
	const struct config *config = runtime->config;
	bool insists = config->server_tls_sslmode == SSLMODE_REQUIRE && *config->server_tls_ca_file;

	/* libpq's `require` would go on unverified if the file had gone. */
	add(options, "sslmode", modes[insists ? SSLMODE_VERIFY_CA : config->server_tls_sslmode]);
	add(options, "sslrootcert", authorities(config));
	add(options, "sslcert", NO_FILE);
	add(options, "sslcrl", NO_FILE);
	add(options, "gssencmode", "disable");
	if (runtime->server_tls)
		options->model = tls_context_open(runtime->server_tls, "model");
}

static void add_tcp(struct libpq_options *options, const struct socket_options *socket)
{
	add_number(options, "keepalives", "", socket->keepalive);
	if (socket->keepidle_seconds)
		add_number(options, "keepalives_idle", "", socket->keepidle_seconds);
	if (socket->keepintvl_seconds)
		add_number(options, "keepalives_interval", "", socket->keepintvl_seconds);
	if (socket->keepcnt)
		add_number(options, "keepalives_count", "", socket->keepcnt);
	if (socket->user_timeout_ms)
		add_number(options, "tcp_user_timeout", "", socket->user_timeout_ms);
}

struct libpq_options *libpq_options_new(struct runtime *runtime, const struct libpq_target *target)
{
	struct libpq_options *options = xcalloc(1, sizeof(*options));
	usec_t timeout = runtime->config->server_connect_timeout;

	add(options, "host", target->host);
	if (!address_is_unix(&target->address))
		add(options, "hostaddr", address_host(&target->address).text);
	add_number(options, "port", "", target->port);
	add(options, "dbname", target->database);
	add(options, "user", target->user);
	add(options, "password", target->password);
	add(options, "passfile", NO_FILE);
	add(options, "application_name", target->purpose);
	if (target->needs_primary)
		add(options, "target_session_attrs", "primary");
	/* Make the server, too, give up on a query that has timed out here. */
	if (timeout)
		add_number(options, "options",
		           "-c statement_timeout=", (long long)(timeout / MILLISECONDS(1)) + 1000);
	add_tcp(options, &runtime->socket);
	add_tls(options, runtime);
	return options;
}

void libpq_options_free(struct libpq_options *options)
{
	for (size_t i = 0; i < options->count; i++)
		free_secret(options->values[i]);
	SSL_free(options->model);
	free(options);
}

static void copy_ciphers(SSL *ssl, const SSL *model)
{
	STACK_OF(SSL_CIPHER) *ciphers = SSL_get_ciphers(model);
	struct buf older = { 0 }, newer = { 0 };

	for (int i = 0; i < sk_SSL_CIPHER_num(ciphers); i++) {
		const SSL_CIPHER *cipher = sk_SSL_CIPHER_value(ciphers, i);
		struct buf *list = SSL_CIPHER_get_kx_nid(cipher) == NID_kx_any ? &newer : &older;

		buf_printf(list, "%s%s", buf_len(list) ? ":" : "", SSL_CIPHER_get_name(cipher));
	}
	SSL_set_cipher_list(ssl, buf_string(&older));
	SSL_set_ciphersuites(ssl, buf_string(&newer));
	buf_release(&older);
	buf_release(&newer);
	buf_store_free();
}

/* Applies our ciphers as the handshake starts. A list set on the new context would not last. */
static void on_progress(const SSL *ssl, int event, int value)
{
	(void)value;
	if (event != SSL_CB_HANDSHAKE_START || !current_model)
		return;
	SSL_set_options((SSL *)ssl, SSL_get_options(current_model));
	copy_ciphers((SSL *)ssl, current_model);
}

/*
 * Gives our TLS settings to libpq's context as OpenSSL creates it. libpq has no option for ciphers,
 * and would read the certificate and key files again even when they are half replaced.
 */
static void on_new_context(void *ctx, void *data, CRYPTO_EX_DATA *all, int index, long number,
                           void *pointer)
{
	SSL *model = current_model;
	STACK_OF(X509) *chain = NULL;

	(void)data, (void)all, (void)index, (void)number, (void)pointer;
	if (!model)
		return;
	SSL_CTX_set_info_callback(ctx, on_progress);
	if (!SSL_get_certificate(model))
		return;
	SSL_get0_chain_certs(model, &chain);
	SSL_CTX_use_cert_and_key(ctx, SSL_get_certificate(model), SSL_get_privatekey(model), chain,
	                         1);
}

static void watch_contexts(void)
{
	SSL_CTX_get_ex_new_index(0, NULL, on_new_context, NULL, NULL);
}

static void ignore_notice(void *arg, const char *message)
{
	(void)arg, (void)message;
}

PostgresPollingStatusType libpq_connect_step(const struct libpq_options *options, PGconn **conn)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	if (!*conn) {
		pthread_once(&once, watch_contexts);
		/* The 0 keeps a database's name from being read as a connection string. */
		*conn = PQconnectStartParams(options->names, (const char *const *)options->values,
		                             0);
		PQsetNoticeProcessor(*conn, ignore_notice, NULL);
		return PQstatus(*conn) == CONNECTION_BAD ? PGRES_POLLING_FAILED
		                                         : PGRES_POLLING_WRITING;
	}
	current_model = options->model;

	PostgresPollingStatusType status = PQconnectPoll(*conn);
	current_model = NULL;
	if (status == PGRES_POLLING_OK && PQsetnonblocking(*conn, 1) != 0)
		return PGRES_POLLING_FAILED;
	return status;
}

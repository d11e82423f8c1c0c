#include "tls/tls.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "tls/tls_policy.h"

enum {
	FILE_COUNT = 3,
	TEXT_COUNT = 8
};

/* A stamp tells one version of a file from the next. A missing file has a stamp of zeros. */
struct stamp {
	int64_t device, inode, size, changed_seconds, changed_nanoseconds;
};

struct tls_context {
	atomic_uint refs;
	struct tls_options options;
	/* This lock is held only to swap `ctx` or to take a reference to it. */
	pthread_mutex_t swapping;
	SSL_CTX *ctx;
	/* This lock is held while the files are read, and so never by a worker. */
	pthread_mutex_t reading;
	struct stamp stamps[FILE_COUNT];
	/*
	 * The last build failed. It is tried again even if no file changes, since a cause such as a
	 * lack of descriptors may pass.
	 */
	bool has_failed;
};

/* Indexes the texts of the options. The first FILE_COUNT of them are the paths of files. */
static const char **text_at(struct tls_options *options, size_t index)
{
	const char **texts[TEXT_COUNT] = { &options->ca_file,   &options->cert_file,
		                           &options->key_file,  &options->protocols,
		                           &options->ciphers,   &options->ciphers13,
		                           &options->dheparams, &options->ecdhcurve };

	return texts[index];
}

static const char *text_of(struct tls_options options, size_t index)
{
	const char *text = *text_at(&options, index);

	return text ? text : "";
}

/* Returns whether any file has changed. */
static bool restamp(struct tls_context *context)
{
	bool changed = false;

	for (size_t i = 0; i < FILE_COUNT; i++) {
		struct stamp stamp = { 0 };
		struct stat file;

		if (stat(text_of(context->options, i), &file) == 0)
			stamp = (struct stamp){ (int64_t)file.st_dev, (int64_t)file.st_ino,
				                file.st_size, file.st_ctim.tv_sec,
				                file.st_ctim.tv_nsec };
		changed |= memcmp(&stamp, &context->stamps[i], sizeof(stamp)) != 0;
		context->stamps[i] = stamp;
	}
	return changed;
}

struct tls_context *tls_context_new(const struct tls_options *options, char **error)
{
	struct tls_context *context = xcalloc(1, sizeof(*context));

	atomic_init(&context->refs, 1);
	pthread_mutex_init(&context->swapping, NULL);
	pthread_mutex_init(&context->reading, NULL);
	context->options = *options;
	for (size_t i = 0; i < TEXT_COUNT; i++)
		*text_at(&context->options, i) = xstrdup(text_of(*options, i));
	restamp(context);
	context->ctx = tls_policy_build(&context->options, error);
	if (context->ctx)
		return context;
	tls_context_unref(context);
	return NULL;
}

struct tls_context *tls_context_ref(struct tls_context *context)
{
	if (context)
		atomic_fetch_add(&context->refs, 1);
	return context;
}

void tls_context_unref(struct tls_context *context)
{
	if (!context || atomic_fetch_sub(&context->refs, 1) > 1)
		return;
	for (size_t i = 0; i < TEXT_COUNT; i++)
		free((char *)*text_at(&context->options, i));
	SSL_CTX_free(context->ctx);
	pthread_mutex_destroy(&context->swapping);
	pthread_mutex_destroy(&context->reading);
	free(context);
}

bool tls_context_is_for(const struct tls_context *context, const struct tls_options *options)
{
	for (size_t i = 0; i < TEXT_COUNT; i++) {
		if (strcmp(text_of(context->options, i), text_of(*options, i)) != 0)
			return false;
	}
	return context->options.role == options->role && context->options.verify == options->verify;
}

static void rebuild(struct tls_context *context, bool changed, bool force)
{
	const char *side = context->options.role == TLS_SERVER ? "client" : "server";
	char *error;
	SSL_CTX *fresh = tls_policy_build(&context->options, &error);
	bool had_failed = context->has_failed;

	context->has_failed = !fresh;
	if (!fresh) {
		if (changed || force)
			log_error("%s TLS: the old certificates stay in force: %s", side, error);
		free(error);
		return;
	}
	pthread_mutex_lock(&context->swapping);
	SSL_CTX *old = context->ctx;
	context->ctx = fresh;
	pthread_mutex_unlock(&context->swapping);
	SSL_CTX_free(old);
	if (changed || had_failed)
		log_info("%s TLS: loaded the new certificates", side);
}

void tls_context_refresh(struct tls_context *context, bool force)
{
	pthread_mutex_lock(&context->reading);
	bool changed = restamp(context);
	if (changed || force || context->has_failed)
		rebuild(context, changed, force);
	pthread_mutex_unlock(&context->reading);
}

static bool is_ip_address(const char *host)
{
	struct in6_addr address;

	return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

/* As in libpq, an IP address is not sent as a server name, and a wildcard must be a whole label. */
static bool set_expected_host(SSL *ssl, const char *host, bool verifies)
{
	bool is_address = is_ip_address(host);

	if (*host && !is_address && !SSL_set_tlsext_host_name(ssl, host))
		return false;
	if (!verifies)
		return true;
	SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
	if (is_address)
		return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host);
	return *host && SSL_set1_host(ssl, host);
}

SSL *tls_context_open(struct tls_context *context, const char *host)
{
	pthread_mutex_lock(&context->swapping);
	SSL_CTX *ctx = context->ctx;
	SSL_CTX_up_ref(ctx);
	pthread_mutex_unlock(&context->swapping);

	SSL *ssl = SSL_new(ctx);
	SSL_CTX_free(ctx);
	if (!ssl)
		return NULL;
	if (context->options.role == TLS_SERVER) {
		SSL_set_accept_state(ssl);
		return ssl;
	}
	SSL_set_connect_state(ssl);
	if (set_expected_host(ssl, host ? host : "", context->options.verify == TLS_VERIFY_HOST))
		return ssl;
	SSL_free(ssl);
	return NULL;
}

const char *tls_take_error(void)
{
	unsigned long code = ERR_get_error();
	const char *reason = ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code))
	                                            : ERR_reason_error_string(code);

	ERR_clear_error();
	return reason ? reason : "unknown error";
}

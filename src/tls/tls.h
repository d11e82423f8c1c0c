/*
 * What TLS connections are made from: certificates, keys and policy, for one role. A context is
 * reference-counted and any thread may use it. conn.h starts TLS on a conn.
 *
 * There are no session tickets, no resumption, no renegotiation and no compression.
 */
#pragma once

#include <stdbool.h>

enum tls_role {
	TLS_SERVER,
	TLS_CLIENT
};

enum tls_verify {
	TLS_VERIFY_NONE,
	/* For a server: a client need not show a certificate, but one that it shows must be good.
	 */
	TLS_VERIFY_IF_SHOWN,
	TLS_VERIFY_CHAIN,
	/* For a client: the certificate must also name the host. */
	TLS_VERIFY_HOST
};

/* A text that is NULL or "" is unset. */
struct tls_options {
	enum tls_role role;
	enum tls_verify verify;
	/* A client with no `ca_file` trusts the system's authorities. */
	const char *ca_file, *cert_file, *key_file;
	/* Each as PgBouncer's key of that name spells it. The last two are for a server. */
	const char *protocols, *ciphers, *ciphers13, *dheparams, *ecdhcurve;
};

struct tls_context;

/* Reads the files, so it blocks. Copies the options. NULL on failure, with `*error` to free. */
struct tls_context *tls_context_new(const struct tls_options *options, char **error);
/* Both take NULL. */
struct tls_context *tls_context_ref(struct tls_context *context);
void tls_context_unref(struct tls_context *context);

/* Whether it was made from options equal to these. */
bool tls_context_is_for(const struct tls_context *context, const struct tls_options *options);

/*
 * Reads the files again if one has changed since the last attempt, or in any case with `force`.
 * It blocks. New handshakes use the new files; bad ones leave the old in force. Logs the outcome.
 */
void tls_context_refresh(struct tls_context *context, bool force);

/* For tls_stream.c: OpenSSL's state for one connection, or NULL. `host` is for a client. */
struct ssl_st *tls_context_open(struct tls_context *context, const char *host);
/* For this folder: the cause of the failure that OpenSSL has queued. Empties the queue. */
const char *tls_take_error(void);

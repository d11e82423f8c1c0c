/*
 * What TLS connections are made from: certificates, keys and policy, for one role. A context is
 * reference-counted and any thread may use it. net/conn.h starts TLS on a conn.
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
	/* A server lets a client show no certificate, but one that is shown must be valid. */
	TLS_VERIFY_IF_SHOWN,
	TLS_VERIFY_CHAIN,
	/* A client also checks that the certificate names the host. */
	TLS_VERIFY_HOST
};

/* A text that is NULL or "" is unset. */
struct tls_options {
	enum tls_role role;
	enum tls_verify verify;
	/* A client with no `ca_file` trusts the system's authorities. */
	const char *ca_file, *cert_file, *key_file;
	/*
	 * Each is written as for PgBouncer's key of that name. The last two apply only to a server.
	 */
	const char *protocols, *ciphers, *ciphers13, *dheparams, *ecdhcurve;
};

struct tls_context;

/*
 * Copies the options and reads the files, so it blocks. Returns NULL on failure, with `*error` to
 * free.
 */
struct tls_context *tls_context_new(const struct tls_options *options, char **error);
/* Both functions accept NULL. */
struct tls_context *tls_context_ref(struct tls_context *context);
void tls_context_unref(struct tls_context *context);

/* Returns whether the context was made from options equal to these. */
bool tls_context_is_for(const struct tls_context *context, const struct tls_options *options);

/*
 * Reads the files again if one has changed since the last attempt, or in any case with `force`. The
 * call blocks, and logs its outcome. New handshakes use the new files, but bad files leave the old
 * ones in force.
 */
void tls_context_refresh(struct tls_context *context, bool force);

/*
 * Returns OpenSSL's state for one connection, or NULL, for tls_stream.c. Only a client uses `host`.
 */
struct ssl_st *tls_context_open(struct tls_context *context, const char *host);
/*
 * Returns the cause of the failure that OpenSSL has queued, and empties the queue. Only tls/ calls
 * it.
 */
const char *tls_take_error(void);

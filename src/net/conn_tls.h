/* Facts about a conn's TLS. Each has an answer for a plain or closed conn too. */
#pragma once

#include "net/conn.h"

/* Whether a handshake has succeeded on it. */
bool conn_is_tls(const struct conn *conn);
/* Such as `TLSv1.3/TLS_AES_256_GCM_SHA384/ECDH=X25519`, or "". It lasts until the conn closes. */
const char *conn_tls_text(const struct conn *conn);
/* Whether both ends agreed on "postgresql" by ALPN. */
bool conn_tls_has_alpn(const struct conn *conn);

struct tls_binding {
	char data[64];
	size_t len;
};

/* The tls-server-end-point data, kept in `place`. Empty if there is none (as with Ed25519). */
struct span conn_tls_binding(const struct conn *conn, struct tls_binding *place);

/* Whether the peer showed a certificate that an authority has signed. */
bool conn_tls_peer_is_verified(const struct conn *conn);
/*
 * The common name, or the whole subject as RFC 2253 writes it, of the peer's certificate. To free.
 * NULL unless the peer showed a certificate that was verified and has such a name.
 */
char *conn_tls_peer_name(const struct conn *conn, bool whole_subject);

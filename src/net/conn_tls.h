/* Facts about a conn's TLS. Each function has an answer for a plain or closed conn too. */
#pragma once

#include "net/conn.h"

/* Returns whether a TLS handshake has succeeded on the conn. */
bool conn_is_tls(const struct conn *conn);
/*
 * Returns a text such as `TLSv1.3/TLS_AES_256_GCM_SHA384/ECDH=X25519`, or "" without TLS. The text
 * lasts until the conn closes.
 */
const char *conn_tls_text(const struct conn *conn);
/* Returns whether both ends agreed on "postgresql" by ALPN. */
bool conn_tls_has_alpn(const struct conn *conn);

struct tls_binding {
	char data[64];
	size_t len;
};

/*
 * Returns the tls-server-end-point data, which is stored in `place`. The span is empty if there is
 * none, as with Ed25519.
 */
struct span conn_tls_binding(const struct conn *conn, struct tls_binding *place);

/* Returns whether the peer showed a certificate that an authority has signed. */
bool conn_tls_peer_is_verified(const struct conn *conn);
/*
 * Returns the common name of the peer's certificate, or its whole subject as RFC 2253 writes it,
 * for the caller to free. Returns NULL unless the peer showed a certificate that was verified and
 * has such a name.
 */
char *conn_tls_peer_name(const struct conn *conn, bool whole_subject);

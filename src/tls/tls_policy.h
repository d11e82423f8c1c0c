/* Turns TLS options into an OpenSSL context. Only tls.c uses this module. */
#pragma once

#include <openssl/ssl.h>

#include "tls/tls.h"

/* The only application protocol, as ALPN lists it. */
#define TLS_ALPN "\x0apostgresql"

/* No text in `options` may be NULL. Blocks, and returns NULL on failure, with `*error` to free. */
SSL_CTX *tls_policy_build(const struct tls_options *options, char **error);

#include "tls/tls_policy.h"

#include <openssl/err.h>
#include <string.h>
#include <strings.h>

#include "base/comma_list.h"
#include "base/mem.h"

#define OLD_VERSIONS (SSL_OP_NO_TLSv1 | SSL_OP_NO_TLSv1_1)
#define SECURE_VERSIONS (SSL_OP_NO_TLSv1_2 | SSL_OP_NO_TLSv1_3)
#define ALL_VERSIONS (OLD_VERSIONS | SECURE_VERSIONS)

/*
 * Returns a set of versions, written as the options that would turn them off, or 0 for an unknown
 * word.
 */
static uint64_t versions_named(const char *word, size_t len)
{
	static const struct {
		const char *name;
		uint64_t versions;
	} names[] = {
		{ "tlsv1.0", SSL_OP_NO_TLSv1 },   { "tlsv1.1", SSL_OP_NO_TLSv1_1 },
		{ "tlsv1.2", SSL_OP_NO_TLSv1_2 }, { "tlsv1.3", SSL_OP_NO_TLSv1_3 },
		{ "secure", SECURE_VERSIONS },    { "default", SECURE_VERSIONS },
		{ "all", ALL_VERSIONS },          { "legacy", ALL_VERSIONS },
		{ "tlsv1", ALL_VERSIONS },
	};

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (strlen(names[i].name) == len && strncasecmp(names[i].name, word, len) == 0)
			return names[i].versions;
	}
	return 0;
}

static char *set_protocols(SSL_CTX *ctx, const char *text)
{
	struct comma_list list = { .rest = text, .separators = ",: \t" };
	uint64_t chosen = *text ? 0 : SECURE_VERSIONS;

	for (struct span word; comma_list_next(&list, &word);) {
		bool removes = *word.data == '!';
		uint64_t versions = versions_named(word.data + removes, word.len - removes);

		if (!versions)
			return xasprintf(
				"unknown protocol \"%.*s\": use tlsv1.0 to tlsv1.3, secure or all",
				(int)word.len, word.data);
		chosen = removes ? (chosen ? chosen : ALL_VERSIONS) & ~versions : chosen | versions;
	}
	if (!chosen)
		return xstrdup("the list of protocols leaves none");
	/* The system's own minimum stands unless an old version is asked for. */
	if (chosen & OLD_VERSIONS)
		SSL_CTX_set_min_proto_version(ctx, TLS1_VERSION);
	SSL_CTX_set_options(ctx, ALL_VERSIONS & ~chosen);
	return NULL;
}

static bool is_word(const char *text, const char *word)
{
	return strcasecmp(text, word) == 0;
}

/* Returns NULL to keep the system's list of ciphers. */
static const char *cipher_list(const char *text)
{
	if (!*text || is_word(text, "default") || is_word(text, "secure") ||
	    is_word(text, "fast") || is_word(text, "normal"))
		return NULL;
	if (is_word(text, "compat") || is_word(text, "legacy"))
		return "HIGH:MEDIUM:!aNULL";
	return is_word(text, "insecure") || is_word(text, "all") ? "ALL:!aNULL:!eNULL" : text;
}

static char *set_ciphers(SSL_CTX *ctx, const struct tls_options *options)
{
	const char *list = cipher_list(options->ciphers);

	if (list && !SSL_CTX_set_cipher_list(ctx, list))
		return xasprintf("ciphers \"%s\": %s", list, tls_take_error());
	if (*options->ciphers13 && !SSL_CTX_set_ciphersuites(ctx, options->ciphers13))
		return xasprintf("TLS 1.3 ciphers \"%s\": %s", options->ciphers13,
		                 tls_take_error());
	return NULL;
}

static char *set_key_exchange(SSL_CTX *ctx, const struct tls_options *options)
{
	const char *dhe = options->dheparams, *curve = options->ecdhcurve;

	if (!*dhe || is_word(dhe, "auto") || is_word(dhe, "legacy"))
		SSL_CTX_set_dh_auto(ctx, 1);
	else if (!is_word(dhe, "none"))
		return xasprintf("unknown dheparams \"%s\": use auto, legacy or none", dhe);
	if (*curve && !is_word(curve, "auto") && !is_word(curve, "none") &&
	    !SSL_CTX_set1_groups_list(ctx, curve))
		return xasprintf("unknown ecdhcurve \"%s\"", curve);
	return NULL;
}

/* Without this callback, OpenSSL would ask for the passphrase at the terminal. */
/* NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's. */
static int refuse_passphrase(char *place, int size, int writing, void *was_asked)
{
	(void)place, (void)size, (void)writing;
	*(bool *)was_asked = true;
	return -1;
}

static char *load_pair(SSL_CTX *ctx, const struct tls_options *options)
{
	const char *cert = options->cert_file, *key = options->key_file;
	bool is_encrypted = false;
	char *error = NULL;

	if (!*cert && !*key && options->role == TLS_CLIENT)
		return NULL;
	if (!*cert || !*key)
		return xstrdup("both a certificate file and a key file are needed");
	SSL_CTX_set_default_passwd_cb(ctx, refuse_passphrase);
	SSL_CTX_set_default_passwd_cb_userdata(ctx, &is_encrypted);
	/*
	 * The key is loaded before the certificate, so that the last step always finds a mismatch.
	 */
	if (!SSL_CTX_use_PrivateKey_file(ctx, key, SSL_FILETYPE_PEM))
		error = xasprintf("cannot load the key %s: %s", key,
		                  is_encrypted ? "it needs a passphrase" : tls_take_error());
	else if (!SSL_CTX_use_certificate_chain_file(ctx, cert))
		error = xasprintf("cannot load the certificate %s: %s", cert, tls_take_error());
	else if (!SSL_CTX_check_private_key(ctx))
		error = xasprintf("the key %s does not match the certificate %s", key, cert);
	SSL_CTX_set_default_passwd_cb(ctx, NULL);
	SSL_CTX_set_default_passwd_cb_userdata(ctx, NULL);
	return error;
}

static char *load_authorities(SSL_CTX *ctx, const struct tls_options *options)
{
	const char *file = options->ca_file;
	int mode = SSL_VERIFY_PEER;

	if (options->verify == TLS_VERIFY_NONE)
		return NULL;
	if (!*file && options->role == TLS_SERVER)
		return xstrdup("a CA file is needed to verify clients");
	if (!(*file ? SSL_CTX_load_verify_file(ctx, file) : SSL_CTX_set_default_verify_paths(ctx)))
		return xasprintf("cannot load the CA file %s: %s", file, tls_take_error());
	if (options->role == TLS_SERVER) {
		/* A Java client uses this list to pick the certificate that it shows. */
		SSL_CTX_set_client_CA_list(ctx, SSL_load_client_CA_file(file));
		if (options->verify != TLS_VERIFY_IF_SHOWN)
			mode |= SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
	}
	SSL_CTX_set_verify(ctx, mode, NULL);
	return NULL;
}

static int choose_alpn(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_len,
                       const unsigned char *offered, unsigned offered_len, void *arg)
{
	(void)ssl, (void)arg;
	return SSL_select_next_proto((unsigned char **)chosen, chosen_len,
	                             (const unsigned char *)TLS_ALPN, sizeof(TLS_ALPN) - 1, offered,
	                             offered_len) == OPENSSL_NPN_NEGOTIATED
	               ? SSL_TLSEXT_ERR_OK
	               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static char *configure(SSL_CTX *ctx, const struct tls_options *options)
{
	SSL_CTX_set_options(ctx, SSL_OP_NO_TICKET | SSL_OP_NO_COMPRESSION |
	                                 SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
	                                 SSL_OP_CLEANSE_PLAINTEXT);
	SSL_CTX_set_num_tickets(ctx, 0);
	SSL_CTX_set_session_cache_mode(ctx, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_mode(ctx, SSL_MODE_RELEASE_BUFFERS);
	if (options->role == TLS_SERVER)
		SSL_CTX_set_alpn_select_cb(ctx, choose_alpn, NULL);
	else
		SSL_CTX_set_alpn_protos(ctx, (const unsigned char *)TLS_ALPN, sizeof(TLS_ALPN) - 1);

	char *error = set_protocols(ctx, options->protocols);
	if (!error)
		error = set_ciphers(ctx, options);
	if (!error && options->role == TLS_SERVER)
		error = set_key_exchange(ctx, options);
	if (!error)
		error = load_pair(ctx, options);
	return error ? error : load_authorities(ctx, options);
}

SSL_CTX *tls_policy_build(const struct tls_options *options, char **error)
{
	SSL_CTX *ctx = SSL_CTX_new(options->role == TLS_SERVER ? TLS_server_method()
	                                                       : TLS_client_method());
	char *problem = ctx ? configure(ctx, options) : xstrdup(tls_take_error());

	ERR_clear_error();
	if (!problem)
		return ctx;
	*error = problem;
	SSL_CTX_free(ctx);
	return NULL;
}

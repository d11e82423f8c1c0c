#include "net/conn_tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "tls/tls_stream.h"

bool conn_is_tls(const struct conn *conn)
{
	return conn->tls && conn->tls->is_established;
}

static char *describe(SSL *ssl)
{
	const char *version = SSL_get_version(ssl), *cipher = SSL_get_cipher_name(ssl);
	const char *group = OBJ_nid2sn((int)SSL_get_negotiated_group(ssl));
	int exchange = SSL_CIPHER_get_kx_nid(SSL_get_current_cipher(ssl));

	ERR_clear_error();
	if (!group || (exchange != NID_kx_ecdhe && exchange != NID_kx_any))
		return xasprintf("%s/%s", version, cipher);
	return xasprintf("%s/%s/ECDH=%s", version, cipher, group);
}

const char *conn_tls_text(const struct conn *conn)
{
	if (!conn_is_tls(conn))
		return "";
	if (!conn->tls->description)
		conn->tls->description = describe(conn->tls->ssl);
	return conn->tls->description;
}

bool conn_tls_has_alpn(const struct conn *conn)
{
	const unsigned char *name;
	unsigned len = 0;

	if (conn_is_tls(conn))
		SSL_get0_alpn_selected(conn->tls->ssl, &name, &len);
	return len > 0;
}

struct span conn_tls_binding(const struct conn *conn, struct tls_binding *place)
{
	_Static_assert(sizeof(place->data) >= EVP_MAX_MD_SIZE, "any digest fits");
	int hash;
	unsigned len = 0;

	place->len = 0;
	if (!conn_is_tls(conn))
		return span_of("");

	SSL *ssl = conn->tls->ssl;
	X509 *cert = SSL_is_server(ssl) ? SSL_get_certificate(ssl) : SSL_get0_peer_certificate(ssl);
	if (cert && X509_get_signature_info(cert, &hash, NULL, NULL, NULL)) {
		/*
		 * RFC 5929 uses the hash of the certificate's signature, unless that hash is a weak
		 * one.
		 */
		const EVP_MD *digest = hash == NID_md5 || hash == NID_sha1
		                               ? EVP_sha256()
		                               : EVP_get_digestbynid(hash);

		if (digest && X509_digest(cert, digest, (unsigned char *)place->data, &len))
			place->len = len;
	}
	ERR_clear_error();
	return (struct span){ place->data, place->len };
}

/* A name with a NUL in it is refused, since it could pass for a shorter name. */
static char *copy_name(const void *data, long len)
{
	return len > 0 && !memchr(data, 0, (size_t)len) ? xmemdup(data, (size_t)len) : NULL;
}

static char *common_name(const X509_NAME *subject)
{
	int index = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
	unsigned char *text = NULL;

	if (index < 0)
		return NULL;

	int len = ASN1_STRING_to_UTF8(
		&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, index)));
	char *name = copy_name(text, len);
	OPENSSL_free(text);
	return name;
}

static char *distinguished_name(const X509_NAME *subject)
{
	BIO *memory = BIO_new(BIO_s_mem());
	char *text, *name = NULL;

	if (memory && X509_NAME_print_ex(memory, subject, 0, XN_FLAG_RFC2253) > 0) {
		long len = BIO_get_mem_data(memory, &text);

		name = copy_name(text, len);
	}
	BIO_free(memory);
	return name;
}

bool conn_tls_peer_is_verified(const struct conn *conn)
{
	return conn_is_tls(conn) && SSL_get0_peer_certificate(conn->tls->ssl) &&
	       SSL_get_verify_result(conn->tls->ssl) == X509_V_OK;
}

char *conn_tls_peer_name(const struct conn *conn, bool whole_subject)
{
	if (!conn_tls_peer_is_verified(conn))
		return NULL;

	X509 *cert = SSL_get0_peer_certificate(conn->tls->ssl);
	return (whole_subject ? distinguished_name : common_name)(X509_get_subject_name(cert));
}

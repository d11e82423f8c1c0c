/* Two conns that speak TLS to each other: the server on one worker and the client on another. */
#include <openssl/pem.h>
#include <openssl/x509.h>
#include <sys/syscall.h>

#include "../support.h"
#include "net/conn_tls.h"
#include "tls/tls_stream.h"

enum {
	LARGE = 8 << 20
};

static struct end {
	struct conn conn;
	struct tls_context *context;
	const char *host;
	int fd;
	size_t to_send;
	atomic_size_t received;
	atomic_bool is_secured, is_closed, is_garbled;
	struct tls_binding binding;
	char *cause;
} server, client;

static char *folder, *pem;
static atomic_int reads, writes;

ssize_t recv(int fd, void *data, size_t len, int flags)
{
	reads++;
	return syscall(SYS_recvfrom, fd, data, len, flags, NULL, NULL);
}

ssize_t send(int fd, const void *data, size_t len, int flags)
{
	writes++;
	return syscall(SYS_sendto, fd, data, len, flags, NULL, 0);
}

static char byte_at(size_t place)
{
	return (char)(place % 251);
}

static size_t on_input(struct conn *conn, struct span bytes)
{
	struct end *end = CONTAINER_OF(conn, struct end, conn);
	size_t start = end->received;

	for (size_t i = 0; i < bytes.len; i++) {
		if (bytes.data[i] != byte_at(start + i))
			end->is_garbled = true;
	}
	end->received += bytes.len;
	return bytes.len;
}

static void on_secured(struct conn *conn)
{
	struct end *end = CONTAINER_OF(conn, struct end, conn);

	conn_tls_binding(conn, &end->binding);
	end->is_secured = conn_tls_has_alpn(conn) &&
	                  span_starts_with(span_of(conn_tls_text(conn)), "TLSv1.3/TLS_");
}

static void on_close(struct conn *conn, int error)
{
	struct end *end = CONTAINER_OF(conn, struct end, conn);

	end->cause = xstrdup(error ? conn_error_text(conn, error) : "");
	conn_close_after_output(conn);
	end->is_closed = true;
}

static void queue(void *arg)
{
	struct end *end = arg;

	for (size_t i = 0; i < end->to_send; i++)
		buf_append_byte(&end->conn.out, byte_at(i));
	conn_flush_soon(&end->conn);
}

static void open_end(void *arg)
{
	static const struct conn_ops ops = { on_input, .on_secured = on_secured, on_close };
	struct end *end = arg;

	conn_open(&end->conn, end->fd, &ops);
	conn_start_tls(&end->conn, end->context, end->host);
	queue(end);
}

static void close_end(void *end)
{
	conn_close(&((struct end *)end)->conn);
}

static void connect_ends(const char *host)
{
	char *error = NULL;
	int fds[2];

	server.context = tls_context_new(
		&(struct tls_options){ TLS_SERVER, .cert_file = pem, .key_file = pem }, &error);
	client.context = tls_context_new(
		&(struct tls_options){ TLS_CLIENT, TLS_VERIFY_HOST, .ca_file = pem }, &error);
	assert_null(error);
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	server.fd = fds[0];
	client.fd = fds[1];
	client.host = host;
	on_worker(0, open_end, &server);
	on_worker(1, open_end, &client);
}

static int tear_down(void **state)
{
	(void)state;
	on_worker(0, close_end, &server);
	on_worker(1, close_end, &client);
	for (struct end *end = &server; end; end = end == &server ? &client : NULL) {
		tls_context_unref(end->context);
		free(end->cause);
		memset(end, 0, sizeof(*end));
	}
	return 0;
}

static void a_small_message_is_one_write_and_one_read(void **state)
{
	(void)state;
	connect_ends("db.example");
	wait_until(server.is_secured && client.is_secured);
	assert_int_equal(server.binding.len, 32);
	assert_memory_equal(server.binding.data, client.binding.data, 32);

	reads = writes = 0;
	client.to_send = 251;
	for (size_t round = 1; round <= 50; round++) {
		on_worker(1, queue, &client);
		wait_until(server.received == round * 251);
	}
	assert_int_equal(reads, 50);
	assert_int_equal(writes, 50);
	on_worker(0, free, NULL);
	assert_null(server.conn.in.data);
	assert_null(client.conn.tls->wire.data);
}

static void the_wrong_host_is_named_as_the_cause(void **state)
{
	(void)state;
	client.to_send = 10;
	connect_ends("other.example");
	wait_until(server.is_closed && client.is_closed);
	assert_false(client.is_secured);
	assert_int_equal(server.received, 0);
	assert_non_null(strstr(client.cause, "hostname mismatch"));
	assert_non_null(strstr(server.cause, "bad certificate"));
}

static void shut_down(void *end)
{
	conn_shutdown_write(&((struct end *)end)->conn);
}

static void detach(void *end)
{
	conn_detach(&((struct end *)end)->conn);
}

static void attach(void *end)
{
	conn_attach(&((struct end *)end)->conn);
}

static void expect_large_then_end(void)
{
	wait_until(server.is_closed);
	assert_int_equal(server.received, LARGE);
	assert_false(server.is_garbled);
	assert_string_equal(server.cause, "");
}

static void output_survives_moves_and_a_shutdown(void **state)
{
	(void)state;
	client.to_send = LARGE;
	connect_ends("db.example");
	on_worker(1, shut_down, &client);
	for (unsigned move = 0; move < 20; move++) {
		on_worker((move + 1) % 2, detach, &client);
		on_worker(move % 2, attach, &client);
	}
	expect_large_then_end();
}

static void queue_and_leave(void *end)
{
	queue(end);
	conn_close_after_output(&((struct end *)end)->conn);
}

static void output_survives_a_close(void **state)
{
	(void)state;
	connect_ends("db.example");
	wait_until(client.is_secured);
	client.to_send = LARGE;
	on_worker(1, queue_and_leave, &client);
	expect_large_then_end();
}

/* A key and a certificate that is its own authority, in one file. */
static int set_up(void **state)
{
	EVP_PKEY *key = EVP_EC_gen("P-256");
	X509 *cert = X509_new();

	X509_NAME_add_entry_by_txt(X509_get_subject_name(cert), "CN", MBSTRING_ASC,
	                           (const unsigned char *)"db.example", -1, -1, 0);
	X509_set_issuer_name(cert, X509_get_subject_name(cert));
	X509_gmtime_adj(X509_getm_notBefore(cert), -60);
	X509_gmtime_adj(X509_getm_notAfter(cert), 3600);
	X509_set_pubkey(cert, key);
	X509_sign(cert, key, EVP_sha256());
	folder = make_folder();
	pem = xasprintf("%s/both.pem", folder);

	BIO *file = BIO_new_file(pem, "w");
	PEM_write_bio_X509(file, cert);
	PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL);
	BIO_free(file);
	X509_free(cert);
	EVP_PKEY_free(key);
	return start_two_workers(state);
}

static int clean_up(void **state)
{
	free(pem);
	remove_folder(folder);
	return stop_workers(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_small_message_is_one_write_and_one_read, tear_down),
		cmocka_unit_test_teardown(the_wrong_host_is_named_as_the_cause, tear_down),
		cmocka_unit_test_teardown(output_survives_moves_and_a_shutdown, tear_down),
		cmocka_unit_test_teardown(output_survives_a_close, tear_down),
	};

	return cmocka_run_group_tests(tests, set_up, clean_up);
}

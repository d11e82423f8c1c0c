#include "login.h"

#include "../unit.h"
#include "auth/scram.h"

static void append_verifier(struct buf *text, const char *password)
{
	struct scram_params params = { span_of("sixteen byte salt"), 8 };
	struct scram_keys keys;

	assert_true(scram_derive(password, params, &keys));
	buf_printf(text, "SCRAM-SHA-256$%u:", params.iterations);
	base64_encode(text, params.salt);
	buf_append_byte(text, '$');
	base64_encode(text, digest_span(&keys.stored));
	buf_append_byte(text, ':');
	base64_encode(text, digest_span(&keys.server));
}

struct secret *make_secret(enum secret_kind kind, const char *password)
{
	struct buf text = { 0 };
	char hex[MD5_HEX_LEN];

	if (kind == SECRET_SCRAM) {
		append_verifier(&text, password);
	} else if (kind == SECRET_MD5) {
		assert_true(crypto_md5_hex(span_of(password), span_of("alice"), hex));
		buf_printf(&text, "md5%.*s", MD5_HEX_LEN, hex);
	} else {
		buf_append_text(&text, password);
	}

	struct secret *secret = secret_parse(buf_span(&text));
	buf_release(&text);
	assert_int_equal(secret_kind(secret), kind);
	return secret;
}

void login_start(struct login *login, struct client_auth_options options, struct secret *offered,
                 const char *prover_binding)
{
	options.user = options.user ? options.user : "alice";
	options.scram_iterations = options.scram_iterations ? options.scram_iterations : 8;
	*login = (struct login){
		.checker = client_auth_new(&options),
		.prover = backend_auth_new(options.user, offered, span_of(prover_binding)),
	};
	login->checked = client_auth_start(login->checker, &login->to_prover);
}

static void run(struct login *login, struct derivation *derivation)
{
	derivation_run(derivation);
	derivation_unref(derivation);
	login->derivations++;
}

struct buf *login_pending(struct login *login)
{
	if (buf_len(&login->to_prover) && login->proved == AUTH_CONTINUE)
		return &login->to_prover;
	if (buf_len(&login->to_checker) && login->checked == AUTH_CONTINUE)
		return &login->to_checker;
	return NULL;
}

bool login_step(struct login *login)
{
	struct buf *pending = login_pending(login);
	struct message message;

	if (!pending)
		return false;
	assert_int_equal(message_peek(buf_span(pending), &message), FRAME_WHOLE);

	/* An exact copy lets AddressSanitizer see a read past the end. */
	char *copy = memcpy(xmalloc(message.size), message.bytes.data, message.size);
	message.bytes.data = copy;
	buf_consume(pending, message.size);
	if (pending == &login->to_prover)
		login->proved = backend_auth_receive(login->prover, &message, &login->to_checker);
	else
		login->checked = client_auth_receive(login->checker, &message, &login->to_prover);
	free(copy);

	if (login->proved == AUTH_DERIVE) {
		run(login, backend_auth_derivation(login->prover));
		login->proved = backend_auth_resume(login->prover, &login->to_checker);
	}
	if (login->checked == AUTH_DERIVE) {
		run(login, client_auth_derivation(login->checker));
		login->checked = client_auth_resume(login->checker, &login->to_prover);
	}
	return true;
}

bool login_finish(struct login *login)
{
	while (login_step(login))
		continue;
	return login->checked == AUTH_OK && login->proved == AUTH_OK;
}

void login_end(struct login *login)
{
	client_auth_free(login->checker);
	backend_auth_free(login->prover);
	buf_release(&login->to_checker);
	buf_release(&login->to_prover);
}

#include "auth/backend_auth.h"

#include "auth/request.h"
#include "auth/scram_client.h"
#include "auth/secret_keys.h"
#include "wire/error.h"

enum stage {
	AWAIT_NOTHING,
	AWAIT_REQUEST,
	AWAIT_SCRAM_CHALLENGE,
	AWAIT_SCRAM_SIGNATURE,
	AWAIT_OK,
};

struct backend_auth {
	enum stage stage;
	char *user;
	struct secret *secret;
	struct scram_client scram;
	struct scram_keys keys;
	struct derivation *derivation;
	struct auth_failure failure;
	char *failure_text;
};

struct backend_auth *backend_auth_new(const char *user, struct secret *secret, struct span binding)
{
	struct backend_auth *auth = xcalloc(1, sizeof(*auth));

	auth->stage = AWAIT_REQUEST;
	auth->user = xstrdup(user);
	if (secret && secret_text(secret).len > 0)
		auth->secret = secret_ref(secret);
	buf_append_span(&auth->scram.binding, binding);
	return auth;
}

void backend_auth_free(struct backend_auth *auth)
{
	if (!auth)
		return;
	derivation_unref(auth->derivation);
	secret_unref(auth->secret);
	scram_client_release(&auth->scram);
	free(auth->failure_text);
	free(auth->user);
	explicit_bzero(auth, sizeof(*auth));
	free(auth);
}

static enum auth_verdict expect(struct backend_auth *auth, enum stage stage)
{
	auth->stage = stage;
	return AUTH_CONTINUE;
}

/* Takes over `text`. */
static enum auth_verdict fail(struct backend_auth *auth, const char *sqlstate, char *text)
{
	free(auth->failure_text);
	auth->failure_text = text;
	auth->failure = (struct auth_failure){ sqlstate, text, text };
	return AUTH_FAILED;
}

static enum auth_verdict violation(struct backend_auth *auth, const char *problem)
{
	return fail(auth, SQLSTATE_PROTOCOL_VIOLATION, xstrdup(problem));
}

static enum auth_verdict cannot_serve(struct backend_auth *auth, const char *method,
                                      const char *reason)
{
	return fail(auth, SQLSTATE_INVALID_AUTHORIZATION,
	            xasprintf("the server asks for %s authentication of user \"%s\", but %s",
	                      method, auth->user, reason));
}

/* Returns why the secret cannot be used, or NULL if it is a password or of the `usable` kind. */
static const char *why_unusable(const struct secret *secret, enum secret_kind usable)
{
	if (!secret)
		return "the pooler has no password for that user";
	if (secret_kind(secret) == SECRET_PLAIN || secret_kind(secret) == usable)
		return NULL;
	if (secret_kind(secret) == SECRET_MD5)
		return "the pooler has only an md5 hash: give it the plain password";
	return "the pooler has only a SCRAM verifier: give it the plain password";
}

static enum auth_verdict send_password(struct backend_auth *auth, struct buf *out)
{
	const char *reason = why_unusable(auth->secret, SECRET_PLAIN);

	if (reason)
		return cannot_serve(auth, "plain password", reason);
	write_text_message(out, MSG_PASSWORD, secret_text(auth->secret));
	return expect(auth, AWAIT_OK);
}

static enum auth_verdict send_md5(struct backend_auth *auth, struct span salt, struct buf *out)
{
	const char *reason = why_unusable(auth->secret, SECRET_MD5);
	struct md5_response response;

	if (reason)
		return cannot_serve(auth, "md5", reason);
	if (!secret_md5_response(auth->secret, auth->user, salt, &response))
		return cannot_serve(auth, "md5", "OpenSSL does not allow MD5");
	write_text_message(out, MSG_PASSWORD, span_of(response.text));
	return expect(auth, AWAIT_OK);
}

static enum auth_verdict begin_scram(struct backend_auth *auth, struct span offer, struct buf *out)
{
	const char *problem = scram_client_read_offer(&auth->scram, offer);
	const char *reason = why_unusable(auth->secret, SECRET_SCRAM);

	if (problem)
		return violation(auth, problem);
	if (reason)
		return cannot_serve(auth, "SCRAM", reason);
	if (secret_awaits_client(auth->secret))
		return cannot_serve(
			auth, "SCRAM",
			"the pooler has only a SCRAM verifier, which serves once a client has logged in with its password");
	scram_client_begin(&auth->scram, out);
	return expect(auth, AWAIT_SCRAM_CHALLENGE);
}

static enum auth_verdict on_request(struct backend_auth *auth, uint32_t request, struct span data,
                                    struct buf *out)
{
	switch (request) {
	case REQUEST_PASSWORD:
		if (data.len == 0)
			return send_password(auth, out);
		break;
	case REQUEST_MD5:
		if (data.len == MD5_SALT_LEN)
			return send_md5(auth, data, out);
		break;
	case REQUEST_SASL:
		return begin_scram(auth, data, out);
	case REQUEST_GSS:
	case REQUEST_SSPI:
		return cannot_serve(auth, "GSSAPI or SSPI", "the pooler does not support it");
	case REQUEST_OK:
	case REQUEST_SASL_CONTINUE:
	case REQUEST_SASL_FINAL:
		break;
	default:
		return fail(auth, SQLSTATE_INVALID_AUTHORIZATION,
		            xasprintf("the server asks for unsupported authentication method %u",
		                      request));
	}
	return violation(auth, "the server sent a malformed authentication request");
}

static enum auth_verdict prove(struct backend_auth *auth, const struct scram_keys *keys,
                               struct buf *out)
{
	scram_client_prove(&auth->scram, keys, out);
	return expect(auth, AWAIT_SCRAM_SIGNATURE);
}

static enum auth_verdict on_challenge(struct backend_auth *auth, struct span text, struct buf *out)
{
	const char *problem = scram_client_read_challenge(&auth->scram, text);
	struct scram_params params = scram_client_params(&auth->scram);

	if (problem)
		return violation(auth, problem);
	if (secret_find_keys(auth->secret, params, &auth->keys))
		return prove(auth, &auth->keys, out);
	if (secret_kind(auth->secret) == SECRET_SCRAM)
		return cannot_serve(
			auth, "SCRAM",
			"the pooler's verifier differs from the server's in salt or iterations: copy it from pg_authid");
	if (params.iterations > SCRAM_MAX_ITERATIONS)
		return fail(
			auth, SQLSTATE_PROGRAM_LIMIT,
			xasprintf("the server asks for %u SCRAM iterations, and the limit is %d",
		                  params.iterations, SCRAM_MAX_ITERATIONS));
	auth->derivation = derivation_new(auth->secret, params);
	return AUTH_DERIVE;
}

static enum auth_verdict on_signature(struct backend_auth *auth, struct span text)
{
	const char *problem = scram_client_read_signature(&auth->scram, text);

	return problem ? violation(auth, problem) : expect(auth, AWAIT_OK);
}

enum auth_verdict backend_auth_receive(struct backend_auth *auth, const struct message *message,
                                       struct buf *out)
{
	struct reader body = message_body(message);
	uint32_t request = read_u32(&body);
	struct span data = read_rest(&body);
	enum stage stage = auth->stage;

	/* Only a step that succeeds sets the next stage, so a failure ends the exchange. */
	auth->stage = AWAIT_NOTHING;
	if (message->type != MSG_AUTHENTICATION)
		return violation(auth, "expected an authentication request from the server");
	if (message->size > AUTH_MESSAGE_MAX || !message_is_whole(message) || body.failed)
		return violation(auth,
		                 "the server sent an authentication request of invalid length");

	if (request == REQUEST_OK && data.len == 0 && (stage == AWAIT_REQUEST || stage == AWAIT_OK))
		return AUTH_OK;
	if (stage == AWAIT_REQUEST)
		return on_request(auth, request, data, out);
	if (stage == AWAIT_SCRAM_CHALLENGE && request == REQUEST_SASL_CONTINUE)
		return on_challenge(auth, data, out);
	if (stage == AWAIT_SCRAM_SIGNATURE && request == REQUEST_SASL_FINAL)
		return on_signature(auth, data);
	if (stage == AWAIT_SCRAM_CHALLENGE || stage == AWAIT_SCRAM_SIGNATURE)
		return violation(auth,
		                 "the server left SCRAM before proving that it knows the password");
	return violation(auth, "the server sent an authentication request out of turn");
}

struct derivation *backend_auth_derivation(struct backend_auth *auth)
{
	return derivation_ref(auth->derivation);
}

enum auth_verdict backend_auth_resume(struct backend_auth *auth, struct buf *out)
{
	const struct scram_keys *keys = derivation_keys(auth->derivation);

	if (!keys)
		return cannot_serve(auth, "SCRAM", "the keys could not be derived");
	return prove(auth, keys, out);
}

const struct auth_failure *backend_auth_failure(const struct backend_auth *auth)
{
	return &auth->failure;
}

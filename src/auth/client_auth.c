#include "auth/client_auth.h"

#include "auth/request.h"
#include "auth/scram_server.h"
#include "auth/secret_keys.h"
#include "wire/error.h"

enum {
	/*
	 * PostgreSQL's salts have this length, so a made-up salt looks like that of a real
	 * verifier.
	 */
	NAME_SALT_LEN = 16
};

enum stage {
	AWAIT_NOTHING,
	AWAIT_PASSWORD,
	AWAIT_MD5,
	AWAIT_MECHANISM,
	AWAIT_SCRAM_FIRST,
	AWAIT_SCRAM_FINAL,
};

struct client_auth {
	enum client_auth_method method;
	enum stage stage;
	char *user;
	struct secret *secret; /* NULL when no password can be right */
	const char *wrong;     /* the cause to log if the check fails */
	bool acts_as_verifier;

	char md5_salt[MD5_SALT_LEN];
	struct digest name_salt;
	struct scram_params params;
	struct scram_server scram;
	struct scram_keys keys;
	struct secret *offered; /* a password that waits to be checked against a verifier */
	struct derivation *derivation;

	struct auth_failure failure;
	char *refusal;
};

static const char *why_unusable(const struct secret *secret, enum client_auth_method method)
{
	if (!secret)
		return "no such user";
	if (secret_text(secret).len == 0)
		return "the user has no password";
	if (method == CLIENT_AUTH_SCRAM && secret_kind(secret) == SECRET_MD5)
		return "the user's secret is an md5 hash, which cannot serve SCRAM";
	if (method == CLIENT_AUTH_PASSWORD && secret_kind(secret) == SECRET_SCRAM &&
	    secret_scram_params(secret).iterations > SCRAM_MAX_ITERATIONS)
		return "the user's SCRAM verifier has too many iterations to check a plain password";
	return NULL;
}

static bool has_verifier(const struct client_auth *auth)
{
	return auth->secret && secret_kind(auth->secret) == SECRET_SCRAM;
}

/* A salt is made up for every user, so that timing does not reveal who has a real one. */
static void choose_params(struct client_auth *auth, unsigned iterations)
{
	crypto_fingerprint("salt", span_of(auth->user), &auth->name_salt);
	auth->params.salt = span_head(digest_span(&auth->name_salt), NAME_SALT_LEN);
	auth->params.iterations = iterations ? iterations : SCRAM_DEFAULT_ITERATIONS;
	if (has_verifier(auth))
		auth->params = secret_scram_params(auth->secret);
}

struct client_auth *client_auth_new(const struct client_auth_options *options)
{
	struct client_auth *auth = xcalloc(1, sizeof(*auth));
	const char *unusable = why_unusable(options->secret, options->method);

	auth->user = xstrdup(options->user);
	auth->secret = unusable ? NULL : secret_ref(options->secret);
	auth->wrong = unusable ? unusable : "wrong password";
	auth->acts_as_verifier =
		unusable ? options->usual_kind == SECRET_SCRAM : has_verifier(auth);
	auth->method = options->method;
	if (auth->method == CLIENT_AUTH_MD5 && auth->acts_as_verifier)
		auth->method = CLIENT_AUTH_SCRAM;
	if (auth->method == CLIENT_AUTH_SCRAM || auth->method == CLIENT_AUTH_PASSWORD)
		choose_params(auth, options->scram_iterations);
	buf_append_span(&auth->scram.binding, options->binding);
	return auth;
}

void client_auth_free(struct client_auth *auth)
{
	if (!auth)
		return;
	derivation_unref(auth->derivation);
	secret_unref(auth->offered);
	secret_unref(auth->secret);
	scram_server_release(&auth->scram);
	free(auth->refusal);
	free(auth->user);
	explicit_bzero(auth, sizeof(*auth));
	free(auth);
}

static enum auth_verdict expect(struct client_auth *auth, enum stage stage)
{
	auth->stage = stage;
	return AUTH_CONTINUE;
}

static enum auth_verdict admit(struct buf *out)
{
	write_auth_request(out, REQUEST_OK, span_of(""));
	return AUTH_OK;
}

static enum auth_verdict refuse(struct client_auth *auth, const char *cause)
{
	if (!auth->refusal)
		auth->refusal =
			xasprintf("password authentication failed for user \"%s\"", auth->user);
	auth->failure = (struct auth_failure){ SQLSTATE_INVALID_PASSWORD, auth->refusal, cause };
	return AUTH_FAILED;
}

static enum auth_verdict violation(struct client_auth *auth, const char *problem)
{
	auth->failure = (struct auth_failure){ SQLSTATE_PROTOCOL_VIOLATION, problem, problem };
	return AUTH_FAILED;
}

static enum auth_verdict derive(struct client_auth *auth, struct secret *password)
{
	auth->derivation = derivation_new(password, auth->params);
	return AUTH_DERIVE;
}

enum auth_verdict client_auth_start(struct client_auth *auth, struct buf *out)
{
	switch (auth->method) {
	case CLIENT_AUTH_TRUST:
		return admit(out);
	case CLIENT_AUTH_PASSWORD:
		write_auth_request(out, REQUEST_PASSWORD, span_of(""));
		return expect(auth, AWAIT_PASSWORD);
	case CLIENT_AUTH_MD5:
		crypto_random(auth->md5_salt, MD5_SALT_LEN);
		write_auth_request(out, REQUEST_MD5, (struct span){ auth->md5_salt, MD5_SALT_LEN });
		return expect(auth, AWAIT_MD5);
	case CLIENT_AUTH_SCRAM:
		break;
	}
	scram_server_offer(&auth->scram, out);
	return expect(auth, AWAIT_MECHANISM);
}

static enum auth_verdict check_password(struct client_auth *auth, struct span password,
                                        struct buf *out)
{
	if (password.len == 0)
		return refuse(auth, "the client sent an empty password");
	if (auth->secret && secret_matches_password(auth->secret, auth->user, password))
		return admit(out);
	if (!auth->acts_as_verifier)
		return refuse(auth, auth->wrong);
	auth->offered = secret_from_password(password);
	return derive(auth, auth->offered);
}

static enum auth_verdict check_derived_password(struct client_auth *auth,
                                                const struct scram_keys *derived, struct buf *out)
{
	if (!auth->secret || !secret_find_keys(auth->secret, auth->params, &auth->keys) ||
	    !crypto_equals(digest_span(&derived->stored), digest_span(&auth->keys.stored)))
		return refuse(auth, auth->wrong);
	secret_learn_client_key(auth->secret, &derived->client);
	secret_learn_password(auth->secret, secret_text(auth->offered));
	return admit(out);
}

static enum auth_verdict check_md5(struct client_auth *auth, struct span response, struct buf *out)
{
	struct span salt = { auth->md5_salt, MD5_SALT_LEN };
	struct md5_response expected;

	if (!auth->secret)
		return refuse(auth, auth->wrong);
	if (!secret_md5_response(auth->secret, auth->user, salt, &expected))
		return refuse(auth, "OpenSSL does not allow MD5");
	if (!crypto_equals(response, span_of(expected.text)))
		return refuse(auth, auth->wrong);
	return admit(out);
}

static enum auth_verdict on_scram_first(struct client_auth *auth, struct span text, struct buf *out)
{
	const char *problem = scram_server_read_first(&auth->scram, text);

	if (problem)
		return violation(auth, problem);
	scram_server_challenge(&auth->scram, auth->params, out);
	return expect(auth, AWAIT_SCRAM_FINAL);
}

static enum auth_verdict on_mechanism(struct client_auth *auth, struct reader body, struct buf *out)
{
	struct span mechanism = read_string(&body);
	struct span first = read_value(&body);

	if (!reader_done(&body))
		return violation(auth, "malformed SASLInitialResponse message");

	const char *problem = scram_server_read_mechanism(&auth->scram, mechanism);
	if (problem)
		return violation(auth, problem);
	if (first.data)
		return on_scram_first(auth, first, out);
	/* SASL lets a client wait for an empty challenge before it speaks. */
	write_auth_request(out, REQUEST_SASL_CONTINUE, span_of(""));
	return expect(auth, AWAIT_SCRAM_FIRST);
}

static enum auth_verdict check_proof(struct client_auth *auth, struct buf *out)
{
	/* The proof is checked first, so that an unknown user costs as much work as a known one. */
	if (!scram_server_check(&auth->scram, &auth->keys) || !auth->secret)
		return refuse(auth, auth->wrong);
	if (has_verifier(auth))
		secret_learn_client_key(auth->secret, &auth->keys.client);
	scram_server_sign(&auth->scram, &auth->keys, out);
	return admit(out);
}

static enum auth_verdict on_scram_final(struct client_auth *auth, struct span text, struct buf *out)
{
	const char *problem = scram_server_read_final(&auth->scram, text);

	if (problem)
		return violation(auth, problem);
	if (auth->secret && !secret_find_keys(auth->secret, auth->params, &auth->keys))
		return derive(auth, auth->secret);
	return check_proof(auth, out);
}

enum auth_verdict client_auth_receive(struct client_auth *auth, const struct message *message,
                                      struct buf *out)
{
	struct reader body = message_body(message);
	enum stage stage = auth->stage;

	/* Only a step that succeeds sets the next stage, so a client gets one try. */
	auth->stage = AWAIT_NOTHING;
	if (stage == AWAIT_NOTHING)
		return violation(auth, "unexpected message during login");
	if (message->type != MSG_PASSWORD)
		return violation(auth, "expected a password message");
	if (message->size > AUTH_MESSAGE_MAX || !message_is_whole(message))
		return violation(auth, "invalid length of password message");
	if (stage == AWAIT_MECHANISM)
		return on_mechanism(auth, body, out);
	if (stage == AWAIT_SCRAM_FIRST)
		return on_scram_first(auth, read_rest(&body), out);
	if (stage == AWAIT_SCRAM_FINAL)
		return on_scram_final(auth, read_rest(&body), out);

	struct span text = read_string(&body);
	if (!reader_done(&body))
		return violation(auth, "malformed password message");
	return stage == AWAIT_MD5 ? check_md5(auth, text, out) : check_password(auth, text, out);
}

struct derivation *client_auth_derivation(struct client_auth *auth)
{
	return derivation_ref(auth->derivation);
}

enum auth_verdict client_auth_resume(struct client_auth *auth, struct buf *out)
{
	const struct scram_keys *derived = derivation_keys(auth->derivation);

	if (!derived)
		return refuse(auth, "the SCRAM keys could not be derived");
	if (auth->offered)
		return check_derived_password(auth, derived, out);
	auth->keys = *derived;
	return check_proof(auth, out);
}

const struct auth_failure *client_auth_failure(const struct client_auth *auth)
{
	return &auth->failure;
}

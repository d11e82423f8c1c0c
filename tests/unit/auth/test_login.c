/* Who gets in, by method and kind of secret. */
#include <pthread.h>

#include "../unit.h"
#include "login.h"

enum outcome {
	ADMITTED,
	REFUSED,     /* as a wrong password */
	CANNOT_PROVE /* the prover gave up */
};

static enum outcome attempt(enum client_auth_method method, struct secret *stored,
                            struct secret *offered, unsigned *derivations)
{
	struct login login;
	enum outcome outcome = ADMITTED;

	login_start(&login, (struct client_auth_options){ .method = method, .secret = stored },
	            offered, "");
	if (!login_finish(&login))
		outcome = login.proved == AUTH_FAILED ? CANNOT_PROVE : REFUSED;
	if (outcome == REFUSED) {
		const struct auth_failure *failure = client_auth_failure(login.checker);

		assert_string_equal(failure->sqlstate, "28P01");
		assert_string_equal(failure->message,
		                    "password authentication failed for user \"alice\"");
	}
	if (derivations)
		*derivations = login.derivations;
	login_end(&login);
	return outcome;
}

static enum outcome attempt_with(enum client_auth_method method, enum secret_kind stored_kind,
                                 enum secret_kind offered_kind, const char *password)
{
	struct secret *stored = make_secret(stored_kind, "right");
	struct secret *offered = make_secret(offered_kind, password);
	enum outcome outcome = attempt(method, stored, offered, NULL);

	secret_unref(stored);
	secret_unref(offered);
	return outcome;
}

static void each_method_serves_its_kinds(void **state)
{
	/* By method, stored kind and offered kind. */
	static const enum outcome expected[][3][3] = {
		[CLIENT_AUTH_PASSWORD] = { { ADMITTED, CANNOT_PROVE, CANNOT_PROVE },
		                           { ADMITTED, CANNOT_PROVE, CANNOT_PROVE },
		                           { ADMITTED, CANNOT_PROVE, CANNOT_PROVE } },
		[CLIENT_AUTH_MD5] = { { ADMITTED, ADMITTED, CANNOT_PROVE },
		                      { ADMITTED, ADMITTED, CANNOT_PROVE },
		                      { ADMITTED, CANNOT_PROVE, CANNOT_PROVE } },
		[CLIENT_AUTH_SCRAM] = { { ADMITTED, CANNOT_PROVE, CANNOT_PROVE },
		                        { REFUSED, CANNOT_PROVE, CANNOT_PROVE },
		                        { ADMITTED, CANNOT_PROVE, CANNOT_PROVE } },
	};

	(void)state;
	assert_int_equal(attempt(CLIENT_AUTH_TRUST, NULL, NULL, NULL), ADMITTED);
	for (int method = CLIENT_AUTH_PASSWORD; method <= CLIENT_AUTH_SCRAM; method++) {
		for (int stored = 0; stored < 3; stored++) {
			for (int offered = 0; offered < 3; offered++) {
				enum outcome right = expected[method][stored][offered];

				assert_int_equal(attempt_with(method, stored, offered, "right"),
				                 right);
				assert_int_equal(attempt_with(method, stored, offered, "wrong"),
				                 right == ADMITTED ? REFUSED : right);
			}
		}
	}
}

static void a_user_without_a_password_is_refused(void **state)
{
	struct secret *empty = secret_from_password(span_of(""));
	struct secret *offered = make_secret(SECRET_PLAIN, "right");
	struct secret *hash_of_empty = make_secret(SECRET_MD5, "");

	(void)state;
	for (int method = CLIENT_AUTH_PASSWORD; method <= CLIENT_AUTH_SCRAM; method++) {
		assert_int_equal(attempt(method, NULL, offered, NULL), REFUSED);
		assert_int_equal(attempt(method, empty, offered, NULL), REFUSED);
		assert_int_equal(attempt(method, offered, NULL, NULL), CANNOT_PROVE);
	}
	assert_int_equal(attempt(CLIENT_AUTH_MD5, empty, hash_of_empty, NULL), REFUSED);
	secret_unref(empty);
	secret_unref(offered);
	secret_unref(hash_of_empty);
}

static void a_hash_is_not_a_plain_password(void **state)
{
	struct span text = span_of("md50123456789abcdef0123456789abcdef");
	struct secret *stored = secret_parse(text), *offered = secret_from_password(text);

	(void)state;
	assert_int_equal(attempt(CLIENT_AUTH_PASSWORD, stored, offered, NULL), REFUSED);
	secret_unref(stored);
	secret_unref(offered);
}

/* The salt and the iterations that an unknown user is shown. */
static char *challenge_for(const char *user)
{
	struct secret *offered = make_secret(SECRET_PLAIN, "right");
	struct client_auth_options options = { .method = CLIENT_AUTH_MD5,
		                               .user = user,
		                               .usual_kind = SECRET_SCRAM };
	struct login login;

	login_start(&login, options, offered, "");
	assert_true(login_step(&login) && login_step(&login));

	char *params = xstrdup(strstr(buf_string(&login.to_prover) + 9, ",s="));
	login_end(&login);
	secret_unref(offered);
	return params;
}

static void an_unknown_user_has_a_stable_salt(void **state)
{
	char *first = challenge_for("nobody"), *again = challenge_for("nobody");
	char *other = challenge_for("no one");

	(void)state;
	assert_string_equal(first, again);
	assert_string_not_equal(first, other);
	free(first);
	free(again);
	free(other);
}

static void keys_are_derived_once(void **state)
{
	struct secret *stored = make_secret(SECRET_PLAIN, "right");
	struct secret *verifier = make_secret(SECRET_SCRAM, "right");
	struct secret *offered = make_secret(SECRET_PLAIN, "right");
	struct secret *wrong = make_secret(SECRET_PLAIN, "wrong");
	unsigned derivations;

	(void)state;
	for (unsigned first = 2; first-- > 0;) {
		assert_int_equal(attempt(CLIENT_AUTH_SCRAM, stored, offered, &derivations),
		                 ADMITTED);
		assert_int_equal(derivations, 2 * first);
		assert_int_equal(attempt(CLIENT_AUTH_SCRAM, verifier, offered, &derivations),
		                 ADMITTED);
		assert_int_equal(derivations, first);
		assert_int_equal(attempt(CLIENT_AUTH_PASSWORD, verifier, offered, &derivations),
		                 ADMITTED);
		assert_int_equal(derivations, first);
		assert_int_equal(attempt(CLIENT_AUTH_PASSWORD, verifier, wrong, NULL), REFUSED);
	}
	secret_unref(stored);
	secret_unref(verifier);
	secret_unref(offered);
	secret_unref(wrong);
}

static void a_verifier_passes_through_after_a_login(void **state)
{
	struct secret *right = make_secret(SECRET_PLAIN, "right");
	struct secret *wrong = make_secret(SECRET_PLAIN, "wrong");
	struct secret *servers = make_secret(SECRET_SCRAM, "right");
	struct login login;

	(void)state;
	for (int method = CLIENT_AUTH_PASSWORD; method <= CLIENT_AUTH_SCRAM; method++) {
		struct secret *poolers = make_secret(SECRET_SCRAM, "right");

		assert_int_equal(attempt(method, poolers, wrong, NULL), REFUSED);
		assert_true(secret_awaits_client(poolers));
		assert_int_equal(attempt(method, poolers, right, NULL), ADMITTED);
		assert_int_equal(attempt(method, poolers, wrong, NULL), REFUSED);
		assert_int_equal(attempt(CLIENT_AUTH_SCRAM, servers, poolers, NULL), ADMITTED);

		login_start(&login,
		            (struct client_auth_options){ .method = CLIENT_AUTH_SCRAM,
		                                          .secret = right },
		            poolers, "");
		assert_false(login_finish(&login));
		assert_non_null(strstr(backend_auth_failure(login.prover)->message, "salt"));
		login_end(&login);
		secret_unref(poolers);
	}
	secret_unref(right);
	secret_unref(wrong);
	secret_unref(servers);
}

static void channel_binding_must_agree(void **state)
{
	static const struct {
		const char *checker, *prover;
		bool admitted;
	} cases[] = {
		{ "cert", "cert", true },
		{ "cert", "", true },
		{ "", "cert", true },
		{ "cert", "other", false },
	};
	struct secret *secret = make_secret(SECRET_PLAIN, "right");
	struct client_auth_options options = { .method = CLIENT_AUTH_SCRAM, .secret = secret };
	struct login login;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		options.binding = span_of(cases[i].checker);
		login_start(&login, options, secret, cases[i].prover);
		assert_int_equal(login_finish(&login), cases[i].admitted);
		login_end(&login);
	}
	secret_unref(secret);
}

static void *run_and_unref(void *derivation)
{
	derivation_run(derivation);
	derivation_unref(derivation);
	return NULL;
}

static void a_derivation_outlives_its_exchange(void **state)
{
	struct secret *offered = make_secret(SECRET_PLAIN, "right");
	struct client_auth_options options = { .method = CLIENT_AUTH_PASSWORD,
		                               .usual_kind = SECRET_SCRAM,
		                               .scram_iterations = 4096 };
	struct login login;
	struct message message;
	pthread_t thread;

	(void)state;
	login_start(&login, options, offered, "");
	assert_true(login_step(&login));
	message_peek(buf_span(&login.to_checker), &message);
	assert_int_equal(client_auth_receive(login.checker, &message, &login.to_prover),
	                 AUTH_DERIVE);
	assert_int_equal(
		pthread_create(&thread, NULL, run_and_unref, client_auth_derivation(login.checker)),
		0);
	login_end(&login);
	secret_unref(offered);
	assert_int_equal(pthread_join(thread, NULL), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_method_serves_its_kinds),
		cmocka_unit_test(a_user_without_a_password_is_refused),
		cmocka_unit_test(a_hash_is_not_a_plain_password),
		cmocka_unit_test(an_unknown_user_has_a_stable_salt),
		cmocka_unit_test(keys_are_derived_once),
		cmocka_unit_test(a_verifier_passes_through_after_a_login),
		cmocka_unit_test(channel_binding_must_agree),
		cmocka_unit_test(a_derivation_outlives_its_exchange),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SCRAM's arithmetic and md5's, their encodings and the forms of a secret. */
#include "../unit.h"
#include "auth/saslprep.h"
#include "auth/secret_keys.h"

#define NONCE "rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0"
#define SALT "W22ZaJ0SNY7soEsUEjb6gQ=="
#define PROOF "dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="
#define SIGNATURE "6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="

static void assert_digest_is(const struct digest *digest, const char *encoded)
{
	struct buf text = { 0 };

	base64_encode(&text, digest_span(digest));
	assert_string_equal(buf_string(&text), encoded);
	buf_release(&text);
}

static void the_example_of_rfc_7677_holds(void **state)
{
	struct span transcript = span_of("n=user,r=rOprNGfwEbeRWgbNEkqO,r=" NONCE ",s=" SALT
	                                 ",i=4096,c=biws,r=" NONCE);
	struct buf salt = { 0 };
	struct scram_keys keys;
	struct digest proof, signature;

	(void)state;
	assert_true(base64_decode(&salt, span_of(SALT)));
	assert_true(scram_derive("pencil", (struct scram_params){ buf_span(&salt), 4096 }, &keys));
	scram_prove(&keys, transcript, &proof);
	scram_sign(&keys, transcript, &signature);
	assert_digest_is(&proof, PROOF);
	assert_digest_is(&signature, SIGNATURE);

	struct scram_keys verifier = { .stored = keys.stored };
	assert_true(scram_check_proof(&verifier, transcript, &proof));
	assert_memory_equal(&verifier.client, &keys.client, DIGEST_LEN);
	assert_false(scram_check_proof(&verifier, transcript, &signature));
	buf_release(&salt);
}

static void an_md5_response_hashes_password_user_and_salt(void **state)
{
	struct secret *secret = secret_from_password(span_of("pencil"));
	struct md5_response response;

	(void)state;
	assert_true(secret_md5_response(secret, "alice", span_of("salt"), &response));
	assert_string_equal(response.text, "md5b49de27f011469d6386d334319e95a6a");
	secret_unref(secret);
}

static void base64_is_strict(void **state)
{
	static const char *const bad[] = { "",     "A",    "AAA",   "A===",     "====",
		                           "AA=A", " AAA", "AAA\n", "AA==AAAA", "AA-_" };
	struct buf out = { 0 };

	(void)state;
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		assert_false(base64_decode(&out, span_of(bad[i])));
	assert_true(base64_decode(&out, span_of("YQ==")));
	assert_true(base64_decode(&out, span_of("YmM=")));
	assert_true(base64_decode(&out, span_of("ZGVm")));
	assert_string_equal(buf_string(&out), "abcdef");
	buf_release(&out);
}

static void the_form_tells_the_kind(void **state)
{
	static const struct {
		const char *text;
		enum secret_kind kind;
		bool doubtful;
	} cases[] = {
		{ "md50123456789abcdef0123456789abcdef", SECRET_MD5, false },
		{ "md50123456789ABCDEF0123456789abcdef", SECRET_PLAIN, false },
		{ "md50123456789abcdef0123456789abcdef0", SECRET_PLAIN, false },
		{ "md5", SECRET_PLAIN, false },
		{ "SCRAM-SHA-256$4096:" SALT "$" PROOF ":" SIGNATURE, SECRET_SCRAM, false },
		{ "SCRAM-SHA-256$0:" SALT "$" PROOF ":" SIGNATURE, SECRET_PLAIN, true },
		{ "SCRAM-SHA-256$4294967297:" SALT "$" PROOF ":" SIGNATURE, SECRET_PLAIN, true },
		{ "SCRAM-SHA-256$4096:" SALT "$" PROOF ":" SALT, SECRET_PLAIN, true },
		{ "SCRAM-SHA-256$4096:" SALT "$" PROOF, SECRET_PLAIN, true },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct secret *secret = secret_parse(span_of(cases[i].text));

		assert_int_equal(secret_kind(secret), cases[i].kind);
		assert_int_equal(secret_warning(secret) != NULL, cases[i].doubtful);
		secret_unref(secret);
	}
}

static void passwords_are_prepared_as_postgresql_does(void **state)
{
	static const char *const cases[][2] = {
		{ "I\u00adX", "IX" },         { "\u2168", "IX" },
		{ "a\u00a0b", "a b" },        { "a\u200bb", "a b" },
		{ "e\u0301", "\u00e9" },      { "\u00ad", NULL }, /* nothing is left */
		{ "\u2168\a", NULL },                             /* a control character */
		{ "\u2168\U0001f600", NULL },                     /* unassigned in Unicode 3.2 */
		{ "\u0627\u2168", NULL },                         /* mixed directions */
		{ "e\u0341", NULL }, /* prohibited only until it is normalized */
		{ "caf\xe9", NULL }, /* not UTF-8 */
	};
	struct secret *secret = secret_from_password(span_of("\u2168"));

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		char *prepared = saslprep(cases[i][0]);

		if (saslprep_available && cases[i][1])
			assert_string_equal(prepared ? prepared : "(as it is)", cases[i][1]);
		else
			assert_null(prepared);
		free_secret(prepared);
	}
	assert_int_equal(secret_warning(secret) == NULL, saslprep_available);
	secret_unref(secret);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_example_of_rfc_7677_holds),
		cmocka_unit_test(an_md5_response_hashes_password_user_and_salt),
		cmocka_unit_test(base64_is_strict),
		cmocka_unit_test(the_form_tells_the_kind),
		cmocka_unit_test(passwords_are_prepared_as_postgresql_does),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Malformed, truncated and out-of-turn login messages. */
#include "../unit.h"
#include "auth/request.h"
#include "login.h"

/* The messages of a SCRAM login, in order. */
enum {
	OFFER,
	FIRST,
	CHALLENGE,
	PROOF,
	SIGNATURE
};

static struct secret *secret;

/* Runs a login up to its message number `step`. Gives that message's buffer, or NULL. */
static struct buf *advance(struct login *login, enum client_auth_method method, const char *binding,
                           int step)
{
	struct client_auth_options options = { .method = method,
		                               .secret = secret,
		                               .binding = span_of(binding) };

	login_start(login, options, secret, binding);
	while (step-- > 0)
		login_step(login);
	return login_pending(login);
}

enum damage {
	CUT,
	FLIP,
	ZERO,
	EXTEND
};

/* Damages the body of the first message at `at`. False if it is too short for that. */
static bool damage(struct buf *pending, enum damage how, size_t at)
{
	struct buf original = *pending;
	struct message message;

	message_peek(buf_span(&original), &message);

	struct span body = message_body(&message).rest;
	if (at >= body.len || (how == EXTEND && at > 0))
		return false;
	*pending = (struct buf){ 0 };

	size_t mark = message_begin(pending, message.type);
	buf_append_span(pending, how == EXTEND ? body : span_head(body, at));
	if (how == EXTEND)
		buf_append_byte(pending, ',');
	if (how == FLIP || how == ZERO) {
		buf_append_byte(pending, how == ZERO && body.data[at] ? 0 : body.data[at] ^ 0x80);
		buf_append_span(pending, span_after(body, at + 1));
	}
	message_end(pending, mark);
	buf_append_span(pending, span_after(buf_span(&original), message.size));
	buf_release(&original);
	return true;
}

static unsigned damage_each_byte(enum client_auth_method method, int step, enum damage how)
{
	for (unsigned at = 0;; at++) {
		struct login login;
		struct buf *pending = advance(&login, method, "", step);
		bool damaged = pending && damage(pending, how, at);

		if (damaged && login_finish(&login))
			fail_msg("admitted: method %d, message %d, damage %d at %u", method, step,
			         how, at);
		login_end(&login);
		if (!damaged)
			return at;
	}
}

static void no_damaged_login_succeeds(void **state)
{
	(void)state;
	for (int method = CLIENT_AUTH_PASSWORD; method <= CLIENT_AUTH_SCRAM; method++) {
		for (int step = 0; step < (method == CLIENT_AUTH_SCRAM ? 6 : 3); step++) {
			for (int how = CUT; how <= EXTEND; how++)
				assert_true(damage_each_byte(method, step, how) > 0);
		}
	}
}

static void assert_fails_with(struct login *login, const char *words)
{
	assert_false(login_finish(login));
	assert_true(login->checked == AUTH_FAILED || login->proved == AUTH_FAILED);

	const char *message = login->checked == AUTH_FAILED
	                              ? client_auth_failure(login->checker)->message
	                              : backend_auth_failure(login->prover)->message;
	if (!strstr(message, words))
		fail_msg("\"%s\" does not say \"%s\"", message, words);
	login_end(login);
}

static void write_initial(struct buf *out, const char *mechanism, const char *first)
{
	buf_clear(out);

	size_t mark = message_begin(out, MSG_PASSWORD);
	write_string(out, span_of(mechanism));
	write_u32(out, first ? strlen(first) : UINT32_MAX);
	buf_append_text(out, first ? first : "");
	message_end(out, mark);
}

static void a_bad_first_message_is_named(void **state)
{
	static const char *const cases[][4] = {
		{ "", "PLAIN", "n,,n=,r=a", "mechanism" },
		{ "", "SCRAM-SHA-256-PLUS", "p=tls-server-end-point,,n=,r=a", "mechanism" },
		{ "cert", "SCRAM-SHA-256", "y,,n=,r=a", "negotiation" },
		{ "cert", "SCRAM-SHA-256", "p=tls-server-end-point,,n=,r=a", "flag" },
		{ "cert", "SCRAM-SHA-256-PLUS", "n,,n=,r=a", "needs channel binding" },
		{ "cert", "SCRAM-SHA-256-PLUS", "p=tls-unique,,n=,r=a", "needs channel binding" },
		{ "", "SCRAM-SHA-256", "n,a=bob,n=,r=a", "authorization identity" },
		{ "", "SCRAM-SHA-256", "n,,m=x,n=,r=a", "malformed" },
		{ "", "SCRAM-SHA-256", "n,,n=,r=", "malformed" },
		{ "", "SCRAM-SHA-256", "n,,n=,r=a,1=x", "malformed" },
		{ "", "SCRAM-SHA-256", "", "malformed" },
	};
	struct login login;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		write_initial(advance(&login, CLIENT_AUTH_SCRAM, cases[i][0], FIRST), cases[i][1],
		              cases[i][2]);
		assert_fails_with(&login, cases[i][3]);
	}
}

static void the_first_message_may_come_separately(void **state)
{
	struct login login;
	struct buf *pending = advance(&login, CLIENT_AUTH_SCRAM, "", FIRST);
	char *first =
		xstrdup(buf_string(pending) + MESSAGE_HEADER_LEN + sizeof("SCRAM-SHA-256") + 4);

	(void)state;
	write_initial(pending, "SCRAM-SHA-256", NULL);
	assert_true(login_step(&login));
	assert_int_equal(buf_len(&login.to_prover), MESSAGE_HEADER_LEN + 4);
	buf_clear(&login.to_prover);

	size_t mark = message_begin(pending, MSG_PASSWORD);
	buf_append_text(pending, first);
	message_end(pending, mark);
	assert_true(login_finish(&login));
	login_end(&login);
	free(first);
}

static void a_bad_request_is_named(void **state)
{
	static const struct {
		int step;
		enum auth_request request;
		struct span data;
		const char *words;
	} cases[] = {
		{ OFFER, REQUEST_GSS, { "", 0 }, "GSSAPI" },
		{ OFFER, 99, { "", 0 }, "method 99" },
		{ OFFER, REQUEST_SASL, { "OAUTHBEARER\0", 13 }, "no supported" },
		{ OFFER, REQUEST_SASL, { "SCRAM-SHA-256-PLUS\0", 20 }, "no supported" },
		{ OFFER, REQUEST_SASL_FINAL, { "", 0 }, "malformed" },
		{ CHALLENGE, REQUEST_OK, { "", 0 }, "before proving" },
		{ CHALLENGE, REQUEST_PASSWORD, { "", 0 }, "before proving" },
		{ CHALLENGE, REQUEST_SASL_FINAL, { "", 0 }, "before proving" },
		{ CHALLENGE, REQUEST_SASL_CONTINUE, { "r=a,s=AAAA,i=1", 14 }, "nonce" },
		{ SIGNATURE, REQUEST_OK, { "", 0 }, "before proving" },
		{ SIGNATURE, REQUEST_SASL_FINAL, { "e=no", 4 }, "refused" },
		{ SIGNATURE,
		  REQUEST_SASL_FINAL,
		  { "v=AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=", 46 },
		  "is wrong" },
	};
	struct login login;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct buf *pending = advance(&login, CLIENT_AUTH_SCRAM, "", cases[i].step);

		buf_clear(pending);
		write_auth_request(pending, cases[i].request, cases[i].data);
		assert_fails_with(&login, cases[i].words);
	}
}

static void iterations_are_capped(void **state)
{
	struct client_auth_options options = { .method = CLIENT_AUTH_SCRAM,
		                               .scram_iterations = SCRAM_MAX_ITERATIONS + 1 };
	struct login login;

	(void)state;
	login_start(&login, options, secret, "");
	assert_fails_with(&login, "iterations");
}

static void a_large_or_foreign_message_is_refused(void **state)
{
	struct login login;

	(void)state;
	for (int step = OFFER; step <= SIGNATURE; step++) {
		struct buf *pending = advance(&login, CLIENT_AUTH_SCRAM, "", step);
		char type = buf_span(pending).data[0];

		buf_clear(pending);

		size_t mark = message_begin(pending, type);
		buf_printf(pending, "%*s", AUTH_MESSAGE_MAX, "");
		message_end(pending, mark);
		assert_fails_with(&login, "length");

		pending = advance(&login, CLIENT_AUTH_SCRAM, "", step);
		buf_clear(pending);
		write_text_message(pending, MSG_QUERY, span_of("SELECT 1"));
		assert_fails_with(&login, "expected a");
	}
}

static void a_client_gets_one_try(void **state)
{
	struct login login;
	struct buf *pending = advance(&login, CLIENT_AUTH_PASSWORD, "", 1);

	(void)state;
	buf_clear(pending);
	write_text_message(pending, MSG_PASSWORD, span_of("wrong"));
	write_text_message(pending, MSG_PASSWORD, span_of("right"));
	assert_false(login_finish(&login));
	login.checked = AUTH_CONTINUE;
	assert_fails_with(&login, "unexpected message");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(no_damaged_login_succeeds),
		cmocka_unit_test(a_bad_first_message_is_named),
		cmocka_unit_test(the_first_message_may_come_separately),
		cmocka_unit_test(a_bad_request_is_named),
		cmocka_unit_test(iterations_are_capped),
		cmocka_unit_test(a_large_or_foreign_message_is_refused),
		cmocka_unit_test(a_client_gets_one_try),
	};

	secret = secret_from_password(span_of("right"));

	int failed = cmocka_run_group_tests(tests, NULL, NULL);
	secret_unref(secret);
	return failed;
}

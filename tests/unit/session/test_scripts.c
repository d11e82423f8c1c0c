/*
 * Seeded random scripts for sim/play.h, which aborts on a fault.
 * Usage: test_session_scripts [FIRST_SEED LAST_SEED], which also prints each seed.
 */
#include <stdio.h>

#include "../unit.h"
#include "base/buf.h"
#include "base/log.h"
#include "sim/play.h"

static unsigned first_seed = 1, last_seed = 5000;
static bool prints_seeds;

static char any_byte(unsigned *seed)
{
	return (char)rand_r(seed);
}

static char one_of(const char *choices, unsigned *seed)
{
	return choices[(size_t)rand_r(seed) % strlen(choices)];
}

static char argument_of(char step, const char *texts, unsigned *seed)
{
	char byte = any_byte(seed);

	if (strchr("QR+", step))
		return one_of(texts, seed);
	if (step == '!')
		return (char)(byte & any_byte(seed));
	if (step == 'r' && rand_r(seed) % 2)
		return '\xff';
	return strchr("PBE", step) && rand_r(seed) % 2 ? (char)(byte & 1) : byte;
}

/* A script draws on only a few steps and texts, so that they meet each other often. */
static void write_script(struct buf *script, unsigned seed)
{
	char steps[16] = "", texts[8] = "";

	for (int left = 5 + rand_r(&seed) % 10; left > 0; left--)
		steps[left - 1] = one_of("QQQQQRRRRSSSS!!!PPBBEE++@@sssrrrHDCFLcdf~mwtkX", &seed);
	for (int left = 2 + rand_r(&seed) % 6; left > 0; left--)
		texts[left - 1] = (char)('a' + rand_r(&seed) % (left % 2 ? 6 : 32));
	buf_append_byte(script, rand_r(&seed) % 2 ? any_byte(&seed) : '0');
	buf_printf(script, "m%c", one_of("000123", &seed));
	for (int left = 4 + rand_r(&seed) % 36; left > 0; left--) {
		char step = one_of(steps, &seed);

		buf_append_byte(script, step);
		buf_append_byte(script, argument_of(step, texts, &seed));
		if (step == 'P')
			buf_append_byte(script, one_of(texts, &seed));
	}
}

static void random_sessions_match_a_direct_connection(void **state)
{
	(void)state;
	for (unsigned seed = first_seed; seed <= last_seed; seed++) {
		struct buf script = { 0 };

		if (prints_seeds)
			fprintf(stderr, "seed %u\n", seed);
		write_script(&script, seed);
		play_by_the_rules(buf_span(&script));
		buf_release(&script);
	}
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(random_sessions_match_a_direct_connection),
	};
	char *error;

	prints_seeds = argc == 3;
	if (prints_seeds) {
		first_seed = (unsigned)strtoul(argv[1], NULL, 10);
		last_seed = (unsigned)strtoul(argv[2], NULL, 10);
	}
	log_configure(&(struct log_options){ .quiet = true }, &error);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

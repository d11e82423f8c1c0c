/*
 * Seeded random scripts for sim/play.h, which aborts on a fault.
 * Given the arguments FIRST_SEED LAST_SEED, it runs only those seeds, and prints each one.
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

static unsigned below(size_t bound, unsigned *seed)
{
	return (unsigned)((uint64_t)rand_r(seed) * bound / ((uint64_t)RAND_MAX + 1));
}

static char one_of(const char *choices, unsigned *seed)
{
	return choices[below(strlen(choices), seed)];
}

static void add_step(struct buf *script, char step, const char *texts, unsigned *seed)
{
	char argument = any_byte(seed);

	if (strchr("QR+", step))
		argument = one_of(texts, seed);
	else if (step == '!')
		argument = one_of("\1\1\1\2\2\3\4\5\6\x08\x09\x11\xff", seed);
	else if (step == 'r' && below(2, seed))
		argument = '\xff';
	else if (strchr("PBE", step) && below(2, seed))
		argument &= 1;
	buf_append(script, (char[]){ step, argument, one_of(texts, seed) }, step == 'P' ? 3 : 2);
}

/*
 * Transactions that read and write, with other steps strewn among them. A script draws on only a
 * few of those steps and texts, so that they meet each other often.
 */
static void write_script(struct buf *script, unsigned seed)
{
	static const char *const plans[] = { "bef!c",  "b!efc",     "be!fc",     "!fe",  "a!fcf",
		                             "afl!fc", "be\201fce", "b!e\202ce", "\202e" };
	char steps[12] = "", texts[8] = "";

	for (unsigned left = 2 + below(9, &seed); left > 0; left--)
		steps[left - 1] = one_of("QQQQRRRSSS!!PPBBEE++@@@sssrrrHHDCFLcdf~mwttkX", &seed);
	for (unsigned left = 2 + below(5, &seed); left > 0; left--)
		texts[left - 1] = (char)('a' + below(40, &seed));
	buf_append_byte(script, below(2, &seed) ? '0' : any_byte(&seed));
	buf_printf(script, "m%c", one_of("000123", &seed));
	buf_printf(script, "~%c", one_of("01", &seed));
	for (unsigned left = 1 + below(4, &seed); left > 0; left--) {
		char manner = one_of("QQRR+", &seed);
		unsigned noise = below(4, &seed);

		for (const char *at = plans[below(COUNT_OF(plans), &seed)]; *at; at++) {
			add_step(script, *at == '!' ? '!' : manner, (char[]){ *at, 0 }, &seed);
			if (manner == 'R')
				add_step(script, one_of("SSHt", &seed), texts, &seed);
			while (below(4, &seed) < noise && buf_len(script) < 300)
				add_step(script, one_of(steps, &seed), texts, &seed);
		}
		add_step(script, manner == '+' ? 'Q' : 'S', texts, &seed);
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

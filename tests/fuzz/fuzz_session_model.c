/* Clients and a server that keep to the protocol, with a direct connection as the oracle. */
#include "session_seeds.h"
#include "sim/play.h"
#include "target.h"

void target_run(struct span input)
{
	play_by_the_rules(input);
}

void target_seeds(void)
{
	for (size_t i = 0; i < COUNT_OF(session_seeds); i++)
		add_seed(span_of(session_seeds[i]));
}

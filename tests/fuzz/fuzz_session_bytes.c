/* Any bytes from the clients and from the server, at any point of a session. */
#include "session_seeds.h"
#include "sim/play.h"
#include "target.h"

void target_run(struct span input)
{
	play_anything(input);
}

void target_seeds(void)
{
	for (size_t i = 0; i < COUNT_OF(session_seeds); i++)
		add_seed(span_of(session_seeds[i]));
	add_seed(BYTES("0]\x09QSELECT 1\0]\x0cPa\0TABLE t\0\0\0]\x09"
	               "B\0a\0\0\0\0\0\0\0>\5S\0\0\0\4"));
	add_seed(BYTES("0m1Qe[\x13"
	               "EVERROR\0C40001\0Mno\0\0[\1ZIr\xff"));
	add_seed(BYTES("0m1Qm[\4CSET\0[\4Sa\0b\0[\1ZIr\xffs9[\7D\0\1\0\0\0\1xr\xff"));
	add_seed(BYTES("0Qx[\7A\0\0\0\1a\0\0[\4NMa\0\0m1Qe<\6D\0\2\0\0\0r\xff"));
}

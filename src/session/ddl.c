#include "session/ddl.h"

#include <stdatomic.h>

static _Atomic usec_t last_seen;

void ddl_note_seen(void)
{
	last_seen = clock_now();
}

usec_t ddl_last_seen(void)
{
	return last_seen;
}

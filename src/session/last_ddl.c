#include "session/last_ddl.h"

#include <stdatomic.h>

/* DDL that does not go through the pooler is not seen, so nothing is trusted for longer than this.
 */
#define TRUSTED_AGE SECONDS(2)

static _Atomic usec_t last_seen;

void ddl_note_seen(void)
{
	last_seen = clock_now();
}

usec_t ddl_last_seen(void)
{
	return last_seen;
}

usec_t ddl_oldest_trusted(void)
{
	usec_t by_age = clock_now() - TRUSTED_AGE, by_ddl = last_seen;

	return by_age > by_ddl ? by_age : by_ddl;
}

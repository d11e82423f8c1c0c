/* Stands in for ring.c in a build without liburing. */
#include <errno.h>

#include "base/mem.h"
#include "loop/ring.h"

char *rings_open(unsigned workers)
{
	(void)workers;
	return xstrdup("this build has no liburing");
}

void rings_close(void)
{
}

bool ring_is_open(void)
{
	return false;
}

void ring_run(enum ring_direction direction, struct transfer *transfers, unsigned count)
{
	(void)direction;
	for (unsigned index = 0; index < count; index++)
		transfers[index].result = -EAGAIN;
}

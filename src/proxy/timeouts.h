/* The timeouts of clients that have logged in. They are looked for at each tick, not set per query.
 */
#pragma once

#include <stdbool.h>

/* With `draining`, also ends every client that is between transactions. */
void timeouts_tick(bool draining);

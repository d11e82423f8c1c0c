/* Whether a routine closes the dblink connections that it opens. Internal to hazard/. */
#pragma once

#include "base/span.h"

/*
 * Counts the calls of dblink_connect() in a source that are followed, on every path that raises no
 * error, by a dblink_disconnect() of the same connection. A call that is in doubt is not counted.
 */
unsigned dblink_count_closed(struct span source);

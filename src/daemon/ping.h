/* `pgencore --ping`: asks whether a pooler is accepting where a configuration says it listens. */
#pragma once

#include <stdbool.h>

/*
 * Blocks for up to three seconds. `path` may be NULL, and no database need be configured. Returns
 * false, with `*error` to free, if there is no answer or it is not a pooler's.
 */
bool ping(const char *path, char **error);

/* Reads the environment: DATABASE_URL, PGENCORE_<KEY>, and their _FILE forms. */
#pragma once

#include "config/load_state.h"

/* Returns an error that names its origin, for the caller to free, or NULL. */
char *load_environment(struct loader *loader, char *const *environment);

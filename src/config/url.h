/* Turns DATABASE_URL into one database entry, one login and a few keys. */
#pragma once

#include "config/load_state.h"

/* Returns an error that names its origin, for the caller to free, or NULL. */
char *load_url(struct loader *loader, const char *url, const char *origin);

/* What the functions in C of well-known extensions may do. Internal to hazard/. */
#pragma once

#include <stdint.h>

#include "base/span.h"

/* The sql_flags of a call of the function `name`, whose pg_proc.probin is `path`. */
uint32_t library_flags(struct span path, struct span name, bool is_volatile);

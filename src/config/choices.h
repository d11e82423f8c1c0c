/* The words that each enumerated setting accepts. */
#pragma once

#include "config/field.h"

extern const struct choice pool_modes[], lastval_holds[], retry_levels[], isolation_levels[],
	auth_types[];
extern const struct choice sslmodes[], balances[], session_attrs[], log_formats[], facilities[];
extern const struct choice io_backends[];

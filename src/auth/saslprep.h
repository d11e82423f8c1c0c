/* SASLprep (RFC 4013) as PostgreSQL applies it to a password before deriving SCRAM keys. */
#pragma once

#include "base/span.h"

/* False in a build without libidn, where saslprep() changes nothing. */
extern const bool saslprep_available;

/*
 * The normalized password, for free_secret(). NULL means that the password is used as it is: it is
 * not UTF-8, or has a prohibited character.
 */
char *saslprep(const char *password);

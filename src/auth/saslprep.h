/*
 * SASLprep (RFC 4013) as PostgreSQL applies it to a password before deriving SCRAM keys.
 *
 * libidn normalizes by Unicode 3.2 and PostgreSQL by a later version. They differ where Unicode
 * corrected itself, as for U+2F868 and for the sequence U+0B47 U+0300 U+0B3E.
 */
#pragma once

#include "base/span.h"

/* False in a build without libidn, where saslprep() changes nothing. */
extern const bool saslprep_available;

/*
 * Returns the normalized password, for free_secret(). NULL means that the password is used as it
 * is: it is not UTF-8, or has a prohibited character.
 */
char *saslprep(const char *password);

/*
 * User maps, in the format of pg_ident.conf: as which users a certificate's name or a system
 * account may log in. Once read they never change, and any thread may use them.
 */
#pragma once

#include "hba/rule_file.h"

struct ident;

/* Returns NULL on failure, and sets `*error` to a `file:line: cause` for the caller to free. */
struct ident *ident_read(struct rule_source source, char **error);
/* Accepts NULL. */
void ident_free(struct ident *ident);

/* Both functions accept a NULL `ident`, which has no maps. */
bool ident_has_map(const struct ident *ident, const char *map);
/* With a NULL `map`, the two names must be equal. */
bool ident_allows(const struct ident *ident, const char *map, const char *system_name,
                  const char *user);

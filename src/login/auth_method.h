/* Chooses how a client must authenticate, from auth_type and the HBA rules. */
#pragma once

#include "hba/hba.h"
#include "login/login.h"

/* Admits a client with no check at all. Unlike auth_type = trust, its user need not be known. */
extern const struct hba_requirement auth_method_trust;

/*
 * Returns the login's requirement, which is valid as long as the worker's current runtime. If the
 * client may not log in at all, fails it and returns NULL. Sets `login->is_process_owner`.
 */
const struct hba_requirement *auth_method_of(struct login *login);

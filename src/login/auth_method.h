/* What a login has to show, by auth_type and the HBA rules. */
#pragma once

#include "login/login.h"
#include "runtime/runtime.h"

/* Not even that its user is known. */
extern const struct hba_requirement auth_method_trust;

/*
 * It lives as long as the worker's current runtime. NULL if the client may not log in at all, and
 * has been failed. Sets `is_process_owner`.
 */
const struct hba_requirement *auth_method_of(struct login *login);

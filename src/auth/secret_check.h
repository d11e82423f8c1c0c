/* Finds, when the files are loaded, the secrets that cannot do the job that they were given. */
#pragma once

#include "auth/userlist.h"
#include "config/config.h"

/* Logs a warning for each secret that cannot do its job. */
void secrets_check(const struct config *config, const struct userlist *users);

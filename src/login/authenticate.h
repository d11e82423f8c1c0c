/*
 * Authenticates a client: picks the method, checks its certificate or system account, finds the
 * user's secret and runs the password exchange. Ends by calling login_admit() or failing the
 * client.
 */
#pragma once

#include "login/login.h"

void authenticate_begin(struct login *login);
/* Handles one message of the password exchange. Returns the number of bytes consumed. */
size_t authenticate_read_password(struct login *login, struct span input);

/* Stops any look-up or key derivation that is under way, so that none calls back. Accepts NULL. */
void authenticate_abandon(struct authentication *authentication);
/* Frees the state, after authenticate_abandon(). Accepts NULL. */
void authenticate_free(struct authentication *authentication);

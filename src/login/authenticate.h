/*
 * Has a client prove who it is: picks the method, checks its certificate or system account, finds
 * the user's secret and runs the password exchange. Ends in login_admit() or in failing the client.
 */
#pragma once

#include "login/login.h"

void authenticate_begin(struct login *login);
/* Returns how much it consumed. */
size_t authenticate_take_password(struct login *login, struct span input);

/* Both take NULL. The first stops what is under way elsewhere, and comes before the second. */
void claim_abandon(struct claim *claim);
void claim_free(struct claim *claim);

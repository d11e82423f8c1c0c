/*
 * The last stage of a login: adds the client to its pool, has a backend check its start-up settings
 * unless one has accepted them before, and sends ReadyForQuery. If no backend is free, the login
 * finishes first, and the check runs ahead of the client's first statement.
 */
#pragma once

#include "login/login.h"

/* Frees the calling worker's cache of shared settings. Call it after its clients have closed. */
void admissions_stop(void);

/* Reads a start-up packet's settings. If they are invalid, fails the client and returns false. */
bool admission_read_parameters(struct login *login, struct span parameters);

/* Sends the settings in `login->startup`, the cancel key and ReadyForQuery, and frees the login. */
void admission_finish(struct client *client);

/* Starts the admission of an authenticated client to its pool or to the console. */
void admission_begin(struct client *client);
/* Finishes the login if a backend has accepted the same settings before. Returns whether it did. */
bool admission_if_known(struct client *client);
/* Finishes a login that is waiting for a backend, without one, if the pool is full or paused. */
void admission_hurry(struct client *client);
/* Finishes the login after a backend has checked the client's start-up settings. */
void admission_checked(struct client *client);

/*
 * The end of a login: seats the client in its pool, has a backend check its start-up settings
 * unless one already has, and tells the client that it is ready. Where no backend is free, the
 * client is told so first, and the check goes ahead of its first statement.
 */
#pragma once

#include "login/login.h"

/* For each worker, once its clients have gone. */
void admissions_stop(void);

/* Reads the settings in a start-up packet. False if it has failed the client. */
bool admission_read_parameters(struct login *login, struct span parameters);

/* Ends the login with the settings in `login->startup`. */
void admission_finish(struct client *client);

/* For a client that has proved who it is. */
void admission_begin(struct client *client);
/* Ends the login if the pool has learnt its settings since. */
bool admission_if_known(struct client *client);
/* For a login that has waited for a backend for a moment: ends it if all are busy. */
void admission_hurry(struct client *client);
/* Ends the login once a backend has checked the session. */
void admission_checked(struct client *client);

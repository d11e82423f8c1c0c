/*
 * Switches user, goes into the background and keeps the pidfile. The user is switched and the
 * process detached before any thread starts. A failure leaves `*error` for the caller to free.
 */
#pragma once

#include <stdbool.h>

/* Becomes `user` for good, with that user's groups. */
bool daemon_switch_user(const char *user, char **error);

/*
 * Goes into the background. The parent stays until daemon_ready() and then exits with 0, or with 1
 * if the child ends first, so a start that fails is seen to fail.
 */
bool daemon_detach(char **error);
/*
 * Lets the parent exit, and leaves its terminal. The call is harmless in the foreground, and safe
 * once threads run.
 */
void daemon_ready(void);

/* Fails if the file names a process that is running. */
bool pidfile_create(const char *path, char **error);
/* Does nothing if no pidfile was created. */
void pidfile_remove(void);

/* The process as the system sees it. All before any thread starts; `*error` is to be freed. */
#pragma once

#include <stdbool.h>

/* Becomes `user` for good, with that user's groups. */
bool daemon_switch_user(const char *user, char **error);

/*
 * Goes into the background. The parent stays until daemon_ready() and then exits with 0, or with 1
 * if the child ends first, so a start that fails is seen to fail.
 */
bool daemon_detach(char **error);
/* Lets the parent go, and leaves its terminal. Harmless in the foreground, and with threads. */
void daemon_ready(void);

/* Fails if the file names a process that is running. */
bool pidfile_create(const char *path, char **error);
/* Harmless if none was made. */
void pidfile_remove(void);

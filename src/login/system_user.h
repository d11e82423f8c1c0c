/* Finds a system account's name off the worker, since NSS may ask a server. */
#pragma once

#include <sys/types.h>

struct system_user_search;

/*
 * Calls `done` on the same worker, with NULL for an unknown account. NULL if too many jobs are
 * queued. The handle ends when `done` is called.
 */
struct system_user_search *
system_user_search_start(uid_t uid, void (*done)(void *owner, const char *name), void *owner);
/* `done` will not be called. Takes NULL. */
void system_user_search_abandon(struct system_user_search *search);

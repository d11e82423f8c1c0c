/* Finds the name of an operating system account. It runs off the worker, because NSS may block. */
#pragma once

#include <sys/types.h>

struct system_user_search;

/*
 * Starts a search, and later calls `done` on the same worker with the name, or with NULL for an
 * unknown account. The handle is valid until then. Returns NULL if too many jobs are queued.
 */
struct system_user_search *
system_user_search_start(uid_t uid, void (*done)(void *owner, const char *name), void *owner);
/* Prevents the call of `done`. Accepts NULL. */
void system_user_search_abandon(struct system_user_search *search);

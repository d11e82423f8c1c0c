/* Finds a system account's name off the worker, since NSS may ask a server. */
#pragma once

#include <sys/types.h>

struct account_search;

/*
 * Calls `done` on the same worker, with NULL for an unknown account. NULL if too many jobs are
 * queued. The handle ends when `done` is called.
 */
struct account_search *account_search_start(uid_t uid, void (*done)(void *owner, const char *name),
                                            void *owner);
/* `done` will not be called. Takes NULL. */
void account_search_abandon(struct account_search *search);

/* Runs a key derivation off the worker, for an owner that may be gone by the time that it ends. */
#pragma once

#include <stdbool.h>

#include "auth/derivation.h"

struct deriving;

/*
 * Takes over `derivation`, and calls `done` on the same worker. Returns NULL if too many
 * derivations are queued. The handle ends when `done` is called.
 */
struct deriving *derive_start(struct derivation *derivation, void (*done)(void *owner),
                              void *owner);
/* Ensures that `done` will not be called. Accepts NULL. */
void derive_abandon(struct deriving *deriving);

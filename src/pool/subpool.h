/*
 * Sets up one worker's part of a pool, and keeps its copy of the configuration. dispatch.h, which
 * comes with this header, hands out its backends.
 */
#pragma once

#include "pool/dispatch.h"

void subpool_init(struct subpool *subpool, struct pool *pool, struct worker *worker,
                  const struct config *config);
/* Applies a configuration, and closes the free backends that the change has made unfit. */
void subpool_configure(struct subpool *subpool, const struct config *config);

/* Whether a client that asked now would have to wait for another's backend, or for a resume. */
bool subpool_is_exhausted(const struct subpool *subpool);
/* Whether a limit keeps the pool from opening another backend. */
bool subpool_is_at_limit(const struct subpool *subpool);

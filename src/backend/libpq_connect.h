/* The part of pq.c that may be slow: libpq's connection steps, and the options that they follow. */
#pragma once

#include "backend/libpq_connection.h"

struct pq_recipe;

struct pq_recipe *pq_recipe_new(struct runtime *runtime, const struct pq_target *target);
void pq_recipe_free(struct pq_recipe *recipe);

/* On any thread. Starts `*conn` if it is NULL, and otherwise polls it. */
PostgresPollingStatusType pq_connect_step(const struct pq_recipe *recipe, PGconn **conn);

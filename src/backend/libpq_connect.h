/* Builds libpq's connection options, and runs the connection steps that may block. */
#pragma once

#include "backend/libpq_connection.h"

struct pq_recipe;

struct pq_recipe *pq_recipe_new(struct runtime *runtime, const struct pq_target *target);
void pq_recipe_free(struct pq_recipe *recipe);

/* Starts `*conn` if it is NULL, and otherwise polls it. Any thread may call this. */
PostgresPollingStatusType pq_connect_step(const struct pq_recipe *recipe, PGconn **conn);

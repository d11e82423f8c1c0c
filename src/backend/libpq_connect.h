/* Builds libpq's connection options, and runs the connection steps that may block. */
#pragma once

#include "backend/libpq_connection.h"

struct libpq_options;

struct libpq_options *libpq_options_new(struct runtime *runtime, const struct libpq_target *target);
void libpq_options_free(struct libpq_options *options);

/* Starts `*conn` if it is NULL, and otherwise polls it. Any thread may call this. */
PostgresPollingStatusType libpq_connect_step(const struct libpq_options *options, PGconn **conn);

/*
 * Carries out a client's pg_cancel_backend() or pg_terminate_backend() on another client, which may
 * be on any worker. session/signals.h has the caller's side.
 */
#pragma once

#include "backend/backend.h"

/* Looks up the targets that the backend's link asks about, and sends the signals that are due. */
void signal_advance(struct backend *backend);

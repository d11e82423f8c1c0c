/*
 * Carries out a client's pg_cancel_backend() or pg_terminate_backend() on another client, which may
 * be on any worker. state/signals.h has the caller's side.
 */
#pragma once

#include "relay/client.h"

/* Looks up the targets that the caller's request names, and sends the signals that are due. */
void signal_client_advance(struct client *caller);

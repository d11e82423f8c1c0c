/*
 * Checks a new client on the first backend that it gets: that the backend's defaults are the ones
 * in force, and that the server accepts the client's start-up settings.
 */
#pragma once

#include "link/link.h"

/*
 * Runs the next step of the check. Returns false while it waits for the server. Afterwards the
 * session's start-up settings are in the server's own spelling, and its `startup_view` is what they
 * make the server report.
 */
bool newcomer_check(struct link *link);

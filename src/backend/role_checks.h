/*
 * Asks servers for their roles every host_check_interval, and records them in host_states.h. It
 * covers each address of the database entries that have a pool in use, and either several hosts or
 * target_session_attrs. Call these functions on worker 0.
 */
#pragma once

void role_checks_tick(void);
void role_checks_stop(void);

/*
 * Every host_check_interval, asks each address of an entry with several hosts, or with
 * target_session_attrs, for its role, and tells hosts.h. Only for entries with a pool in use.
 * For worker 0.
 */
#pragma once

void roles_tick(void);
void roles_stop(void);

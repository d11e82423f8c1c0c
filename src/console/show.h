/*
 * The SHOW commands, which run on the main thread. Each adds the cells that the command table
 * names.
 */
#pragma once

#include "console/console.h"
#include "console/job.h"
#include "console/rows.h"

/* show_configuration.c */
void show_config(struct job *job);
void show_state(struct job *job);
void show_databases(struct job *job);
void show_users(struct job *job);
void show_peers(struct job *job);
void show_peer_pools(struct job *job);
void show_dns_hosts(struct job *job);
void show_lists(struct job *job);

/* show_connections.c */
void show_clients(struct job *job);
void show_servers(struct job *job);
void show_sockets(struct job *job);
void show_active_sockets(struct job *job);
void show_pins(struct job *job);

/* show_activity.c */
void show_pools(struct job *job);
void show_mem(struct job *job);
void show_stats(struct job *job);
void show_stats_totals(struct job *job);
void show_stats_averages(struct job *job);
void show_totals(struct job *job);
void show_retries(struct job *job);
void show_conflicts(struct job *job);

/* Returns the entry's load_balance_hosts, or NULL if it has only one host. */
const char *balance_name(const struct config_database *entry);

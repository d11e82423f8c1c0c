/*
 * The table of console commands. Where PgBouncer has a command, the columns are exactly
 * PgBouncer's, because exporters break on any others.
 */
#include "console/actions.h"
#include "console/show.h"
#include "wire/error.h"

#define CONNECTION_COLUMNS                                                                         \
	"type:t user:t database:t replication:t state:t addr:t port:i local_addr:t local_port:i "  \
	"connect_time:t request_time:t wait:i wait_us:i close_needed:i ptr:t link:t remote_pid:i " \
	"tls:t application_name:t prepared_statements:i id:i"
#define SOCKET_COLUMNS                                                                             \
	CONNECTION_COLUMNS " recv_pos:i pkt_pos:i pkt_remain:i send_pos:i send_remain:i "          \
			   "pkt_avail:i send_avail:i"
#define SUMMARY_COLUMNS                                                                            \
	"database:t server_assignment_count:n xact_count:n query_count:n bytes_received:n "        \
	"bytes_sent:n xact_time:n query_time:n wait_time:n "

#define STATS PRIVILEGE_STATS
#define ADMIN PRIVILEGE_ADMIN
#define ON_DATABASE .arguments = TAKES_ONE, .usage = "database"
#define ON_DATABASE_OR_ALL .arguments = TAKES_ONE_OR_NONE, .usage = "[database]"
#define ACCEPTED(words) words, STATS, .arguments = TAKES_ANYTHING, .is_for_drivers = true
#define CONSTANT(key, value)                                                                       \
	"SHOW " key, STATS, show_constant, key ":t", .is_for_drivers = true, .constant = (value)

static void show_constant(struct job *job)
{
	cell_text(&job->cells, job->invocation.command->constant);
}

static void show_help(struct job *job)
{
	struct buf text = { 0 };

	for (const struct command *command = commands; command->name; command++) {
		if (!command->is_for_drivers)
			buf_printf(&text, "\n\t%s%s%s", command->name, command->usage ? " " : "",
			           command->usage ? command->usage : "");
	}
	job->notice = xasprintf("Console usage%s", buf_string(&text));
	buf_release(&text);
}

static void refuse_takeover(struct job *job)
{
	job_fail(job, SQLSTATE_NOT_SUPPORTED,
	         xasprintf("%s is not supported; to restart with no gap, start another copy with "
	                   "so_reuseport and then stop this one",
	                   job->invocation.command->name));
}

const struct command commands[] = {
	{ "SHOW HELP", STATS, .run = show_help },
	/* Tools read the version to learn which columns to expect. */
	{ "SHOW VERSION", STATS, show_constant, .columns = "version:t",
	  .constant = "PgBouncer " PGBOUNCER_VERSION " (pgencore " PGENCORE_VERSION ")" },
	{ "SHOW CONFIG", STATS, show_config, .columns = "key:t value:t default:t changeable:t" },
	{ "SHOW STATE", STATS, show_state, .columns = "key:t value:t" },
	{ "SHOW DATABASES", STATS, show_databases,
	  .columns = "name:t host:t port:i database:t force_user:t pool_size:i min_pool_size:i "
	             "reserve_pool_size:i server_lifetime:i pool_mode:t load_balance_hosts:t "
	             "max_connections:i current_connections:i max_client_connections:i "
	             "current_client_connections:i paused:i disabled:i" },
	{ "SHOW USERS", STATS, show_users,
	  .columns =
	          "name:t pool_size:t reserve_pool_size:t pool_mode:t max_user_connections:i "
	          "current_connections:i max_user_client_connections:i current_client_connections:i" },
	{ "SHOW POOLS", STATS, show_pools,
	  .columns =
	          "database:t user:t cl_active:i cl_waiting:i cl_active_cancel_req:i "
	          "cl_waiting_cancel_req:i sv_active:i sv_active_cancel:i sv_being_canceled:i sv_idle:i "
	          "sv_used:i sv_tested:i sv_login:i maxwait:i maxwait_us:i pool_mode:t "
	          "load_balance_hosts:t" },
	{ "SHOW CLIENTS", STATS, show_clients, .columns = CONNECTION_COLUMNS },
	{ "SHOW SERVERS", STATS, show_servers, .columns = CONNECTION_COLUMNS },
	{ "SHOW SOCKETS", STATS, show_sockets, .columns = SOCKET_COLUMNS },
	{ "SHOW ACTIVE_SOCKETS", STATS, show_active_sockets, .columns = SOCKET_COLUMNS },
	{ "SHOW PEERS", STATS, show_peers, .columns = "peer_id:i host:t port:i pool_size:i" },
	{ "SHOW PEER_POOLS", STATS, show_peer_pools,
	  .columns = "peer_id:i cl_active_cancel_req:i cl_waiting_cancel_req:i sv_active_cancel:i "
	             "sv_login:i" },
	{ "SHOW LISTS", STATS, show_lists, .columns = "list:t items:i" },
	{ "SHOW MEM", STATS, show_mem, .columns = "name:t size:i used:i free:i memtotal:i" },
	{ "SHOW DNS_HOSTS", STATS, show_dns_hosts, .columns = "hostname:t ttl:l addrs:t" },
	/* The result is empty, because the pooler never watches a DNS zone. */
	{ "SHOW DNS_ZONES", STATS, .columns = "zonename:t serial:l count:i" },
	{ "SHOW STATS", STATS, show_stats,
	  .columns =
	          "database:t total_server_assignment_count:n total_xact_count:n total_query_count:n "
	          "total_received:n total_sent:n total_xact_time:n total_query_time:n total_wait_time:n "
	          "total_client_parse_count:n total_server_parse_count:n total_bind_count:n "
	          "avg_server_assignment_count:n avg_xact_count:n avg_query_count:n avg_recv:n avg_sent:n "
	          "avg_xact_time:n avg_query_time:n avg_wait_time:n avg_client_parse_count:n "
	          "avg_server_parse_count:n avg_bind_count:n" },
	{ "SHOW STATS_TOTALS", STATS, show_stats_totals,
	  .columns = SUMMARY_COLUMNS "client_parse_count:n server_parse_count:n bind_count:n" },
	{ "SHOW STATS_AVERAGES", STATS, show_stats_averages,
	  .columns = SUMMARY_COLUMNS
	  "avg_client_parse_count:n avg_server_parse_count:n avg_bind_count:n" },
	{ "SHOW TOTALS", STATS, show_totals, .columns = "name:t value:n" },
	{ "SHOW RETRIES", STATS, show_retries,
	  .columns = "database:t user:t conflicts:l attempts:l rescues:l give_ups:l reasons:t" },
	{ "SHOW CONFLICTS", STATS, show_conflicts,
	  .columns =
	          "database:t shape:t runs:l conflicts:l lost:l waits:l state:t lane:t lane_limit:i "
	          "running:i waiting:i last_conflict:t statement:t" },
	{ "SHOW PINS", STATS, show_pins,
	  .columns =
	          "database:t user:t id:i addr:t port:i application_name:t remote_pid:i reason:t "
	          "since:t seconds:i" },

	{ ACCEPTED("BEGIN"), .effect = BEGINS_BLOCK },
	{ ACCEPTED("START TRANSACTION"), .effect = BEGINS_BLOCK },
	{ ACCEPTED("COMMIT"), .effect = ENDS_BLOCK },
	{ ACCEPTED("ROLLBACK"), .effect = ENDS_BLOCK },
	{ ACCEPTED("DEALLOCATE"), .effect = DEALLOCATES },
	{ ACCEPTED("SET application_name") },
	{ ACCEPTED("SET client_encoding") },
	{ ACCEPTED("SET datestyle") },
	{ ACCEPTED("SET default_transaction_isolation") },
	{ ACCEPTED("SET extra_float_digits") },
	{ ACCEPTED("SET standard_conforming_strings") },
	{ ACCEPTED("SET timezone") },
	{ CONSTANT("client_encoding", "UTF-8") },
	{ CONSTANT("datestyle", "ISO") },
	{ CONSTANT("default_transaction_isolation", "read committed") },
	{ CONSTANT("standard_conforming_strings", "on") },
	{ CONSTANT("timezone", "GMT") },

	{ "PAUSE", ADMIN, act_pause, ON_DATABASE_OR_ALL, .is_done = pause_is_done,
	  .undo = act_resume },
	{ "RESUME", ADMIN, act_resume, ON_DATABASE_OR_ALL },
	{ "DISABLE", ADMIN, act_disable, ON_DATABASE },
	{ "ENABLE", ADMIN, act_enable, ON_DATABASE },
	{ "RECONNECT", ADMIN, act_reconnect, ON_DATABASE_OR_ALL },
	{ "WAIT_CLOSE", ADMIN, act_wait_close, ON_DATABASE_OR_ALL, .is_done = wait_close_is_done },
	{ "KILL", ADMIN, act_kill, ON_DATABASE_OR_ALL },
	{ "KILL_CLIENT", ADMIN, act_kill_client, .arguments = TAKES_ONE, .usage = "id" },
	{ "RELOAD", ADMIN, .run = act_reload },
	{ "SET", ADMIN, act_set, .arguments = TAKES_ASSIGNMENT, .usage = "key = value" },
	{ "SHUTDOWN", ADMIN, act_shutdown, .arguments = TAKES_ONE_OR_NONE,
	  .usage = "[WAIT_FOR_SERVERS | WAIT_FOR_CLIENTS]" },
	{ "SUSPEND", ADMIN, refuse_takeover, .usage = "(not supported)" },
	{ "SHOW FDS", ADMIN, refuse_takeover, .usage = "(not supported)" },
	{ 0 },
};

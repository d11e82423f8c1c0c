/* The keys of [pgencore] and [pgbouncer], and the rules by which they must agree. */
#include "config/keys.h"

#include "config/checks.h"
#include "config/choices.h"

#define KEY(name, kind) FIELD_OF(struct config, #name, name, kind)

/* clang-format off */
static const char AUTH_QUERY[] =
	"SELECT rolname, "
	       "CASE WHEN rolvaliduntil OPERATOR(pg_catalog.<) pg_catalog.now() "
	            "THEN NULL ELSE rolpassword END "
	"FROM pg_catalog.pg_authid "
	"WHERE rolname OPERATOR(pg_catalog.=) $1 AND rolcanlogin";
/* clang-format on */

/* A row has the key and type, class, default and description, and then whatever else applies. */
const struct field main_keys[] = {
	/* Process */
	{ KEY(conffile, TEXT), WORKS, NULL,
	  "The file that a reload reads; at first, the one on the command line." },
	{ KEY(workers, INT), WORKS, "0", "Worker threads; 0 picks a number from the CPUs at hand.",
	  .fixed = true, .max = 256 },
	{ KEY(io_backend, ENUM), WORKS, "auto",
	  "How sockets are read and written; auto is io_uring where the system allows it.",
	  .fixed = true, .choices = io_backends },
	{ KEY(pidfile, TEXT), WORKS, NULL, "File for the process id.", .fixed = true },
	{ KEY(user, TEXT), WORKS, NULL, "System user to switch to after starting.", .fixed = true },
	{ KEY(shutdown_timeout, SECONDS), WORKS, "25",
	  "Time that transactions get to finish at shutdown." },

	/* Listening */
	{ KEY(listen_addr, TEXT), WORKS, "127.0.0.1",
	  "Addresses for TCP clients; * is all, and empty is none.", .fixed = true,
	  .pgbouncer_default = "", .check = check_listen_addresses },
	{ KEY(listen_port, INT), WORKS, "6432", "Port for TCP and for the Unix socket's name.",
	  .fixed = true, .min = 1, .max = 65535 },
	{ KEY(listen_backlog, INT), WORKS, "4096",
	  "Connections that the kernel queues before they are accepted.", .fixed = true,
	  .pgbouncer_default = "128" },
	{ KEY(so_reuseport, BOOL), WORKS, "0", "Let other processes listen on the same port.",
	  .fixed = true },
	{ KEY(unix_socket_dir, TEXT), WORKS, "/tmp",
	  "Directory of the Unix socket; @name is abstract, and empty is none.", .fixed = true },
	{ KEY(unix_socket_mode, MODE), WORKS, "0777", "Permissions of the Unix socket.",
	  .fixed = true },
	{ KEY(unix_socket_group, TEXT), WORKS, NULL, "Group of the Unix socket.", .fixed = true },
	{ KEY(proxy_protocol_networks, TEXT), WORKS, NULL,
	  "Networks whose connections start with a PROXY header.", .check = check_networks },
	{ KEY(metrics_listen, TEXT), WORKS, NULL,
	  "The host:port that serves metrics and health over HTTP.", .fixed = true,
	  .check = check_host_and_port },
	{ KEY(peer_id, INT), WORKS, "0", "This copy's number in [peers]; 0 is none.",
	  .max = MAX_PEER_ID },

	/* Pools */
	{ KEY(pool_mode, ENUM), WORKS, "transaction", "How long a client holds a backend.",
	  .pgbouncer_default = "session", .choices = pool_modes },
	{ KEY(default_pool_size, INT), WORKS, "20",
	  "Backends for each pair of database and user." },
	{ KEY(min_pool_size, INT), WORKS, "0", "Backends that a pool in use keeps open." },
	{ KEY(reserve_pool_size, INT), WORKS, "0",
	  "Extra backends for clients that have waited too long." },
	{ KEY(reserve_pool_timeout, SECONDS), WORKS, "5", "Wait after which the reserve is used." },
	{ KEY(lastval_hold, ENUM), WORKS, "auto",
	  "Whether a backend waits for the client that has just drawn from a sequence on it, though others need it.",
	  .choices = lastval_holds },
	{ KEY(lastval_hold_time, SECONDS), WORKS, "250ms",
	  "How long such a backend waits, or is passed over while there are others; 0 is not at all." },
	{ KEY(max_pinned_backends, INT), WORKS, "0",
	  "Pinned backends in a pool; 0 is nine tenths of its size, rounded up." },
	{ KEY(server_round_robin, BOOL), WORKS, "0",
	  "Use idle backends in turn, not the most recent first." },

	/* Limits */
	{ KEY(max_client_conn, INT), WORKS, "10000", "Clients in all.", .pgbouncer_default = "100",
	  .min = 1 },
	{ KEY(max_db_connections, INT), WORKS, "0", "Backends for each database." },
	{ KEY(max_db_client_connections, INT), WORKS, "0", "Clients for each database." },
	{ KEY(max_user_connections, INT), WORKS, "0", "Backends for each user." },
	{ KEY(max_user_client_connections, INT), WORKS, "0", "Clients for each user." },
	{ KEY(max_autodb_pools, INT), WORKS, "1000", "Pools that the * entry may create.",
	  .min = 1 },
	{ KEY(max_prepared_statements, INT), WORKS, "1000",
	  "Prepared statements cached on each backend.", .pgbouncer_default = "200" },
	{ KEY(max_client_prepared_statements, INT), WORKS, "10000",
	  "Prepared statements that one client may hold.", .min = 1 },
	{ KEY(max_client_prepared_bytes, SIZE), WORKS, "16MB",
	  "Total size of one client's prepared statements.", .min = 1 },
	{ KEY(max_packet_size, SIZE), WORKS, "2147483647", "Largest protocol message.", .min = 1,
	  .max = UINT32_MAX },

	/* Sessions */
	{ KEY(ignore_startup_parameters, TEXT), WORKS, NULL,
	  "Start-up parameters that are dropped, not applied.", .check = check_names },
	{ KEY(application_name_add_host, BOOL), WORKS, "0",
	  "Add the client's address to its application_name." },
	{ KEY(disable_pqexec, BOOL), WORKS, "0", "Refuse the simple query protocol.",
	  .fixed = true },
	{ KEY(server_reset_query, TEXT), WORKS, "DISCARD ALL",
	  "Run on a backend that a client in session mode has left." },
	{ KEY(server_reset_query_always, BOOL), WORKS, "0",
	  "Run server_reset_query in the other modes too." },
	{ KEY(server_fast_close, BOOL), WORKS, "0",
	  "In session mode, close an outdated backend once it is idle." },

	/* Retry */
	{ KEY(retry, ENUM), WORKS, "verified",
	  "Which serialization failures and deadlocks are retried.", .choices = retry_levels },
	{ KEY(retry_max_attempts, INT), WORKS, "10", "Most replays of one transaction.", .min = 1 },
	{ KEY(retry_timeout, SECONDS), WORKS, "5",
	  "Time after which a transaction is not tried again.", .min = 1 },
	{ KEY(retry_max_bytes, SIZE), WORKS, "1MB",
	  "Largest journal; a longer transaction is not retried.", .min = 1, .max = 1 << 30 },
	{ KEY(retry_deny_functions, TEXT), WORKS, NULL,
	  "Functions whose callers are never retried.", .check = check_names },
	{ KEY(conflict_lanes, BOOL), WORKS, "1", "Line up transactions that keep colliding." },
	{ KEY(conflict_wait_timeout, SECONDS), WORKS, "1", "Longest wait in a lane.", .min = 1 },
	{ KEY(conflict_poll_time, SECONDS), WORKS, "200us",
	  "How long a worker polls, and does not sleep, for a transaction that others queue behind; 0 is never." },

	/* Timeouts */
	{ KEY(client_login_timeout, SECONDS), WORKS, "60", "Time that a client has to log in." },
	{ KEY(client_idle_timeout, SECONDS), WORKS, "0",
	  "Close a client that has been idle this long." },
	{ KEY(idle_transaction_timeout, SECONDS), WORKS, "0",
	  "Close a client that is idle in a transaction this long." },
	{ KEY(transaction_timeout, SECONDS), WORKS, "0",
	  "Close a client whose transaction lasts this long." },
	{ KEY(query_timeout, SECONDS), WORKS, "0", "End a query that runs this long." },
	{ KEY(query_wait_timeout, SECONDS), WORKS, "120", "Longest wait for a backend." },
	{ KEY(query_wait_notify, SECONDS), WORKS, "5",
	  "Wait after which a client is told that it is queued." },
	{ KEY(cancel_wait_timeout, SECONDS), WORKS, "10",
	  "Time that a cancel request has to reach the server." },
	{ KEY(autodb_idle_timeout, SECONDS), WORKS, "3600",
	  "Drop the unused pools of the * entry after this long." },
	{ KEY(server_connect_timeout, SECONDS), WORKS, "15",
	  "Time that a backend has to connect and log in." },
	{ KEY(server_login_retry, SECONDS), WORKS, "1",
	  "Pause after a backend has failed to connect or log in.", .pgbouncer_default = "15" },
	{ KEY(server_idle_timeout, SECONDS), WORKS, "600",
	  "Close a backend that has been idle this long." },
	{ KEY(server_lifetime, SECONDS), WORKS, "3600",
	  "Close a backend this old once it is free; 0 is after one use." },
	{ KEY(host_check_interval, SECONDS), WORKS, "1",
	  "How often the hosts of an entry with a choice of them are asked for their role." },
	{ KEY(server_check_delay, SECONDS), WORKS, "30",
	  "Check a backend before use if it has been idle this long." },
	{ KEY(server_check_query, TEXT), WORKS, "<empty>",
	  "The check; the default is an empty query, and no text is no check." },

	/* Login */
	{ KEY(auth_type, ENUM), WORKS, "scram-sha-256", "How clients prove who they are.",
	  .pgbouncer_default = "md5", .choices = auth_types },
	{ KEY(auth_file, TEXT), WORKS, NULL, "The user list, with passwords or their secrets." },
	{ KEY(scram_iterations, INT), WORKS, "4096",
	  "Rounds for a SCRAM secret made from a plain password.", .min = 1 },
	{ KEY(auth_hba_file, TEXT), WORKS, NULL, "The rules for auth_type = hba." },
	{ KEY(auth_ident_file, TEXT), WORKS, NULL, "The user maps for those rules." },
	{ KEY(auth_user, TEXT), WORKS, NULL, "User that looks up those who are not in auth_file." },
	{ KEY(auth_query, TEXT), WORKS, AUTH_QUERY, "The query for that look-up." },
	{ KEY(auth_dbname, TEXT), WORKS, NULL, "Database in which auth_query runs." },
	{ KEY(auth_ldap_options, TEXT), NOT_BUILT, NULL, "Options for auth_type = ldap." },
	{ KEY(admin_users, TEXT), WORKS, NULL, "Users who may run any console command.",
	  .check = check_names },
	{ KEY(stats_users, TEXT), WORKS, NULL, "Users who may run the console's SHOW commands.",
	  .check = check_names },

	/* TLS */
	{ KEY(client_tls_sslmode, ENUM), WORKS, "disable", "Whether clients may or must use TLS.",
	  .choices = sslmodes },
	{ KEY(client_tls_cert_file, TEXT), WORKS, NULL, "Certificate shown to clients." },
	{ KEY(client_tls_key_file, TEXT), WORKS, NULL, "Key of that certificate." },
	{ KEY(client_tls_ca_file, TEXT), WORKS, NULL,
	  "Authorities that sign clients' certificates." },
	{ KEY(client_tls_protocols, TEXT), WORKS, "secure", "TLS versions for clients.",
	  .check = check_tls_protocols },
	{ KEY(client_tls_ciphers, TEXT), WORKS, "default", "Ciphers for clients, up to TLS 1.2." },
	{ KEY(client_tls13_ciphers, TEXT), WORKS, NULL, "Cipher suites for clients in TLS 1.3." },
	{ KEY(client_tls_dheparams, TEXT), WORKS, "auto", "Diffie-Hellman parameters for clients.",
	  .check = check_dheparams },
	{ KEY(client_tls_ecdhcurve, TEXT), WORKS, "auto", "Elliptic curve for clients." },
	{ KEY(server_tls_sslmode, ENUM), WORKS, "prefer",
	  "Whether backends use TLS, and what they verify.", .choices = sslmodes },
	{ KEY(server_tls_ca_file, TEXT), WORKS, NULL,
	  "Authorities that sign servers' certificates." },
	{ KEY(server_tls_cert_file, TEXT), WORKS, NULL, "Certificate shown to servers." },
	{ KEY(server_tls_key_file, TEXT), WORKS, NULL, "Key of that certificate." },
	{ KEY(server_tls_protocols, TEXT), WORKS, "secure", "TLS versions for backends.",
	  .check = check_tls_protocols },
	{ KEY(server_tls_ciphers, TEXT), WORKS, "default", "Ciphers for backends, up to TLS 1.2." },
	{ KEY(server_tls13_ciphers, TEXT), WORKS, NULL, "Cipher suites for backends in TLS 1.3." },

	/* DNS and TCP */
	{ KEY(dns_max_ttl, SECONDS), WORKS, "15", "How long a DNS answer is kept." },
	{ KEY(dns_nxdomain_ttl, SECONDS), WORKS, "15", "How long a failed DNS look-up is kept." },
	{ KEY(resolv_conf, TEXT), WORKS, NULL,
	  "Resolver configuration to use in place of the system's.", .fixed = true },
	{ KEY(tcp_defer_accept, BOOL), WORKS, "1",
	  "Accept a connection only once it has sent something; off with so_reuseport.",
	  .fixed = true },
	{ KEY(tcp_keepalive, BOOL), WORKS, "1", "Send keepalive probes." },
	{ KEY(tcp_keepcnt, INT), WORKS, "0",
	  "Lost probes that end a connection; 0 is the system's." },
	{ KEY(tcp_keepidle, SECONDS), WORKS, "0",
	  "Idle time before the first probe; 0 is the system's." },
	{ KEY(tcp_keepintvl, SECONDS), WORKS, "0", "Time between probes; 0 is the system's." },
	{ KEY(tcp_user_timeout, MILLISECONDS), WORKS, "0",
	  "How long sent data may go unacknowledged; 0 is the system's." },
	{ KEY(tcp_socket_buffer, SIZE), WORKS, "0",
	  "Size of the kernel's socket buffers; 0 is the system's." },

	/* Log */
	{ KEY(logfile, TEXT), WORKS, NULL, "File that the log is added to, besides stderr." },
	{ KEY(log_format, ENUM), WORKS, "text", "Form of a log line.", .choices = log_formats },
	{ KEY(verbose, INT), WORKS, "0",
	  "1 logs debug lines too; 2 also traces changes of state." },
	{ KEY(syslog, BOOL), WORKS, "0", "Send the log to syslog too." },
	{ KEY(syslog_ident, TEXT), WORKS, "pgencore", "Program name in syslog.",
	  .pgbouncer_default = "pgbouncer" },
	{ KEY(syslog_facility, ENUM), WORKS, "daemon", "Facility in syslog.",
	  .choices = facilities },
	{ KEY(log_connections, BOOL), WORKS, "1", "Log each login." },
	{ KEY(log_disconnections, BOOL), WORKS, "1",
	  "Log each closed connection, with the reason." },
	{ KEY(log_pooler_errors, BOOL), WORKS, "1",
	  "Log the errors that the pooler sends to clients." },
	{ KEY(log_stats, BOOL), WORKS, "1", "Log a line of statistics in each stats_period." },
	{ KEY(stats_period, SECONDS), WORKS, "60", "Period of the averages in the statistics.",
	  .min = 1 },

	/* Only for PgBouncer's files */
	{ KEY(track_extra_parameters, TEXT), NOT_NEEDED, "IntervalStyle",
	  "Every setting is tracked.", .fixed = true },
	{ KEY(pkt_buf, SIZE), NOT_NEEDED, "4096", "Buffers size themselves.", .fixed = true },
	{ KEY(sbuf_loopcnt, INT), NOT_NEEDED, "5", "Connections take turns without a setting." },
	{ KEY(dns_zone_check_period, SECONDS), NOT_NEEDED, "0",
	  "Names are looked up again after dns_max_ttl." },
	{ KEY(suspend_timeout, SECONDS), NOT_NEEDED, "10", "There is no SUSPEND." },
	{ KEY(job_name, TEXT), NOT_NEEDED, "pgbouncer", "There is no Windows service.",
	  .fixed = true, .alias = "service_name" },
	{ 0 },
};

const size_t main_key_count = COUNT_OF(main_keys) - 1;

static char *check_agreement(const struct config *config, const char *key)
{
	if (strcmp(key, "auth_type") == 0) {
		if (config->auth_type == AUTH_TYPE_HBA && !*config->auth_hba_file)
			return xstrdup("auth_type = hba needs auth_hba_file");
		if (config->auth_type == AUTH_TYPE_CERT &&
		    config->client_tls_sslmode < SSLMODE_VERIFY_CA)
			return xstrdup("auth_type = cert needs client_tls_sslmode = verify-full");
	}
	if (strcmp(key, "client_tls_sslmode") == 0) {
		if (config->client_tls_sslmode != SSLMODE_DISABLE &&
		    (!*config->client_tls_cert_file || !*config->client_tls_key_file))
			return xstrdup("client_tls_sslmode needs client_tls_cert_file and "
			               "client_tls_key_file");
		if (config->client_tls_sslmode >= SSLMODE_VERIFY_CA && !*config->client_tls_ca_file)
			return xstrdup("client_tls_sslmode needs client_tls_ca_file to verify");
	}
	if (strcmp(key, "server_tls_cert_file") == 0 && *config->server_tls_cert_file &&
	    !*config->server_tls_key_file)
		return xstrdup("server_tls_cert_file needs server_tls_key_file");
	return NULL;
}

char *config_check_key(const struct config *config, const struct field *key)
{
	char *cause = check_agreement(config, key->key);

	return cause ? cause : field_refusal(key, config);
}

/*
 * The configuration: an immutable snapshot that any thread may read while it holds a reference.
 * A load gives a whole valid snapshot or an error, never a part.
 *
 * Fields are named as their keys. A text is never NULL: unset is "". For a timeout or a limit,
 * 0 is "none". Every `char **error` is set on failure only, to a text that the caller frees.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "base/buf.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/map.h"
#include "base/span.h"

enum io_backend {
	IO_AUTO,
	IO_URING,
	IO_LIBEVENT
};

enum pool_mode {
	POOL_SESSION,
	POOL_TRANSACTION,
	POOL_STATEMENT
};

enum lastval_hold {
	LASTVAL_HOLD_OFF,
	LASTVAL_HOLD_ON,
	LASTVAL_HOLD_AUTO
};

enum retry_level {
	RETRY_OFF,
	RETRY_UNSEEN,
	RETRY_VERIFIED
};

enum auth_type {
	AUTH_TYPE_ANY,
	AUTH_TYPE_TRUST,
	AUTH_TYPE_PLAIN,
	AUTH_TYPE_MD5,
	AUTH_TYPE_SCRAM,
	AUTH_TYPE_CERT,
	AUTH_TYPE_HBA,
	AUTH_TYPE_LDAP,
	AUTH_TYPE_PAM
};

enum sslmode {
	SSLMODE_DISABLE,
	SSLMODE_ALLOW,
	SSLMODE_PREFER,
	SSLMODE_REQUIRE,
	SSLMODE_VERIFY_CA,
	SSLMODE_VERIFY_FULL
};

enum load_balance {
	BALANCE_ROUND_ROBIN,
	BALANCE_DISABLE
};

enum session_attrs {
	ATTRS_ANY,
	ATTRS_READ_WRITE,
	ATTRS_READ_ONLY,
	ATTRS_PRIMARY,
	ATTRS_STANDBY,
	ATTRS_PREFER_STANDBY
};

enum isolation_default {
	DEFAULT_READ_UNCOMMITTED,
	DEFAULT_READ_COMMITTED,
	DEFAULT_REPEATABLE_READ,
	DEFAULT_SERIALIZABLE
};

/* The value of a number, duration or enum that an entry leaves out. */
#define INHERIT (-1)

/* The cast is needed because the tables read and write an enum's field as an int. */
#define IS_INHERITED(field) ((int)(field) == INHERIT)

struct config_host {
	/* A name, an address, a socket's directory (/dir) or an abstract socket (@name). */
	char *name;
	int port;
};

/* The pool settings that both a database entry and a user entry can override. */
struct pool_overrides {
	enum pool_mode pool_mode;
	int pool_size, reserve_pool_size, max_pinned_backends;
	enum retry_level retry;
	enum isolation_default isolation;
	char *options;
};

/* A line of [databases]. */
struct config_database {
	struct map_node node;
	char *name;
	/* The entry is `*`. */
	bool is_fallback;
	/*
	 * There is at least one host. Without `host`, it is the directory of the local server's
	 * socket.
	 */
	struct config_host *hosts;
	size_t host_count;
	/* The two lists as the entry wrote them. */
	char *host, *port;
	/*
	 * The name is "" only in the fallback entry, where it means the name that the client asked
	 * for.
	 */
	char *dbname;
	char *user, *password, *connect_query;
	char *auth_user, *auth_query, *auth_dbname;
	char *client_encoding, *datestyle, *timezone, *application_name;
	struct pool_overrides pool;
	int min_pool_size, max_db_connections, max_db_client_connections;
	usec_t server_lifetime;
	enum load_balance load_balance_hosts;
	enum session_attrs target_session_attrs;
};

/* A line of [users]. */
struct config_user {
	struct map_node node;
	char *name;
	struct pool_overrides pool;
	int max_user_connections, max_user_client_connections;
	usec_t query_timeout, idle_transaction_timeout, transaction_timeout, client_idle_timeout;
};

/* A line of [peers]. */
struct config_peer {
	int id;
	char *host;
	int port, pool_size;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): grouped by topic, and few exist. */
struct config {
	atomic_uint references;
	/* The main section is [pgbouncer], so PgBouncer's defaults apply. */
	bool pgbouncer_defaults;

	/* A snapshot from config_with() points to the loaded one, whose entries it shares. */
	const struct config *base;
	/* The entries, in the order of the file. */
	struct config_database **databases;
	struct config_user **users;
	struct config_peer **peers;
	size_t database_count, user_count, peer_count;
	struct map databases_by_name, users_by_name;

	/* DATABASE_URL's login, to be added to the user list. Both are "" when there is none. */
	char *url_user, *url_password;
	/* The warnings and remarks from loading, for config_log_notes(). */
	struct config_note *notes;
	size_t note_count;

	/* Process */
	char *conffile, *pidfile, *user;
	int workers;
	enum io_backend io_backend;
	usec_t shutdown_timeout;

	/* Listening */
	char *listen_addr, *unix_socket_dir, *unix_socket_group;
	int listen_port, listen_backlog, unix_socket_mode;
	bool so_reuseport;
	char *proxy_protocol_networks, *metrics_listen;
	int peer_id;

	/* Pools */
	enum pool_mode pool_mode;
	int default_pool_size, min_pool_size, reserve_pool_size, max_pinned_backends;
	usec_t reserve_pool_timeout;
	bool server_round_robin;

	/* Limits */
	int max_client_conn, max_db_connections, max_db_client_connections;
	int max_user_connections, max_user_client_connections, max_autodb_pools;
	int max_prepared_statements, max_client_prepared_statements;
	size_t max_client_prepared_bytes, max_packet_size;

	/* Sessions */
	char *ignore_startup_parameters, *server_reset_query;
	bool application_name_add_host, disable_pqexec, server_reset_query_always;
	bool server_fast_close;

	/* Retry */
	enum retry_level retry;
	int retry_max_attempts;
	usec_t retry_timeout, conflict_wait_timeout, conflict_poll_time;
	size_t retry_max_bytes;
	char *retry_deny_functions;
	bool conflict_lanes;
	enum lastval_hold lastval_hold;
	usec_t lastval_hold_time;

	/* Timeouts */
	usec_t client_login_timeout, client_idle_timeout, idle_transaction_timeout;
	usec_t transaction_timeout, query_timeout, query_wait_timeout, query_wait_notify;
	usec_t cancel_wait_timeout, autodb_idle_timeout;
	usec_t server_connect_timeout, server_login_retry, server_idle_timeout, server_lifetime;
	usec_t host_check_interval, server_check_delay;
	/* "<empty>" is an empty query, and "" is no check. */
	char *server_check_query;

	/* Login */
	enum auth_type auth_type;
	char *auth_file, *auth_hba_file, *auth_ident_file, *auth_ldap_options;
	char *auth_user, *auth_query, *auth_dbname, *admin_users, *stats_users;
	int scram_iterations;

	/* TLS */
	enum sslmode client_tls_sslmode, server_tls_sslmode;
	char *client_tls_ca_file, *client_tls_cert_file, *client_tls_key_file;
	char *client_tls_protocols, *client_tls_ciphers, *client_tls13_ciphers;
	char *client_tls_dheparams, *client_tls_ecdhcurve;
	char *server_tls_ca_file, *server_tls_cert_file, *server_tls_key_file;
	char *server_tls_protocols, *server_tls_ciphers, *server_tls13_ciphers;

	/* DNS and TCP */
	usec_t dns_max_ttl, dns_nxdomain_ttl;
	char *resolv_conf;
	bool tcp_defer_accept, tcp_keepalive;
	int tcp_keepcnt;
	usec_t tcp_keepidle, tcp_keepintvl, tcp_user_timeout;
	size_t tcp_socket_buffer;

	/* Log */
	char *logfile, *syslog_ident;
	enum log_format log_format;
	bool syslog, log_connections, log_disconnections, log_pooler_errors, log_stats;
	/* A LOG_* facility of <syslog.h>. */
	int syslog_facility;
	int verbose;
	usec_t stats_period;

	/* These keys are accepted for the sake of PgBouncer's files, and are only shown. */
	char *job_name, *track_extra_parameters;
	size_t pkt_buf;
	int sbuf_loopcnt;
	usec_t dns_zone_check_period, suspend_timeout;
};

/* Reads the file, if `path` is not NULL, and then the environment. Returns NULL on failure. */
struct config *config_load(const char *path, char **error);

/* The inputs of config_load(), for a caller that chooses them itself. */
struct config_source {
	/* If `text` is given, the path is only a name for messages. */
	const char *path;
	/* The file's bytes, if `text.data` is not NULL. Then %include is refused. */
	struct span text;
	/* An array of NAME=value texts that ends in NULL, or NULL for no environment. */
	char *const *environment;
};
struct config *config_load_from(const struct config_source *source, char **error);

struct config *config_retain(const struct config *config);
/* Accepts NULL. */
void config_release(const struct config *config);

/* Returns a new snapshot with one key changed. Refuses a key that is fixed at start. */
struct config *config_with(const struct config *config, const char *key, const char *value,
                           char **error);

/*
 * Prepares a reload: gives `fresh`, which nobody shares yet, the running values of the keys that
 * are fixed at start. Returns how many differed, and adds a note about each.
 */
size_t config_keep_fixed(struct config *fresh, const struct config *running);

/* Logs the remarks from loading: keys that are not needed, unknown variables and the like. */
void config_log_notes(const struct config *config);
/* Returns the options for log_configure(). They point into the snapshot. */
struct log_options config_log_options(const struct config *config);

/*
 * Returns the entry with this name, or else the fallback, or else NULL. The console has no entry.
 */
const struct config_database *config_find_database(const struct config *config, const char *name);
const struct config_user *config_find_user(const struct config *config, const char *name);
/* The name of the console's database and pool in the results of SHOW. */
#define CONSOLE_NAME "pgbouncer"
/* Returns whether `name` is `pgencore` or `pgbouncer`, both of which select the console. */
bool config_is_console_name(const char *name);
bool config_same_hosts(const struct config_database *a, const struct config_database *b);
/* Returns whether a backend opened for one entry can serve the other. */
bool config_same_target(const struct config_database *a, const struct config_database *b);

/* The settings of one pool. Each is the user's value, else the database's, else the global one. */
struct pool_options {
	enum pool_mode pool_mode;
	/* A pool_size of 0 is no limit, and then max_pinned_backends defaults to INT_MAX. */
	int pool_size, min_pool_size, reserve_pool_size, max_pinned_backends;
	int max_db_connections, max_db_client_connections;
	int max_user_connections, max_user_client_connections;
	usec_t server_lifetime;
	usec_t query_timeout, idle_transaction_timeout, transaction_timeout, client_idle_timeout;
	enum retry_level retry;
};

struct pool_options config_pool_options(const struct config *config,
                                        const struct config_database *database, const char *user);

/* The name and the value are valid only during the call. */
typedef void setting_visitor(void *context, const char *name, const char *value);

/*
 * Visits the server settings that the entries give a client. A later setting overrides an earlier
 * one.
 */
void config_each_default(const struct config *config, const struct config_database *database,
                         const char *user, setting_visitor *visit, void *context);

/*
 * Splits an `options` text as the server does, and visits its settings in order. On an error it
 * visits none. `visit` may be NULL.
 */
bool options_parse(struct span options, setting_visitor *visit, void *context, char **error);

/* A row of SHOW CONFIG. The texts are valid only during the visitor's call. */
struct config_row {
	const char *key, *value, *default_value, *description;
	bool changeable;
};

void config_each_row(const struct config *config,
                     void (*visit)(void *context, const struct config_row *row), void *context);

const char *pool_mode_name(enum pool_mode mode);

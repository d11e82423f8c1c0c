/* The parameters of the entries in [databases], [users] and [peers]. */
#include "config/checks.h"
#include "config/choices.h"
#include "config/keys.h"

#define DATABASE(name, kind) FIELD_OF(struct config_database, #name, name, kind)
#define USER(name, kind) FIELD_OF(struct config_user, #name, name, kind)
#define PEER(name, kind) FIELD_OF(struct config_peer, #name, name, kind)
#define POOL(owner, name, kind) FIELD_OF(struct owner, #name, pool.name, kind)

/* clang-format off */
#define POOL_KEYS(owner) \
	{ POOL(owner, pool_mode, ENUM), WORKS, NULL, \
	  "Overrides pool_mode.", .choices = pool_modes }, \
	{ POOL(owner, pool_size, INT), WORKS, NULL, \
	  "Overrides default_pool_size." }, \
	{ POOL(owner, reserve_pool_size, INT), WORKS, NULL, \
	  "Overrides reserve_pool_size.", .alias = "reserve_pool" }, \
	{ POOL(owner, max_pinned_backends, INT), WORKS, NULL, \
	  "Overrides max_pinned_backends." }, \
	{ POOL(owner, retry, ENUM), WORKS, NULL, \
	  "Overrides retry.", .choices = retry_levels }, \
	{ POOL(owner, isolation, ENUM), WORKS, NULL, \
	  "Clients' default isolation level.", .choices = isolation_levels }, \
	{ POOL(owner, options, TEXT), WORKS, NULL, \
	  "Clients' default settings, as '-c name=value ...'.", .check = check_options }
/* clang-format on */

const struct field database_keys[] = {
	{ DATABASE(host, TEXT), WORKS, NULL,
	  "Hosts, with commas between them; /dir and @name are Unix sockets.",
	  .check = check_hosts },
	{ DATABASE(port, TEXT), WORKS, "5432", "One port, or one for each host.",
	  .check = check_ports },
	{ DATABASE(dbname, TEXT), WORKS, NULL,
	  "The database on the server, if not the entry's name." },
	{ DATABASE(user, TEXT), WORKS, NULL,
	  "Log every backend in as this user, which makes a single pool." },
	{ DATABASE(password, TEXT), WORKS, NULL,
	  "That user's password, if not the one in auth_file." },
	{ DATABASE(connect_query, TEXT), WORKS, NULL, "Run once on each new backend." },
	{ DATABASE(client_encoding, TEXT), WORKS, NULL, "Clients' default client_encoding." },
	{ DATABASE(datestyle, TEXT), WORKS, NULL, "Clients' default DateStyle." },
	{ DATABASE(timezone, TEXT), WORKS, NULL, "Clients' default TimeZone." },
	{ DATABASE(application_name, TEXT), WORKS, NULL, "Clients' default application_name." },
	{ DATABASE(min_pool_size, INT), WORKS, NULL, "Overrides min_pool_size." },
	{ DATABASE(max_db_connections, INT), WORKS, NULL, "Overrides max_db_connections." },
	{ DATABASE(max_db_client_connections, INT), WORKS, NULL,
	  "Overrides max_db_client_connections." },
	{ DATABASE(server_lifetime, SECONDS), WORKS, NULL, "Overrides server_lifetime." },
	{ DATABASE(auth_user, TEXT), WORKS, NULL, "Overrides auth_user." },
	{ DATABASE(auth_query, TEXT), WORKS, NULL, "Overrides auth_query." },
	{ DATABASE(auth_dbname, TEXT), WORKS, NULL, "Overrides auth_dbname." },
	{ DATABASE(load_balance_hosts, ENUM), WORKS, "round-robin",
	  "Use the hosts in turn, or one until it fails.", .choices = balances },
	{ DATABASE(target_session_attrs, ENUM), WORKS, "any", "The kind of server to accept.",
	  .choices = session_attrs },
	POOL_KEYS(config_database),
	{ 0 },
};

const struct field user_keys[] = {
	{ USER(max_user_connections, INT), WORKS, NULL, "Overrides max_user_connections." },
	{ USER(max_user_client_connections, INT), WORKS, NULL,
	  "Overrides max_user_client_connections." },
	{ USER(query_timeout, SECONDS), WORKS, NULL, "Overrides query_timeout." },
	{ USER(idle_transaction_timeout, SECONDS), WORKS, NULL,
	  "Overrides idle_transaction_timeout." },
	{ USER(transaction_timeout, SECONDS), WORKS, NULL, "Overrides transaction_timeout." },
	{ USER(client_idle_timeout, SECONDS), WORKS, NULL, "Overrides client_idle_timeout." },
	POOL_KEYS(config_user),
	{ 0 },
};

const struct field peer_keys[] = {
	{ PEER(host, TEXT), WORKS, NULL, "The other copy's host or socket directory.",
	  .check = check_one_host },
	{ PEER(port, INT), WORKS, "6432", "Its port.", .min = 1, .max = 65535 },
	{ PEER(pool_size, INT), WORKS, NULL,
	  "Cancel requests in flight to it, if not default_pool_size." },
	{ 0 },
};

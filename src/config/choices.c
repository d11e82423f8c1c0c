#include "config/choices.h"

#include <syslog.h>

#include "config/config.h"

const struct choice io_backends[] = {
	{ "auto", IO_AUTO, WORKS },
	{ "io_uring", IO_URING, WORKS },
	{ "libevent", IO_LIBEVENT, WORKS },
	{ 0 },
};

const struct choice pool_modes[] = {
	{ "session", POOL_SESSION, WORKS },
	{ "transaction", POOL_TRANSACTION, WORKS },
	{ "statement", POOL_STATEMENT, WORKS },
	{ 0 },
};

const struct choice lastval_holds[] = {
	{ "off", LASTVAL_HOLD_OFF, WORKS },
	{ "on", LASTVAL_HOLD_ON, WORKS },
	{ "auto", LASTVAL_HOLD_AUTO, WORKS },
	{ 0 },
};

const struct choice retry_levels[] = {
	{ "off", RETRY_OFF, WORKS },
	{ "unseen", RETRY_UNSEEN, WORKS },
	{ "verified", RETRY_VERIFIED, WORKS },
	{ 0 },
};

const struct choice isolation_levels[] = {
	{ "read uncommitted", DEFAULT_READ_UNCOMMITTED, WORKS },
	{ "read committed", DEFAULT_READ_COMMITTED, WORKS },
	{ "repeatable read", DEFAULT_REPEATABLE_READ, WORKS },
	{ "serializable", DEFAULT_SERIALIZABLE, WORKS },
	{ 0 },
};

const struct choice auth_types[] = {
	{ "any", AUTH_TYPE_ANY, WORKS },
	{ "trust", AUTH_TYPE_TRUST, WORKS },
	{ "plain", AUTH_TYPE_PLAIN, WORKS },
	{ "md5", AUTH_TYPE_MD5, WORKS },
	{ "scram-sha-256", AUTH_TYPE_SCRAM, WORKS },
	{ "cert", AUTH_TYPE_CERT, WORKS },
	{ "hba", AUTH_TYPE_HBA, WORKS },
	{ "ldap", AUTH_TYPE_LDAP, NOT_BUILT },
	{ "pam", AUTH_TYPE_PAM, NOT_BUILT },
	{ 0 },
};

const struct choice sslmodes[] = {
	{ "disable", SSLMODE_DISABLE, WORKS },
	{ "allow", SSLMODE_ALLOW, WORKS },
	{ "prefer", SSLMODE_PREFER, WORKS },
	{ "require", SSLMODE_REQUIRE, WORKS },
	{ "verify-ca", SSLMODE_VERIFY_CA, WORKS },
	{ "verify-full", SSLMODE_VERIFY_FULL, WORKS },
	{ 0 },
};

const struct choice balances[] = {
	{ "round-robin", BALANCE_ROUND_ROBIN, WORKS },
	{ "disable", BALANCE_DISABLE, WORKS },
	{ 0 },
};

const struct choice session_attrs[] = {
	{ "any", ATTRS_ANY, WORKS },
	{ "read-write", ATTRS_READ_WRITE, WORKS },
	{ "read-only", ATTRS_READ_ONLY, WORKS },
	{ "primary", ATTRS_PRIMARY, WORKS },
	{ "standby", ATTRS_STANDBY, WORKS },
	{ "prefer-standby", ATTRS_PREFER_STANDBY, WORKS },
	{ 0 },
};

const struct choice log_formats[] = {
	{ "text", FORMAT_TEXT, WORKS },
	{ "json", FORMAT_JSON, WORKS },
	{ 0 },
};

const struct choice facilities[] = {
	{ "auth", LOG_AUTH, WORKS },
	{ "authpriv", LOG_AUTHPRIV, WORKS },
	{ "daemon", LOG_DAEMON, WORKS },
	{ "user", LOG_USER, WORKS },
	{ "local0", LOG_LOCAL0, WORKS },
	{ "local1", LOG_LOCAL1, WORKS },
	{ "local2", LOG_LOCAL2, WORKS },
	{ "local3", LOG_LOCAL3, WORKS },
	{ "local4", LOG_LOCAL4, WORKS },
	{ "local5", LOG_LOCAL5, WORKS },
	{ "local6", LOG_LOCAL6, WORKS },
	{ "local7", LOG_LOCAL7, WORKS },
	{ 0 },
};

const char *pool_mode_name(enum pool_mode mode)
{
	return choice_of(pool_modes, (int)mode)->name;
}

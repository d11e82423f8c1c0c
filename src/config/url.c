/*
 * A password that was not percent-encoded spills into the other parts of a URL, and libpq's errors
 * quote what they could not read. So neither those errors nor the host and port are passed on.
 */
#include "config/url.h"

#include <libpq-fe.h>

#include "config/entries.h"
#include "config/entry_parameters.h"

static const char ENCODING_HINT[] = "percent-encode any @ / ? % or space in the password";

/*
 * Where each of libpq's parameters goes. A parameter that goes neither to the entry nor to a main
 * key is read by name below.
 */
static const struct mapping {
	const char *parameter;
	bool in_entry;
	const char *main_key;
} mappings[] = {
	{ "user", false, NULL },
	{ "password", false, NULL },
	{ "dbname", false, NULL },
	{ "host", true, NULL },
	{ "port", true, NULL },
	{ "options", true, NULL },
	{ "application_name", true, NULL },
	{ "client_encoding", true, NULL },
	{ "target_session_attrs", true, NULL },
	{ "connect_timeout", false, "server_connect_timeout" },
	{ "keepalives", false, "tcp_keepalive" },
	{ "keepalives_idle", false, "tcp_keepidle" },
	{ "keepalives_interval", false, "tcp_keepintvl" },
	{ "keepalives_count", false, "tcp_keepcnt" },
	{ "tcp_user_timeout", false, "tcp_user_timeout" },
	{ "sslmode", false, "server_tls_sslmode" },
	{ "sslrootcert", false, "server_tls_ca_file" },
	{ "sslcert", false, "server_tls_cert_file" },
	{ "sslkey", false, "server_tls_key_file" },
};

static const char *value_of(const PQconninfoOption *options, const char *parameter)
{
	for (; options->keyword; options++) {
		if (options->val && strcmp(options->keyword, parameter) == 0)
			return options->val;
	}
	return "";
}

static bool can_be_ignored(const PQconninfoOption *option)
{
	return (strcmp(option->keyword, "channel_binding") == 0 ||
	        strcmp(option->keyword, "gssencmode") == 0) &&
	       (strcmp(option->val, "disable") == 0 || strcmp(option->val, "prefer") == 0);
}

static char *apply(struct loader *loader, const PQconninfoOption *option, const char *origin,
                   struct buf *entry)
{
	for (const struct mapping *to = mappings; to < mappings + COUNT_OF(mappings); to++) {
		if (strcmp(to->parameter, option->keyword) != 0)
			continue;
		if (to->in_entry)
			parameter_write(entry, option->keyword, option->val);
		if (!to->main_key)
			return NULL;

		char *place = xasprintf("%s (%s)", origin, option->keyword);
		char *cause =
			loader_set(loader, field_find(main_keys, to->main_key), option->val, place);
		free(place);
		return cause;
	}
	if (can_be_ignored(option))
		return NULL;
	return xasprintf("the parameter \"%s\" is not supported", option->keyword);
}

/* libpq leaves a gap for each host without a port of its own. */
static char *ports_filled(const char *ports)
{
	struct buf out = { 0 };

	for (const char *at = ports;; at++) {
		size_t len = strcspn(at, ",");

		buf_append_span(&out, len ? (struct span){ at, len } : span_of("5432"));
		at += len;
		if (!*at)
			break;
		buf_append_byte(&out, ',');
	}

	char *filled = xstrdup(buf_string(&out));
	buf_release(&out);
	return filled;
}

static char *apply_all(struct loader *loader, const PQconninfoOption *options, const char *origin,
                       struct buf *entry)
{
	char *cause = NULL;

	for (const PQconninfoOption *at = options; at->keyword && !cause; at++) {
		if (!at->val || !*at->val)
			continue;

		PQconninfoOption option = *at;
		char *ports = strcmp(at->keyword, "port") == 0 ? ports_filled(at->val) : NULL;
		if (ports)
			option.val = ports;
		cause = apply(loader, &option, origin, entry);
		free(ports);
	}
	/* As in libpq, naming an authority makes `require` check it. */
	if (*value_of(options, "sslrootcert") &&
	    loader->config->server_tls_sslmode == SSLMODE_REQUIRE)
		loader->config->server_tls_sslmode = SSLMODE_VERIFY_CA;
	return cause;
}

static void keep_login(struct config *config, const PQconninfoOption *options, const char *origin)
{
	free(config->url_user);
	free(config->url_password);
	config->url_user = xstrdup(value_of(options, "user"));
	config->url_password = xstrdup(value_of(options, "password"));
	if (!*config->url_password)
		config_add_note(config, LEVEL_WARNING,
		                xasprintf("%s has no password, so clients can log in only through "
		                          "auth_file or with auth_type = trust",
		                          origin));
}

static char *load_options(struct loader *loader, const PQconninfoOption *options,
                          const char *origin)
{
	const char *user = value_of(options, "user"), *dbname = value_of(options, "dbname");
	struct buf entry = { 0 };

	if (!*user && *value_of(options, "password"))
		return xstrdup("there is a password but no user");
	if (!*user && !*dbname)
		return xstrdup("expected a database, as in postgres://user:password@host/database");

	char *cause = apply_all(loader, options, origin, &entry);
	if (!cause)
		cause = add_database(loader->config, &(struct ini_item){ origin, "databases",
		                                                         *dbname ? dbname : user,
		                                                         buf_string(&entry) });
	buf_release(&entry);
	if (!cause)
		keep_login(loader->config, options, origin);
	return cause;
}

/* A second @, or one in the path, shows that the password did not end where libpq thinks. */
static bool password_spills(const char *url)
{
	const char *start = strstr(url, "://");

	if (!start)
		return false;
	start += strlen("://");

	const char *end = start + strcspn(start, "@/");
	const char *later = *end ? strchr(end + 1, '@') : NULL;
	if (!later)
		return false;
	/*
	 * An @ in the query string belongs to a parameter, unless what precedes it may be
	 * user:password.
	 */
	return !memchr(end, '?', (size_t)(later - end)) ||
	       (*end == '/' && memchr(start, ':', (size_t)(end - start)));
}

static char *explain(const char *url, const char *libpq_error)
{
	const char *query = strchr(url, '?');

	if (libpq_error && query && !strchr(query, '@') &&
	    span_starts_with(span_of(libpq_error), "invalid URI query parameter"))
		return xmemdup(libpq_error, strcspn(libpq_error, "\n"));
	return xasprintf("expected postgres://user:password@host:port/database; %s", ENCODING_HINT);
}

char *load_url(struct loader *loader, const char *url, const char *origin)
{
	char *libpq_error = NULL;
	PQconninfoOption *options =
		password_spills(url) ? NULL : PQconninfoParse(url, &libpq_error);
	char *cause = options ? load_options(loader, options, origin) : explain(url, libpq_error);

	PQconninfoFree(options);
	PQfreemem(libpq_error);
	return with_origin(origin, cause);
}

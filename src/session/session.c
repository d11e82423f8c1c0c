#include "session/session.h"

#include "session/defaults.h"
#include "session/last_ddl.h"

void shared_state_init(struct shared_state *shared)
{
	memset(shared, 0, sizeof(*shared));
	statement_table_init(&shared->statements);
	pthread_mutex_init(&shared->lock, NULL);
}

void shared_state_destroy(struct shared_state *shared)
{
	statement_table_destroy(&shared->statements);
	hazard_watch_release(shared->watch);
	defaults_assign(&shared->defaults, NULL);
	buf_release(&shared->servers);
	pthread_mutex_destroy(&shared->lock);
}

uint64_t session_new_id(void)
{
	static atomic_uint_fast64_t last;

	return atomic_fetch_add_explicit(&last, 1, memory_order_relaxed) + 1;
}

void session_init(struct session *session, struct shared_state *shared,
                  const struct session_options *options)
{
	*session = (struct session){
		.id = session_new_id(),
		.oldest_trusted = ddl_oldest_trusted(),
		.shared = shared,
		.options = options,
		.deferred.status = TXN_IDLE,
	};
}

void session_destroy(struct session *session)
{
	names_free(&session->names);
	defaults_assign(&session->defaults, NULL);
	settings_assign(&session->startup, NULL);
	settings_assign(&session->settings, NULL);
	settings_assign(&session->view, NULL);
	settings_assign(&session->startup_view, NULL);
}

void session_start(struct session *session, struct settings *startup, struct settings *view,
                   struct buf *out)
{
	settings_assign(&session->settings, startup);
	settings_assign(&session->startup, startup);
	settings_assign(&session->startup_view, view);
	session_show(session, view, out);
}

void session_fail_request(struct session *session)
{
	session->skip = SKIP_REQUEST;
	session->skips_unrun = true;
	if (session->deferred.status == TXN_OPEN)
		session->deferred.status = TXN_FAILED;
}

void session_note_settings(struct session *session, struct settings *settings)
{
	settings_assign(&session->settings, settings);
}

void session_discard_all(struct session *session)
{
	session_distrust_caches(session);
	names_remove_all(&session->names, NULL);
	settings_assign(&session->settings, session->startup);
	/*
	 * With a new id, whatever the client left unseen on a backend counts as another session's.
	 */
	session->id = session_new_id();
}

void session_add_startup(struct session *session, const char *name, const char *value)
{
	settings_put(&session->startup, name, value);

	const char *now = settings_get(session->settings, name);
	if (!now || strcmp(now, SETTING_WAS_RESET) == 0)
		settings_put(&session->settings, name, value);
}

void session_try_startup(struct session *session, struct settings *startup)
{
	settings_assign(&session->settings, startup);
	settings_assign(&session->startup, startup);
}

void session_accept_startup(struct session *session, struct settings *view)
{
	settings_assign(&session->startup, session->settings);
	settings_assign(&session->startup_view, view);
	session->startup_is_untried = false;
}

/* Hashes an encoding's name to a byte. No two of the server's encodings give the same number. */
static uint8_t charset_of(const char *encoding)
{
	unsigned number = 0;

	for (const char *at = encoding; *at; at++)
		number = (number * 7 + (unsigned char)*at) % 251;
	return (uint8_t)number;
}

void session_show(struct session *session, struct settings *view, struct buf *out)
{
	for (struct setting setting = { 0 }; settings_next(view, &setting);) {
		if (!setting_values_equal(settings_get(session->view, setting.name), setting.value))
			write_parameter_status(out, setting.name, setting.value);
	}
	settings_assign(&session->view, view);

	const char *encoding = settings_get(view, "client_encoding");
	session->dialect = (struct sql_dialect){
		.encoding = encoding ? sql_encoding_named(encoding) : SQL_ENCODING_SAFE,
		.backslash_escapes = setting_values_equal(
			settings_get(view, "standard_conforming_strings"), "off"),
		.charset = encoding ? charset_of(encoding) : 0,
	};
}

bool session_has_room(const struct session *session, size_t count, size_t bytes, struct buf *error)
{
	const struct session_options *options = session->options;
	size_t max_count = options->max_statements, max_bytes = options->max_statement_bytes;
	char *message;

	if (max_count && session->names.named.count + count > max_count)
		message = xasprintf("too many prepared statements: "
		                    "max_client_prepared_statements is %zu",
		                    max_count);
	else if (max_bytes && session->names.bytes + bytes > max_bytes)
		message = xasprintf("prepared statements take too much memory: "
		                    "max_client_prepared_bytes is %zu",
		                    max_bytes);
	else
		return true;

	if (error)
		write_report(error, MSG_ERROR,
		             &(struct error_fields){
				     .severity = "ERROR",
				     .sqlstate = SQLSTATE_PROGRAM_LIMIT,
				     .message = message,
				     .hint = "Close or deallocate the statements that are no "
					     "longer used.",
			     });
	free(message);
	return false;
}

usec_t session_parse_timeout(const char *value)
{
	static const struct {
		const char *name;
		usec_t length;
	} units[] = {
		{ "", MILLISECONDS(1) },   { "us", 1 },
		{ "ms", MILLISECONDS(1) }, { "s", SECONDS(1) },
		{ "min", SECONDS(60) },    { "h", SECONDS(3600) },
		{ "d", SECONDS(86400) },
	};
	char *unit;
	double count = strtod(value, &unit);

	unit += strspn(unit, " ");
	for (size_t i = 0; i < COUNT_OF(units) && count > 0 && count <= INT32_MAX; i++) {
		if (strcmp(unit, units[i].name) == 0)
			return (usec_t)(count * (double)units[i].length);
	}
	return 0;
}

usec_t session_timeout(const struct session *session, const char *name)
{
	const char *value = settings_get(session->settings, name);

	if (!value && session->defaults)
		value = settings_get(session->defaults->timeouts, name);
	return value ? session_parse_timeout(value) : 0;
}

const char *session_application_name(const struct session *session)
{
	const char *name = settings_get(session->view, "application_name");

	return name ? name : "";
}

void session_distrust_caches(struct session *session)
{
	session->oldest_trusted = ddl_oldest_trusted();
}

#include "settings/restore.h"

#include "link/send.h"
#include "session/defaults.h"

/*
 * The block in which the pooler's statements go, with no Sync behind it. Its COMMIT keeps them out
 * of the client's transaction, and if one fails the server skips the client's messages, at no extra
 * round trip.
 */
struct block {
	struct link *link;
	enum route route;
	bool begun;
};

static struct owed *run(struct block *block, const char *sql)
{
	if (!block->begun)
		send_sql(block->link, block->route, BEGIN_OWN_BLOCK);
	block->begun = true;
	return send_sql(block->link, block->route, sql);
}

static void commit(struct block *block)
{
	if (block->begun)
		send_sql(block->link, block->route, "COMMIT");
}

/*
 * Whether the setting must be set with set_config(). SET is cheaper and takes no snapshot, but it
 * would quote a list as one element.
 */
static bool needs_set_config(const char *name)
{
	static const char plain[] = "abcdefghijklmnopqrstuvwxyz0123456789_.";
	size_t len = strlen(name);

	return len >= SQL_NAME_SIZE || strspn(name, plain) < len ||
	       strcmp(name, "search_path") == 0 || strcmp(name, "temp_tablespaces") == 0 ||
	       strstr(name, "_libraries");
}

void restore_write_set(struct buf *sql, struct setting setting, bool local)
{
	bool resets = strcmp(setting.value, SETTING_WAS_RESET) == 0;

	if (!needs_set_config(setting.name)) {
		buf_printf(sql, "SET %s\"%s\" = ", local ? "LOCAL " : "", setting.name);
		if (resets)
			buf_append_text(sql, "DEFAULT");
		else
			quote_constant(sql, setting.value);
		return;
	}
	buf_append_text(sql, "SELECT pg_catalog.set_config(");
	quote_constant(sql, setting.name);
	buf_append_text(sql, ", ");
	if (resets)
		buf_append_text(sql, "NULL");
	else
		quote_constant(sql, setting.value);
	buf_append_text(sql, local ? ", true)" : ", false)");
}

static void set(struct block *block, struct setting setting)
{
	struct buf sql = { 0 };

	restore_write_set(&sql, setting, false);

	struct owed *entry = run(block, buf_string(&sql));
	if (setting_is_custom(setting.name) || strcmp(setting.name, "temp_buffers") == 0) {
		entry->effect = EFFECT_REFUSABLE_SET;
		entry->number = setting_is_custom(setting.name);
	}
	buf_release(&sql);
}

struct identity {
	const char *user, *role;
};

static struct identity identity_of(const struct settings *settings)
{
	return (struct identity){ settings_get(settings, "session_authorization"),
		                  settings_get(settings, "role") };
}

static void reset_identity(struct block *block)
{
	run(block, "RESET SESSION AUTHORIZATION");
	run(block, "RESET ROLE");
}

static void change_identity(struct block *block, struct identity from, struct identity to)
{
	if (!setting_values_equal(from.user, to.user)) {
		if (from.user || from.role)
			reset_identity(block);
		if (to.user)
			set(block, (struct setting){ "session_authorization", to.user });
		from.role = NULL;
	}
	if (setting_values_equal(from.role, to.role))
		return;
	if (to.role)
		set(block, (struct setting){ "role", to.role });
	else
		run(block, "RESET ROLE");
}

/*
 * Whether `set` has a value, other than its identity, that `other` lacks or, if `exact`, differs
 * in.
 */
static bool has_extra_setting(const struct settings *set, const struct settings *other, bool exact)
{
	for (struct setting setting = { 0 }; settings_next(set, &setting);) {
		const char *value = settings_get(other, setting.name);

		if (!setting_is_identity(setting.name) &&
		    (!value || (exact && strcmp(value, setting.value) != 0)))
			return true;
	}
	return false;
}

static void change_settings(struct block *block, const struct settings *from,
                            const struct settings *to)
{
	struct identity now = identity_of(from), wanted = identity_of(to);
	const struct identity login = { 0 };

	/* RESET ALL needs no privilege, unlike a RESET by name. */
	if (has_extra_setting(from, to, false)) {
		run(block, "RESET ALL");
		from = NULL;
	}
	if (has_extra_setting(to, from, true)) {
		struct identity setter = block->link->session->sets_as_role ? wanted : login;

		change_identity(block, now, setter);
		now = setter;
	}
	for (struct setting setting = { 0 }; settings_next(to, &setting);) {
		if (!setting_is_identity(setting.name) &&
		    !setting_values_equal(settings_get(from, setting.name), setting.value))
			set(block, setting);
	}
	change_identity(block, now, wanted);
}

static void reset_settings(struct block *block)
{
	run(block, "RESET ALL");
	reset_identity(block);
	mirror_note_settings_reset(&block->link->mirror);
}

/* Does what DISCARD ALL does, but keeps the prepared statements and whatever connect_query made. */
static void scrub(struct block *block)
{
	static const char *const drops[COUNTED_PINS] = {
		[PIN_ADVISORY_LOCK] = "SELECT pg_catalog.pg_advisory_unlock_all()",
		[PIN_TEMPORARY_OBJECT] = "DISCARD TEMP",
		[PIN_HELD_CURSOR] = "CLOSE ALL",
		[PIN_LISTEN] = "UNLISTEN *",
	};
	struct mirror *mirror = &block->link->mirror;

	reset_settings(block);
	/* The objects are dropped backwards, since a cursor may hold a temporary table open. */
	for (int pin = COUNTED_PINS - 1; pin >= 0; pin--) {
		if (drops[pin] && mirror->inherited_objects[pin] == 0)
			run(block, drops[pin]);
	}
	send_discards_sequences(block->link, run(block, "DISCARD SEQUENCES"));
	mirror_note_scrub(mirror);
}

static bool routines_keep_plans(const struct link *link)
{
	return !link->hazards.map || link->hazards.map->routines_keep_plans;
}

/*
 * Whether a setting in `a` reads constants otherwise than in `b`, where that matters: PL/pgSQL
 * keeps its plans, with constants read under the settings of whoever called it first.
 */
static bool plans_differ(const struct link *link, const struct settings *a,
                         const struct settings *b)
{
	if (!routines_keep_plans(link))
		return false;
	for (struct setting setting = { 0 }; settings_next(a, &setting);) {
		if (sql_setting_shapes_plans(setting.name) &&
		    !setting_values_equal(settings_get(b, setting.name), setting.value))
			return true;
	}
	return false;
}

static void discard_plans(struct block *block)
{
	struct mirror *mirror = &block->link->mirror;

	if (!mirror->has_private_plans)
		return;
	run(block, "DISCARD PLANS");
	mirror_note_plans_discarded(mirror);
}

/*
 * Drops what a new connection would not have. The server keeps a routine's plan even when DDL has
 * shadowed a name in it, and keeps a role even when its membership has been revoked. Returns true
 * if the backend may also have cached sequence numbers from before a setval().
 */
static bool renew(struct block *block)
{
	struct mirror *mirror = &block->link->mirror;
	const struct hazard_map *map = block->link->hazards.map;
	struct identity identity = identity_of(mirror->settings);

	if (routines_keep_plans(block->link))
		mirror_note_private_plans(mirror);
	discard_plans(block);
	if ((identity.role || identity.user) && mirror->last_session != block->link->session->id)
		mirror_doubt_settings(mirror);
	mirror_note_renewal(mirror);
	return map && map->caches_sequences && block->link->session->nextval_backend != mirror->id;
}

void restore_session(struct link *link, bool discard_sequences, bool sets_role)
{
	struct block block = { link, ROUTE_PRELUDE, false };
	struct mirror *mirror = &link->mirror;
	struct session *session = link->session;

	if (session->defaults != mirror->defaults && session->defaults && mirror->defaults)
		defaults_keep(session, mirror->defaults);
	if (mirror->renewed_at < session->oldest_trusted)
		discard_sequences |= renew(&block);
	if (mirror->last_session != session->id) {
		if (!settings_equal(mirror->settings, session->settings) &&
		    (plans_differ(link, mirror->settings, session->settings) ||
		     plans_differ(link, session->settings, mirror->settings)))
			mirror_note_private_plans(mirror);
		mirror_hand_over(mirror, session->id);
		discard_plans(&block);
		if (mirror->dirty) {
			scrub(&block);
			discard_sequences = false;
		}
	}
	/* Another session's plan may have passed a check of privileges that the new role would
	 * fail. */
	if (mirror->has_others_plans && (sets_role || link->shared->sets_role_late)) {
		mirror_note_private_plans(mirror);
		discard_plans(&block);
	}
	if (mirror->settings_unknown)
		reset_settings(&block);
	if (!settings_equal(mirror->settings, session->settings)) {
		change_settings(&block, mirror->settings, session->settings);
		mirror_note_settings(mirror, session->settings);
	}
	if (discard_sequences)
		send_discards_sequences(link, run(&block, "DISCARD SEQUENCES"));
	commit(&block);
}

void restore_clean(struct link *link)
{
	struct block block = { link, ROUTE_CHORE, false };

	if (plans_differ(link, link->mirror.settings, NULL))
		mirror_note_private_plans(&link->mirror);
	discard_plans(&block);
	scrub(&block);
	if (link->mirror.statements_unknown) {
		run(&block, "DEALLOCATE ALL");
		mirror_note_deallocate_all(&link->mirror);
	}
	commit(&block);
	send_sync(link, ROUTE_CHORE);
	mirror_hand_over(&link->mirror, 0);
}

void restore_after_discard(struct link *link)
{
	struct block block = { link, ROUTE_PRELUDE, false };

	change_settings(&block, NULL, link->session->startup);
	commit(&block);
}

void restore_rehearse(struct link *link)
{
	struct block block = { link, ROUTE_CHORE, false };

	run(&block, "RESET ALL");
	reset_identity(&block);
	change_settings(&block, NULL, link->session->settings);
	run(&block, "ROLLBACK");
	send_sync(link, ROUTE_CHORE);
}

void restore_begin_neutral_block(struct link *link, enum route route)
{
	const struct settings *settings = link->mirror.settings;

	send_sql(link, route, BEGIN_OWN_BLOCK);
	send_sql(link, route, "SET LOCAL statement_timeout = 0");
	if (link->mirror.server_version >= 17)
		send_sql(link, route, "SET LOCAL transaction_timeout = 0");
	/* A transaction that has just ended may have changed the role, and not been probed yet. */
	if (link->mirror.is_superuser || settings_get(settings, "session_authorization"))
		send_sql(link, route, "SET LOCAL SESSION AUTHORIZATION DEFAULT");
	send_sql(link, route,
	         "SELECT pg_catalog.set_config('role', 'none', true),"
	         "       pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true),"
	         "       pg_catalog.set_config('client_encoding', 'SQL_ASCII', true),"
	         "       pg_catalog.set_config('lock_timeout', '500ms', true),"
	         "       pg_catalog.set_config('max_parallel_workers_per_gather', '0', true),"
	         "       pg_catalog.set_config('jit', 'off', true)");
}

static void send_begin(struct link *link, struct sql_modes modes)
{
	static const char *const levels[] = {
		[SQL_ISOLATION_UNSET] = "",
		[SQL_READ_UNCOMMITTED] = " ISOLATION LEVEL READ UNCOMMITTED",
		[SQL_READ_COMMITTED] = " ISOLATION LEVEL READ COMMITTED",
		[SQL_REPEATABLE_READ] = " ISOLATION LEVEL REPEATABLE READ",
		[SQL_SERIALIZABLE] = " ISOLATION LEVEL SERIALIZABLE",
	};
	static const char *const access[] = { "", [SQL_YES] = " READ ONLY", " READ WRITE" };
	static const char *const deferral[] = { "", [SQL_YES] = " DEFERRABLE", " NOT DEFERRABLE" };
	struct buf sql = { 0 };

	buf_append_text(&sql, "BEGIN");
	buf_append_text(&sql, levels[modes.isolation]);
	buf_append_text(&sql, access[modes.read_only]);
	buf_append_text(&sql, deferral[modes.deferrable]);
	send_statement(link, ROUTE_BEGIN, buf_span(&sql));
	buf_release(&sql);
}

bool restore_deferred(struct link *link)
{
	struct deferred deferred = link->session->deferred;

	if (deferred.status == TXN_IDLE)
		return true;

	session_defer(link->session, (struct deferred){ .status = TXN_IDLE });
	facts_note_deferred_begin(link_facts(link), deferred.status);
	send_begin(link, deferred.modes);
	if (deferred.status == TXN_OPEN)
		return true;

	send_failure(link, ROUTE_ASIDE);
	send_sync(link, ROUTE_ASIDE);
	send_barrier(link);
	return false;
}

bool restore_must_replan(struct link *link, uint32_t flags, const struct sql_statement *facts)
{
	struct mirror *mirror = &link->mirror;

	/* While the client keeps a temporary object, a direct connection would not plan again. */
	if (!(flags & SQL_TEMP) || !mirror->may_have_temp_buffers ||
	    (link->pins & PIN_BIT(PIN_TEMPORARY_OBJECT)))
		return false;
	if (facts->marks & SQL_MAKES_TEMP)
		return true;

	/* Only what runs code is left. DISCARD would take a snapshot ahead of LOCK TABLE. */
	bool runs_code =
		facts->kind == SQL_DATA || facts->kind == SQL_EXECUTE || facts->kind == SQL_COPY ||
		((facts->flags & (SQL_CALLS | SQL_OPAQUE)) && !(facts->marks & SQL_STORES));
	if (!runs_code || mirror->replanned_for == (facts->shape | 1))
		return false;
	mirror_note_replanning(mirror, facts->shape | 1);
	return true;
}

void restore_before_temporary(struct link *link, uint32_t flags, const struct sql_statement *facts)
{
	if (link->status == TXN_FAILED || !restore_must_replan(link, flags, facts))
		return;
	send_statement_aside(link, ROUTE_HELPER, span_of("DISCARD PLANS"));
	send_fresh_start(link);
}

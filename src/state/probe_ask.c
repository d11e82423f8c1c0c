/* Chooses a probe's questions, and sends their SQL. */
#include "state/probe.h"

#include "link/send.h"
#include "settings/restore.h"
#include "state/hazards.h"
#include "state/inspect.h"

/* Gives text in the server's encoding, unconverted, since results are asked for in binary. */
#define RAW(text) "pg_catalog.convert_to(" text ", 'SQL_ASCII')"

/* clang-format off */
static const char *const pins_sql[COUNTED_PINS] = {
	[PIN_ADVISORY_LOCK] =
		"SELECT count(*)::int4 FROM pg_lock_status()"
		" WHERE locktype = 'advisory' AND pid = pg_backend_pid()",
	[PIN_TEMPORARY_OBJECT] =
		"SELECT count(*)::int4 FROM pg_depend"
		" WHERE refclassid = 'pg_namespace'::regclass AND refobjid = pg_my_temp_schema()",
	[PIN_HELD_CURSOR] =
		"SELECT count(*)::int4 FROM pg_cursor() WHERE is_holdable",
	[PIN_LISTEN] =
		"SELECT count(*)::int4 FROM pg_listening_channels()",
	[PIN_REPLICATION_SLOT] =
		"SELECT count(*)::int4 FROM pg_get_replication_slots()"
		" WHERE temporary AND active_pid = pg_backend_pid()",
};

/* Stands in for the count of temporary objects, for a user who may not read pg_depend. */
static const char temporary_schema_sql[] =
	"SELECT (pg_my_temp_schema() <> 0)::int4";

#define SELECT_VALUE \
	"SELECT " RAW("name") ", " RAW("pg_catalog.current_setting(name, true)")

static const char session_settings_sql[] =
	SELECT_VALUE
	"  FROM pg_catalog.pg_show_all_settings()"
	" WHERE source OPERATOR(pg_catalog.=) 'session'";

static const char prepared_sql[] =
	"SELECT name, CASE WHEN from_sql THEN statement END FROM pg_prepared_statement()";

/* Lists the defaults of the role and the database, the most specific first. */
static const char role_defaults_sql[] =
	"SELECT split_part(entry, '=', 1), substr(entry, strpos(entry, '=') + 1)"
	"  FROM pg_db_role_setting, unnest(setconfig) entry"
	" WHERE setrole IN (0, quote_ident(session_user)::regrole)"
	"   AND setdatabase IN (0, (SELECT oid FROM pg_database"
	"                           WHERE datname = current_database()))"
	" ORDER BY setrole = 0, setdatabase = 0";

/*
 * The next two queries give pseudo-defaults: facts that a backend fixes for good, so that it must
 * be replaced when they change, just as for a new default. The first is who the login user is.
 */
static const char login_role_sql[] =
	"SELECT 'login role',"
	"       concat(oid, rolsuper,"
	"              (SELECT bool_and(pg_has_role(assumed.oid, 'MEMBER'))"
	"                 FROM pg_db_role_setting, unnest(setconfig) entry, pg_roles assumed"
	"                WHERE setrole IN (0, login.oid) AND starts_with(entry, 'role=')"
	"                  AND assumed.rolname = substr(entry, 6)::name))"
	"  FROM pg_roles login WHERE rolname = session_user";

/* PL/pgSQL fixes the types of variables and of a trigger's row when it first compiles a routine. */
static const char compiled_types_sql[] =
	"SELECT 'compiled types',"
	"       concat(sum(hashtext(concat_ws(' ', attrelid, attrelid::regclass, attname,"
	"                                     atttypid, atttypmod))),"
	"              ' ', (SELECT sum(hashtext(concat(oid, oid::regtype))) FROM pg_type"
	"                     WHERE oid >= 16384 AND typrelid = 0 AND typarray <> 0"
	"                       AND NOT starts_with(typnamespace::regnamespace::text, 'pg_temp')))"
	"  FROM (SELECT oid, NULL::text FROM pg_class"
	"         WHERE relname = ANY (string_to_array('%s', ' ')::name[])"
	"           AND relpersistence <> 't'"
	"        UNION"
	/* For a trigger, the columns that are as their table was created do not count. */
	"        SELECT tgrelid, (SELECT xmin::text FROM pg_attribute"
	"                          WHERE attrelid = tgrelid AND attnum = -1)"
	"          FROM pg_trigger WHERE NOT tgisinternal AND tgparentid = 0"
	"       ) watched (id, created),"
	"       LATERAL (SELECT attrelid, attname, atttypid, atttypmod FROM pg_attribute"
	"                 WHERE attrelid = id AND attnum > 0"
	"                   AND xmin::text IS DISTINCT FROM created"
	"                OFFSET 0) attribute";

static const char starting_values_sql[] =
	"SELECT lower(name COLLATE \"C\"),"
	"       CASE WHEN may_set THEN reset_val ELSE chr(2) END"
	"  FROM (SELECT name, reset_val,"
	"               context = 'user' OR (context = 'superuser'"
	"                                    AND current_setting('is_superuser')::bool) AS may_set"
	"          FROM pg_show_all_settings()) setting"
	" WHERE may_set OR strpos(name, '.') > 0"
	" ORDER BY 1";

static const char login_triggers_sql[] =
	"SELECT 1 FROM pg_event_trigger WHERE evtevent = 'login' AND evtenabled <> 'D'";
/* clang-format on */

static void ask(struct link *link, enum question question, const char *sql)
{
	struct owed *entry = send_sql(link, ROUTE_CHORE, sql);

	entry->effect = EFFECT_ANSWER;
	entry->number = question;
}

static void write_array(struct buf *sql, const struct settings *names)
{
	const char *separator = "ARRAY[";

	for (struct setting setting = { 0 }; settings_next(names, &setting); separator = ", ") {
		buf_append_text(sql, separator);
		quote_constant(sql, setting.name);
	}
	buf_append_byte(sql, ']');
}

static void ask_values(struct link *link, enum question question, const struct settings *names)
{
	struct buf sql = { 0 };

	buf_append_text(&sql, SELECT_VALUE " FROM pg_catalog.unnest(");
	write_array(&sql, names);
	buf_append_text(&sql, ") name");
	ask(link, question, buf_string(&sql));
	buf_release(&sql);
}

/*
 * Asks for a setting whose name is outside ASCII. The server converts the name, as it did when the
 * client wrote it.
 */
static void ask_encoded_value(struct link *link, struct setting name_and_encoding)
{
	struct buf sql = { 0 };

	buf_append_text(&sql, SELECT_VALUE " FROM pg_catalog.convert_from(pg_catalog.decode('");
	for (const char *at = name_and_encoding.name; *at; at++)
		buf_printf(&sql, "%02x", (unsigned char)*at);
	buf_append_text(&sql, "', 'hex'), ");
	quote_constant(&sql, name_and_encoding.value);
	buf_append_text(&sql, ") name");
	ask(link, ASK_ENCODED_VALUE, buf_string(&sql));
	buf_release(&sql);
}

static void ask_catalogs(struct link *link, const struct probe_plan *plan)
{
	/* The client's settings must not redirect these queries, nor have them compiled. */
	send_sql(link, ROUTE_CHORE, "SET LOCAL search_path = pg_catalog, pg_temp");
	send_sql(link, ROUTE_CHORE, "SET LOCAL jit = off");
	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		bool is_denied = pin == PIN_TEMPORARY_OBJECT && !link->hazards.watch;

		if (plan->pins & PIN_BIT(pin))
			ask(link, ASK_PINS + pin, is_denied ? temporary_schema_sql : pins_sql[pin]);
	}
	if (plan->everything)
		ask(link, ASK_PREPARED, prepared_sql);
	if (plan->foreign_tables)
		ask(link, ASK_FOREIGN_TABLES, "SELECT 1 FROM pg_foreign_table LIMIT 1");
}

static void ask_reset_values(struct link *link, const struct settings *names)
{
	send_sql(link, ROUTE_CHORE, "RESET ALL");
	if (settings_get(names, "role")) {
		send_sql(link, ROUTE_CHORE, "RESET SESSION AUTHORIZATION");
		send_sql(link, ROUTE_CHORE, "RESET ROLE");
	}
	ask_values(link, ASK_RESET_VALUES, names);
	ask(link, ASK_RELOAD,
	    "SELECT 1 WHERE pg_catalog.pg_conf_load_time()"
	    " OPERATOR(pg_catalog.>) pg_catalog.now()");
}

static void send_questions(struct link *link, const struct probe *probe)
{
	const struct probe_plan *plan = &probe->plan;
	bool is_superuser = link->mirror.is_superuser;

	send_sql(link, ROUTE_CHORE, BEGIN_OWN_BLOCK);
	/* The client's own timeout may be too short for the rest. */
	if (settings_get(plan->names, "statement_timeout")) {
		ask(link, ASK_TIMEOUT, "SHOW statement_timeout");
		send_sql(link, ROUTE_CHORE, "SET LOCAL statement_timeout = 0");
	}
	/* A role with fewer rights is not shown what only the login user may see. */
	if (is_superuser && settings_get(plan->names, "role"))
		ask(link, ASK_VALUES,
		    SELECT_VALUE
		    " FROM pg_catalog.unnest(ARRAY['role', 'session_authorization']) name");
	if (is_superuser && (probe->lists || settings_get(plan->names, "role"))) {
		send_sql(link, ROUTE_CHORE, "SET LOCAL SESSION AUTHORIZATION DEFAULT");
		send_sql(link, ROUTE_CHORE, "SET LOCAL ROLE NONE");
	}
	if (plan->names)
		ask_values(link, ASK_VALUES, plan->names);
	for (struct setting encoded = { 0 }; settings_next(plan->encoded_names, &encoded);)
		ask_encoded_value(link, encoded);
	if (probe->lists)
		ask(link, ASK_SESSION_SETTINGS, session_settings_sql);
	if (plan->pins || plan->foreign_tables)
		ask_catalogs(link, plan);
	if (probe->resets)
		ask_reset_values(link, plan->names);
	send_sql(link, ROUTE_CHORE, "ROLLBACK");
	send_sync(link, ROUTE_CHORE);
}

static void guess(struct probe_plan *plan, const char *name)
{
	probe_plan_setting_if_new(plan, name, ASKED_GUESS);
}

/* Turns the plan's `everything` and `all_settings` into the names and pins to ask for. */
static void widen(struct link *link, struct probe_plan *plan)
{
	struct settings *held = link->mirror.settings;
	bool resets = plan->all_settings && link->session &&
	              (plan->names || !settings_equal(held, link->session->startup));

	for (struct setting setting = { 0 }; settings_next(held, &setting);) {
		if (!setting_is_identity(setting.name) &&
		    (resets || (plan->everything && setting_is_custom(setting.name))))
			guess(plan, setting.name);
	}
	if (plan->everything) {
		guess(plan, "role");
		guess(plan, "session_authorization");
		guess(plan, "statement_timeout");
		probe_plan_pins(plan, ALL_COUNTED_PINS);
	}
	if ((plan->names || plan->pins || plan->encoded_names) &&
	    (settings_get(held, "statement_timeout") ||
	     (link->session && session_timeout(link->session, "statement_timeout"))))
		guess(plan, "statement_timeout");
}

/*
 * Decides how to tell a setting that is set from one at its default, which its value does not show.
 * The server lists the settings that are set, but leaves some out; for those, the value after a
 * RESET is the next best thing.
 */
static void choose_questions(struct probe *probe)
{
	const struct probe_plan *plan = &probe->plan;

	probe->lists = plan->everything;
	for (struct setting asked = { 0 }; settings_next(plan->names, &asked);) {
		bool is_doubted = plan->doubted && !setting_is_custom(asked.name);

		if (strcmp(asked.value, ASKED_SET) == 0 && !is_doubted && !plan->undone &&
		    !plan->all_settings)
			continue;
		if (setting_is_listed(asked.name))
			probe->lists = true;
		else
			probe->resets = true;
	}
}

/*
 * Describes the statements that PREPARE has made, each in a transaction of its own, since its
 * tables may be gone by now. Returns false if there are none.
 */
static bool ask_descriptions(struct link *link)
{
	bool asked = false;

	map_each(node, &link->session->names.named) {
		struct binding *binding = CONTAINER_OF(node, struct binding, node);
		const struct alias *alias = cache_find_alias(&link->mirror.cache, node->key);

		if (statement_is_described(binding->statement) || !alias ||
		    alias->key.statement != binding->statement)
			continue;
		write_targeted(link->to_backend, MSG_DESCRIBE, 'S', node->key);

		struct owed *entry = send_owe(link, OWED_DESCRIBE, ROUTE_ASIDE);
		entry->effect = EFFECT_DESCRIBE_NAME;
		entry->binding = binding;
		send_sync(link, ROUTE_ASIDE);
		asked = true;
	}
	return asked;
}

static struct probe *create(struct link *link, enum probe_kind kind)
{
	link->probe = xcalloc(1, sizeof(*link->probe));
	link->probe->kind = kind;
	return link->probe;
}

/* Starts a probe from `link->next_probe`. Returns false if there turns out to be nothing to ask. */
static bool start_session_probe(struct link *link, enum probe_kind kind)
{
	struct probe *probe = create(link, kind);
	struct probe_plan *plan = &probe->plan;

	*plan = probe_plan_take(&link->next_probe);
	widen(link, plan);
	if (!plan->names && !plan->encoded_names && !plan->pins && !plan->foreign_tables) {
		probe_free(link);
		return false;
	}
	choose_questions(probe);
	send_questions(link, probe);
	return true;
}

bool probe_start(struct link *link)
{
	const struct probe_plan *plan = &link->next_probe;

	if ((plan->everything || plan->names || plan->encoded_names || plan->pins ||
	     plan->all_settings || plan->foreign_tables) &&
	    start_session_probe(link, PROBE_SESSION))
		return true;

	bool describes = plan->descriptions;
	probe_plan_clear(&link->next_probe);
	return describes && ask_descriptions(link);
}

void probe_repeat(struct link *link)
{
	struct probe *probe = link->probe;

	settings_assign(&probe->values, NULL);
	settings_assign(&probe->listed, NULL);
	settings_assign(&probe->reset_values, NULL);
	probe->met_reload = false;
	send_questions(link, probe);
}

void probe_start_inherited(struct link *link)
{
	probe_plan_everything(&link->next_probe);
	start_session_probe(link, PROBE_INHERITED);
}

static void ask_compiled_types(struct link *link)
{
	hazards_update(link);

	const struct hazard_map *map = link->hazards.map;
	char *sql = xasprintf(compiled_types_sql, map ? map->percent_type_tables : "");

	ask(link, ASK_ROLE_DEFAULTS, sql);
	free(sql);
}

void probe_start_defaults(struct link *link)
{
	bool is_new = !link->mirror.defaults;

	create(link, PROBE_DEFAULTS)->asked_at = clock_now();
	restore_begin_neutral_block(link, ROUTE_CHORE);
	/* The questions that may be denied come last. */
	ask(link, ASK_STARTING_VALUES, starting_values_sql);
	ask(link, ASK_ROLE_DEFAULTS, role_defaults_sql);
	if (is_new && link->mirror.server_version >= 17)
		ask(link, ASK_LOGIN_TRIGGERS, login_triggers_sql);
	ask(link, ASK_ROLE_DEFAULTS, login_role_sql);
	ask_compiled_types(link);
	send_sql(link, ROUTE_CHORE, "ROLLBACK");
	send_sync(link, ROUTE_CHORE);
}

void probe_start_rehearsal(struct link *link, enum probe_kind kind)
{
	create(link, kind);
	restore_rehearse(link);
}

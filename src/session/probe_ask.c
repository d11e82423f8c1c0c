/* The SQL of a probe. */
#include "session/probe.h"

#include "session/notice.h"
#include "session/restore.h"
#include "session/send.h"

/* Results are asked for in binary, and this gives text in the server's encoding, unconverted. */
#define RAW(text) "pg_catalog.convert_to(" text ", 'SQL_ASCII')"

#define SOURCE_OF_P "CASE p.prosrc WHEN '' THEN pg_get_functiondef(p.oid) ELSE p.prosrc END"
#define P_IS_USERS "p.pronamespace <> 'pg_catalog'::regnamespace AND p.prokind <> 'a'"

/*
 * For each routine, and all that it calls: a row with its traits as letters, and a row for each
 * custom setting that a source names.
 */
static const char routines_sql[] =
	"WITH RECURSIVE reached(root, id, source) AS ("
	" SELECT p.proname, p.oid, " SOURCE_OF_P " FROM pg_proc p"
	" WHERE p.proname = ANY (%s::name[]) AND " P_IS_USERS
	" UNION SELECT root, p.oid, " SOURCE_OF_P
	" FROM reached, regexp_matches(source, $$(\\w+)\"?\\s*\\($$, 'g') word, pg_proc p"
	" WHERE p.proname IN (word[1]::name, lower(word[1])::name) AND " P_IS_USERS ")"
	" SELECT " RAW("root") ", " RAW(
		"concat('=',"
		" CASE WHEN source ~* $$set_config\\s*\\((?![^;]*,\\s*true\\s*\\))"
		"|(^|[;']|\\m(begin|then|else|loop)\\M)\\s*(re)?set\\s+(?!local|constraints)"
		"|advisory_(un)?lock|\\m(create|into)\\s+(\\w+\\s+){0,2}temp(orary)?\\M"
		"|\\m(pg_temp|listen|unlisten|prepare|deallocate|discard|hold)\\M$$ THEN 's' END,"
		" CASE WHEN source ~* $$advisory_(un)?lock|\\m(setval|dblink\\w*)\\M$$ THEN 'o' END,"
		" CASE WHEN source ~* $$advisory_xact_lock|skip\\s+locked|pg_export_snapshot"
		"|(^|;|\\m(begin|then|else|loop)\\M)\\s*lock\\s$$ THEN 'h' END,"
		" CASE WHEN source ~* $$(set_config\\W+|\\mset\\s+(\\w+\\s+)?)"
		"(time\\s*zone|datestyle|intervalstyle|client_encoding|standard_conf)$$ THEN 'c' END,"
		" CASE WHEN source ~* $$\\msetseed\\M|\\mload\\s+'$$"
		" OR source ~* 'dblink_connect' AND source !~* 'dblink_disconnect' THEN 'l' END)") " FROM reached UNION ALL"
												   " SELECT " RAW("lower(word[1])") ", " RAW(
													   "'.' || current_setting(word[1], true)") " FROM reached, regexp_matches(source,"
																		    " $$(?:set_config\\s*\\(\\s*'+|\\m(?:re)?set\\s+(?:session\\s+)?\"?)(\\w+\\.[\\w.]+)$$,"
																		    " 'gi') word";

static const char *const pins_sql[COUNTED_PINS] = {
	[PIN_ADVISORY_LOCK] = "SELECT count(*)::int4 FROM pg_lock_status()"
			      " WHERE locktype = 'advisory' AND pid = pg_backend_pid()",
	[PIN_TEMPORARY_OBJECT] = "SELECT count(*)::int4 FROM pg_depend"
				 " WHERE refclassid = 'pg_namespace'::regclass"
				 " AND refobjid = pg_my_temp_schema()",
	[PIN_HELD_CURSOR] = "SELECT count(*)::int4 FROM pg_cursor() WHERE is_holdable",
	[PIN_LISTEN] = "SELECT count(*)::int4 FROM pg_listening_channels()",
};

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

	buf_append_text(
		&sql, "SELECT " RAW("name") ", " RAW(
			      "pg_catalog.current_setting(name, true)") " FROM pg_catalog.unnest(");
	write_array(&sql, names);
	buf_append_text(&sql, ") name");
	ask(link, question, buf_string(&sql));
	buf_release(&sql);
}

static void ask_routines(struct link *link, const struct settings *routines)
{
	struct settings *unread = NULL;
	struct buf names = { 0 }, sql = { 0 };

	for (struct setting routine = { 0 }; settings_next(routines, &routine);) {
		if (routines_traits(&link->commons->routines, routine.name) & ROUTINE_UNREAD)
			settings_put(&unread, routine.name, "");
	}
	if (!unread)
		return;
	write_array(&names, unread);
	buf_printf(&sql, routines_sql, buf_string(&names));
	ask(link, ASK_ROUTINES, buf_string(&sql));
	buf_release(&sql);
	buf_release(&names);
	settings_release(unread);
}

static void ask_catalogs(struct link *link, const struct asks *asks)
{
	/* The client's settings must not redirect these queries, nor have them compiled. */
	send_sql(link, ROUTE_CHORE, "SET LOCAL search_path = pg_catalog, pg_temp");
	send_sql(link, ROUTE_CHORE, "SET LOCAL jit = off");
	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		if (asks->pins & PIN_BIT(pin))
			ask(link, ASK_PINS + pin, pins_sql[pin]);
	}
	if (asks->everything)
		ask(link, ASK_PREPARED,
		    "SELECT name, CASE WHEN from_sql THEN statement END FROM pg_prepared_statement()");
	ask_routines(link, asks->routines);
	if (asks->foreign_tables)
		ask(link, ASK_FOREIGN_TABLES, "SELECT 1 FROM pg_foreign_table LIMIT 1");
}

static void send_questions(struct link *link, const struct asks *asks)
{
	send_sql(link, ROUTE_CHORE, BEGIN_OWN_BLOCK);
	/* The client's own timeout may be too short for the rest. */
	if (settings_get(asks->names, "statement_timeout")) {
		ask(link, ASK_TIMEOUT, "SHOW statement_timeout");
		send_sql(link, ROUTE_CHORE, "SET LOCAL statement_timeout = 0");
	}
	if (asks->names)
		ask_values(link, ASK_VALUES, asks->names);
	/* A role with fewer rights is not shown the settings that only a superuser can see. */
	if (asks->everything && link->mirror.is_superuser) {
		send_sql(link, ROUTE_CHORE, "SET LOCAL SESSION AUTHORIZATION DEFAULT");
		send_sql(link, ROUTE_CHORE, "SET LOCAL ROLE NONE");
	}
	if (asks->everything)
		ask(link, ASK_SESSION_SETTINGS,
		    "SELECT " RAW("name") ", " RAW(
			    "pg_catalog.current_setting(name)") " FROM pg_catalog.pg_show_all_settings()"
		                                                " WHERE source OPERATOR(pg_catalog.=) 'session'");
	if (asks->pins || asks->foreign_tables)
		ask_catalogs(link, asks);
	if (asks->names && asks->defaults) {
		send_sql(link, ROUTE_CHORE, "RESET ALL");
		if (settings_get(asks->names, "role")) {
			send_sql(link, ROUTE_CHORE, "RESET SESSION AUTHORIZATION");
			send_sql(link, ROUTE_CHORE, "RESET ROLE");
		}
		ask_values(link, ASK_DEFAULTS, asks->names);
	}
	send_sql(link, ROUTE_CHORE, "ROLLBACK");
	send_sync(link, ROUTE_CHORE);
}

static void guess(struct asks *asks, const char *name)
{
	if (!settings_get(asks->names, name))
		settings_put(&asks->names, name, "");
}

/* Turns the broad asks into names. */
static void widen(struct link *link, struct asks *asks)
{
	struct settings *held = link->mirror.settings;
	bool resets = asks->all_settings && link->session &&
	              (asks->names || !settings_equal(held, link->session->startup));

	for (struct setting setting = { 0 }; settings_next(held, &setting);) {
		if (!setting_is_identity(setting.name) &&
		    (resets || (asks->everything && setting_is_custom(setting.name))))
			guess(asks, setting.name);
	}
	for (struct setting setting = { 0 }; asks->doubted && settings_next(asks->names, &setting);)
		resets |= !setting_is_custom(setting.name);
	asks->defaults |= resets || asks->everything;
	if (asks->everything) {
		struct settings *custom = routines_custom_names(&link->commons->routines);

		for (struct setting setting = { 0 }; settings_next(custom, &setting);)
			guess(asks, setting.name);
		settings_release(custom);
		guess(asks, "role");
		guess(asks, "session_authorization");
		guess(asks, "statement_timeout");
		asks->pins = ALL_COUNTED_PINS;
	}
	if ((asks->names || asks->pins) && settings_get(held, "statement_timeout"))
		guess(asks, "statement_timeout");
}

/* Each in a transaction of its own, since its tables may be gone by now. */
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

static struct probe *create(struct link *link)
{
	struct probe *probe = xcalloc(1, sizeof(*probe));

	probe->asks = link->asks;
	probe->named_pins = link->asks.pins;
	link->asks = (struct asks){ 0 };
	link->probe = probe;
	widen(link, &probe->asks);
	return probe;
}

bool probe_start(struct link *link)
{
	struct asks *asks = &link->asks;

	if (asks->everything || asks->names || asks->pins || asks->all_settings ||
	    asks->foreign_tables) {
		/* Descriptions wait for their own turn, when the names have settled. */
		bool descriptions = asks->descriptions;

		asks = &create(link)->asks;
		link->asks.descriptions = descriptions;
		if (asks->names || asks->pins || asks->foreign_tables) {
			send_questions(link, asks);
			return true;
		}
		probe_free(link);
	}

	bool describes = link->asks.descriptions;
	asks_clear(&link->asks);
	return describes && ask_descriptions(link);
}

void probe_start_first(struct link *link, bool after_connect_query)
{
	link->asks.everything = after_connect_query;

	struct probe *probe = create(link);
	probe->is_first = true;
	if (after_connect_query)
		send_questions(link, &probe->asks);

	struct owed *entry = send_query(link, ROUTE_ASIDE,
	                                BEGIN_OWN_BLOCK
	                                "; SELECT 1 FROM pg_catalog.pg_sequence"
	                                " WHERE seqcache OPERATOR(pg_catalog.>) 1 LIMIT 1; COMMIT");
	entry->effect = EFFECT_ANSWER;
	entry->number = ASK_CACHED_SEQUENCES;
}

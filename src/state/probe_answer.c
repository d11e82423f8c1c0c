/* Applies a probe's answers to the session and to the mirror. */
#include "state/probe.h"

#include "base/log.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "session/defaults.h"
#include "state/hazard_renewal.h"
#include "state/hazards.h"

/* Past these limits, restoring a session's settings would cost more than a backend of its own. */
enum {
	MAX_SETTINGS = 256,
	MAX_SETTINGS_BYTES = 256 * 1024
};

static void give_up(struct link *link, const char *why)
{
	if (!link->probe->failed && link->probe->kind != PROBE_DEFAULTS)
		log_limited(LEVEL_WARNING,
		            "cannot read a session's state, so it keeps its backend: %s", why);
	link->probe->failed = true;
}

void probe_failed(struct link *link, const struct error_fields *error)
{
	if (link->hazards.is_stepping)
		hazard_renewal_failed(link, error);
	else if (!link->probe || link->probe->kind == PROBE_INHERITED)
		link_fail(link, LINK_BACKEND_FAULT, error->sqlstate, "%s", error->message);
	else if (link->probe->kind == PROBE_SESSION)
		give_up(link, error->message);
	else
		link->probe->failed = true;
}

static void put_answer(struct link *link, struct settings **set, struct span name,
                       struct span value)
{
	char *key = setting_fold_name(name);

	if (settings_count(*set) > 4 * MAX_SETTINGS ||
	    settings_bytes(*set).len + name.len + value.len > MAX_SETTINGS_BYTES) {
		give_up(link, "its settings are too large");
	} else if (value.data && !settings_get(*set, key) && !setting_never_follows(key)) {
		char *text = xmemdup(value.data, value.len);

		settings_put(set, key, text);
		free(text);
	}
	free(key);
}

static void take_encoded_value(struct link *link, struct span name, struct span value)
{
	struct probe *probe = link->probe;
	char *key = setting_fold_name(name);

	/* The server has read the name in some way that the pooler has not foreseen. */
	if (!value.data && !probe->plan.undone && !probe->plan.doubted)
		link_pin(link, PIN_BIT(PIN_UNNAMED_SETTING));
	put_answer(link, &probe->values, name, value);
	if (value.data && value.len == 0)
		put_answer(link, &probe->reset_values, name, value);
	probe_plan_setting_if_new(&probe->plan, key, ASKED_MAYBE);
	free(key);
}

static void take_starting_value(struct probe *probe, struct span name, struct span value)
{
	if (!value.data || memchr(name.data, 0, name.len) || memchr(value.data, 0, value.len) ||
	    buf_len(&probe->starting_values) + name.len + value.len > MAX_SETTINGS_BYTES)
		return;
	write_string(&probe->starting_values, name);
	write_string(&probe->starting_values, value);
}

/*
 * Makes a statement from the PREPARE of `name` in `text`, which is the whole string that a routine
 * ran. Returns NULL if there is no such PREPARE.
 */
static struct statement *find_prepare(const struct session *session, struct span name,
                                      struct span text)
{
	struct sql_scanner scanner = { .text = text, .dialect = session->dialect };
	struct sql_statement facts;

	while (sql_next_statement(&scanner, &facts)) {
		if (facts.kind == SQL_PREPARE && span_is(name, facts.name))
			return statement_new_from_sql(
				span_after(span_head(text, facts.end), facts.start),
				session->dialect);
	}
	return NULL;
}

static void adopt_statement(struct link *link, struct alias *alias, struct span text)
{
	struct session *session = link->session;
	struct span name = alias->node.key;
	struct statement *statement = find_prepare(session, name, text);

	if (!statement || !session_has_room(session, 1, text.len, NULL)) {
		statement_release(statement);
		give_up(link, "a routine has made a prepared statement that cannot be kept");
		return;
	}
	struct binding *binding = binding_new(name, statement);
	prepared_note_alias(link, binding);
	names_put(&session->names, &link->transaction->undo, binding);
	probe_plan_descriptions(&link->next_probe);
	facts_note_hidden_prepare(link_facts(link));
}

static bool was_replaced(const struct alias *alias, struct span text)
{
	const struct statement *statement = alias->key.statement;

	if (!statement)
		return alias->is_empty;
	return !statement->from_sql ||
	       !memmem(text.data, text.len, statement->sql.data, statement->sql.len);
}

/*
 * Handles an alias whose text on the server has changed. The new text is adopted only for the
 * client's own statement, since another client's text can differ by its encoding alone.
 */
static void replace_statement(struct link *link, struct alias *alias, struct span text)
{
	const struct binding *binding =
		link->session ? names_find(&link->session->names, alias->node.key) : NULL;

	if (binding && (alias->is_empty || binding->statement == alias->key.statement))
		adopt_statement(link, alias, text);
	else
		cache_put_alias(&link->mirror.cache, alias->node.key, (struct slot_key){ 0 });
}

static void take_prepared(struct link *link, struct span name, struct span text)
{
	struct cache *cache = &link->mirror.cache;
	struct alias *alias = cache_find_alias(cache, name);

	if (span_starts_with(name, OWN_NAME_PREFIX)) {
		link->probe->has_slots = true;
		return;
	}
	if (name.len == 0 || memchr(name.data, 0, name.len))
		return;
	if (!alias) {
		alias = cache_put_alias(cache, name, (struct slot_key){ 0 });
		if (link->probe->kind == PROBE_INHERITED)
			alias->inherited = link->mirror.inherits_statements = true;
		else if (link->session && text.data)
			adopt_statement(link, alias, text);
	} else if (text.data && was_replaced(alias, text)) {
		replace_statement(link, alias, text);
	}
	alias->confirmed = true;
}

bool probe_take_row(struct link *link, uint64_t question, const struct message *row)
{
	struct probe *probe = link->probe;
	struct reader body = message_body(row);
	unsigned columns = read_u16(&body);
	struct span first = read_value(&body), second = columns == 2 ? read_value(&body) : first;

	if (!reader_done(&body) || !first.data)
		return false;

	struct reader number = reader_of(first);
	switch (question) {
	case ASK_TIMEOUT:
		put_answer(link, &probe->values, span_of("statement_timeout"), first);
		break;
	case ASK_VALUES:
	case ASK_ROLE_DEFAULTS:
		put_answer(link, &probe->values, first, second);
		break;
	case ASK_SESSION_SETTINGS:
		put_answer(link, &probe->listed, first, second);
		break;
	case ASK_ENCODED_VALUE:
		take_encoded_value(link, first, second);
		break;
	case ASK_RESET_VALUES:
		put_answer(link, &probe->reset_values, first, second);
		break;
	case ASK_RELOAD:
		probe->met_reload = true;
		break;
	case ASK_PREPARED:
		take_prepared(link, first, second);
		break;
	case ASK_STARTING_VALUES:
		take_starting_value(probe, first, second);
		break;
	case ASK_FOREIGN_TABLES:
		facts_note_foreign_tables(link_facts(link), true);
		break;
	case ASK_LOGIN_TRIGGERS:
		probe->has_login_triggers = true;
		break;
	default:
		probe->objects[question - ASK_PINS] = read_u32(&number);
		return reader_done(&number);
	}
	return true;
}

/* Whether a setting counts as set, though it has the value that RESET would give it. */
static bool is_explicit(const struct link *link, const char *name, const char *why)
{
	const struct probe_plan *plan = &link->probe->plan;
	const char *before = settings_get(link->mirror.settings, name);

	if (setting_is_identity(name))
		return false;
	if (!plan->undone && strcmp(why, ASKED_SET) == 0 && !plan->all_settings)
		return true;
	if (!plan->undone && (strcmp(why, ASKED_RESET) == 0 || plan->all_settings))
		return false;
	return before && strcmp(before, SETTING_WAS_RESET) != 0 &&
	       setting_values_equal(before, settings_get(link->probe->values, name));
}

/* Whether a setting that has a start-up value was reset where no SET of that value could follow. */
static bool was_reset(const struct link *link, struct setting found, const char *why)
{
	const struct probe *probe = link->probe;

	/*
	 * The client has been told of its encoding and quoting, and may already have written a
	 * request by them.
	 */
	if (link->session->startup_is_untried || strcmp(found.name, "client_encoding") == 0 ||
	    strcmp(found.name, "standard_conforming_strings") == 0)
		return false;
	if (setting_is_listed(found.name))
		return probe->lists && !settings_get(probe->listed, found.name);
	if (!setting_values_equal(settings_get(probe->reset_values, found.name), found.value) ||
	    setting_values_equal(settings_get(link->mirror.settings, found.name), found.value))
		return false;
	if (setting_is_identity(found.name))
		return !probe->plan.sets_identity;
	/*
	 * A routine that empties a custom setting looks like one that resets it. Taking the setting
	 * as empty is safer.
	 */
	return strcmp(why, ASKED_RESET) == 0 || probe->plan.all_settings;
}

/* Returns the value to restore on other backends for a setting that was asked for, or NULL. */
static const char *value_to_keep(const struct link *link, struct setting found)
{
	const struct probe *probe = link->probe;
	const char *why = settings_get(probe->plan.names, found.name);
	const char *reset_value = settings_get(probe->reset_values, found.name);

	if (!why)
		return found.value;
	if (link->session && settings_get(link->session->startup, found.name))
		return was_reset(link, found, why) ? NULL : found.value;
	if (setting_is_listed(found.name))
		return !probe->lists || settings_get(probe->listed, found.name) ? found.value
		                                                                : NULL;
	if (!setting_values_equal(reset_value, found.value) || is_explicit(link, found.name, why))
		return found.value;
	/* Once used, a custom setting reads as empty for ever, whoever used it on this backend. */
	if (setting_is_custom(found.name) && !*found.value &&
	    (*why || settings_get(link->mirror.settings, found.name)))
		return SETTING_WAS_RESET;
	return NULL;
}

/* Returns a new reference to all that is set on the backend now. */
static struct settings *gather_settings(const struct link *link)
{
	const struct probe *probe = link->probe;
	struct settings *set =
		settings_retain(probe->plan.everything ? probe->listed : link->mirror.settings);

	for (struct setting asked = { 0 }; settings_next(probe->plan.names, &asked);) {
		if (!settings_get(probe->values, asked.name))
			settings_put(&set, asked.name, NULL);
	}
	for (struct setting found = { 0 }; settings_next(probe->values, &found);)
		settings_put(&set, found.name, value_to_keep(link, found));
	return set;
}

static void apply_settings(struct link *link)
{
	struct settings *set = gather_settings(link);
	struct session *session = link->session;

	if (settings_count(set) > MAX_SETTINGS)
		give_up(link, "it has too many settings");
	/* A backend that has used a temporary table refuses a change of temp_buffers. */
	if (!setting_values_equal(settings_get(set, "temp_buffers"),
	                          settings_get(link->mirror.settings, "temp_buffers")) &&
	    session && !session->startup_is_untried)
		link_pin(link, PIN_BIT(PIN_LOADED));
	mirror_note_settings(&link->mirror, set);

	if (session) {
		for (struct setting startup = { 0 }; settings_next(session->startup, &startup);) {
			if (!settings_get(set, startup.name))
				settings_put(&set, startup.name, startup.value);
		}
		session_note_settings(session, set);
	}
	settings_release(set);
}

static void apply_pins(struct link *link)
{
	const struct probe *probe = link->probe;

	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		if (!(probe->plan.pins & PIN_BIT(pin)))
			continue;
		if (probe->kind == PROBE_INHERITED)
			link->mirror.inherited_objects[pin] = probe->objects[pin];
		link_unpin(link, PIN_BIT(pin));
		if (probe->objects[pin] != link->mirror.inherited_objects[pin])
			link_pin(link, PIN_BIT(pin));
	}
}

/* Forgets the statements that the server did not list, which a routine must have deallocated. */
static void apply_statements(struct link *link)
{
	struct cache *cache = &link->mirror.cache;
	struct names *names = link->session ? &link->session->names : NULL;
	bool all_gone = cache->slots.count > 0 && !link->probe->has_slots;

	if (all_gone)
		cache_evict_all(cache);
	map_each(node, &cache->aliases) {
		struct alias *alias = CONTAINER_OF(node, struct alias, node);

		if (alias->confirmed) {
			alias->confirmed = false;
			continue;
		}

		const struct binding *binding = names ? names_find(names, node->key) : NULL;
		if (binding && binding->statement == alias->key.statement)
			names_remove(names, &link->transaction->undo, node->key);
		if (alias->inherited)
			link_retire(link);
		cache_remove_alias(cache, alias);
	}
	if (all_gone && names) {
		map_each(node, &names->named) {
			if (!cache_find_alias(cache, node->key))
				names_remove(names, &link->transaction->undo, node->key);
		}
	}
}

/* Whether any user may change the setting, but only to an object that the user has rights to. */
static bool names_object(const char *name)
{
	return strcmp(name, "default_text_search_config") == 0 ||
	       strcmp(name, "temp_tablespaces") == 0;
}

static bool needs_privilege(const struct link *link)
{
	bool has_role = settings_get(link->session->settings, "role");

	if (link->mirror.is_superuser || link->options->keeps_backend || !link->mirror.defaults)
		return false;
	for (struct setting setting = { 0 }; settings_next(link->session->settings, &setting);) {
		if (!setting_is_identity(setting.name) &&
		    (!defaults_allow(link->mirror.defaults, setting.name) ||
		     (has_role && names_object(setting.name))))
			return true;
	}
	return false;
}

/* Applies a session probe's answers. Returns true if the client's settings must be rehearsed. */
static bool finish_session_probe(struct link *link)
{
	struct probe *probe = link->probe;
	struct settings *before = settings_retain(link->mirror.settings);

	if (!probe->failed) {
		apply_settings(link);
		apply_pins(link);
		if (probe->plan.everything)
			apply_statements(link);
	}
	if (probe->kind == PROBE_INHERITED)
		settings_assign(&link->mirror.inherited, link->mirror.settings);
	if (probe->failed) {
		link_pin(link, PIN_BIT(PIN_UNREADABLE));
		facts_note_foreign_tables(link_facts(link), true);
	}

	bool has_changed = !settings_equal(before, link->mirror.settings);
	settings_release(before);
	if (!has_changed || !link->session || link->session->startup_is_untried)
		return false;
	link_unpin(link, PIN_BIT(PIN_PRIVILEGED_SETTING));
	return needs_privilege(link);
}

/*
 * Applies a rehearsal's outcome. Returns true if the rehearsal must be repeated with `sets_as_role`
 * the other way round.
 */
static bool finish_rehearsal(struct link *link)
{
	struct session *session = link->session;

	if (!link->probe->failed || !session)
		return false;
	session->sets_as_role = !session->sets_as_role;
	if (link->probe->kind == PROBE_REHEARSAL)
		return true;
	link_pin(link, PIN_BIT(PIN_PRIVILEGED_SETTING));
	return false;
}

static void finish_defaults(struct link *link)
{
	struct probe *probe = link->probe;
	struct settings *values = settings_from_pairs(buf_span(&probe->starting_values));
	bool is_new = !link->mirror.defaults;

	if (!defaults_update(link->shared, &link->mirror.defaults, link->mirror.born,
	                     &(struct defaults_answer){ probe->values, values, probe->asked_at,
	                                                hazard_watch_id(link->hazards.watch) }))
		link_fail_unfit(link, "the defaults of its role or database have changed");
	else if (link->session && !link->session->defaults)
		defaults_assign(&link->session->defaults, link->mirror.defaults);
	if (is_new && (probe->has_login_triggers || link->mirror.has_connect_query))
		link_plan_chore(link, CHORE_READ_INHERITED);
	if (is_new)
		hazards_note_login(link, probe->has_login_triggers);
	settings_release(values);
}

void probe_finish(struct link *link)
{
	enum probe_kind kind = link->probe->kind;
	bool rehearses = false;

	/* A value that differs from a newer default would be taken for the client's own. */
	if (link->probe->met_reload && !link->probe->failed && link->session) {
		probe_repeat(link);
		return;
	}
	if (kind == PROBE_DEFAULTS)
		finish_defaults(link);
	else
		rehearses = kind >= PROBE_REHEARSAL ? finish_rehearsal(link)
		                                    : finish_session_probe(link);
	probe_free(link);
	if (rehearses)
		probe_start_rehearsal(link, kind == PROBE_REHEARSAL ? PROBE_SECOND_REHEARSAL
		                                                    : PROBE_REHEARSAL);
}

void probe_lose_session(struct link *link)
{
	const struct probe *probe = link->probe;

	if (!probe || probe->kind == PROBE_DEFAULTS)
		return;
	probe_plan_pins(&link->next_probe, probe->plan.pins);
	if (probe->plan.everything)
		probe_plan_everything(&link->next_probe);
	mirror_note_unseen_change(&link->mirror);
}

void probe_free(struct link *link)
{
	struct probe *probe = link->probe;

	if (!probe)
		return;
	probe_plan_clear(&probe->plan);
	settings_release(probe->values);
	settings_release(probe->listed);
	settings_release(probe->reset_values);
	buf_release(&probe->starting_values);
	free(probe);
	link->probe = NULL;
}

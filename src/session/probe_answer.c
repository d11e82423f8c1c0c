/* What a probe's answers mean for the session and the backend. */
#include "session/probe.h"

#include "base/log.h"
#include "session/notice.h"
#include "session/prepared.h"
#include "session/send.h"

/* Past these, restoring would cost more than a backend of its own. */
enum {
	MAX_SETTINGS = 256,
	MAX_SETTINGS_BYTES = 256 * 1024
};

static void give_up(struct link *link, const char *why)
{
	if (!link->probe->failed)
		log_limited(LEVEL_WARNING,
		            "cannot read a session's state, so it keeps its backend: %s", why);
	link->probe->failed = true;
}

void probe_failed(struct link *link, const struct error_fields *error)
{
	if (link->probe && !link->probe->is_first)
		give_up(link, error->message);
	else
		link_fail(link, LINK_BACKEND_FAULT, error->sqlstate, "%s", error->message);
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

static unsigned traits_of(struct span letters)
{
	static const struct {
		char letter;
		enum routine_trait trait;
	} known[] = {
		{ 's', ROUTINE_STATEFUL }, { 'o', ROUTINE_OUTLIVES_ROLLBACK },
		{ 'h', ROUTINE_HOLDS },    { 'c', ROUTINE_SHAPES_CONSTANTS },
		{ 'l', ROUTINE_LOADS },
	};
	unsigned traits = 0;

	for (size_t i = 0; i < COUNT_OF(known); i++)
		traits |= memchr(letters.data, known[i].letter, letters.len) ? known[i].trait : 0;
	return traits;
}

static void take_routine(struct link *link, struct span name, struct span answer)
{
	struct routines *routines = &link->commons->routines;
	char *key = xmemdup(name.data, name.len);

	if (span_starts_with(answer, "=")) {
		unsigned traits = traits_of(answer);

		link->notes.flags |= traits & ROUTINE_HOLDS ? SQL_HOLDS : 0;
		routines_learn(routines, key, traits);
		link->notes.outlives_rollback |= traits & ROUTINE_OUTLIVES_ROLLBACK;
		link->pins |= traits & ROUTINE_LOADS ? PIN_BIT(PIN_LOADED) : 0;
	} else {
		routines_add_custom_name(routines, key);
		if (answer.len > 1)
			put_answer(link, &link->probe->values, name, span_after(answer, 1));
	}
	free(key);
}

/* `text` is all of the string that the routine ran. */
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

	link->probe->changed_names = true;
	if (!statement || !session_has_room(session, 1, text.len, NULL)) {
		statement_release(statement);
		give_up(link, "a routine has made a prepared statement that cannot be kept");
		return;
	}
	struct binding *binding = binding_new(name, statement);
	prepared_note_alias(link, binding);
	names_put(&session->names, &link->undo, binding);
	link->asks.descriptions = true;
	link->notes.outlives_rollback = true;
}

static bool was_replaced(const struct alias *alias, struct span text)
{
	const struct statement *statement = alias->key.statement;

	if (!statement)
		return alias->is_empty;
	return !statement->from_sql ||
	       !memmem(text.data, text.len, statement->sql.data, statement->sql.len);
}

/* Another client's text can also differ by its encoding alone, so that is not adopted. */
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
		if (link->probe->is_first)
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
		put_answer(link, &probe->values, first, second);
		break;
	case ASK_SESSION_SETTINGS:
		put_answer(link, &probe->listed, first, second);
		break;
	case ASK_DEFAULTS:
		put_answer(link, &probe->defaults, first, second);
		break;
	case ASK_PREPARED:
		take_prepared(link, first, second);
		break;
	case ASK_ROUTINES:
		take_routine(link, first, second);
		break;
	case ASK_FOREIGN_TABLES:
		link->has_foreign_tables = true;
		break;
	case ASK_CACHED_SEQUENCES:
		link->mirror.caches_sequences = true;
		break;
	default:
		probe->objects[question - ASK_PINS] = read_u32(&number);
		return reader_done(&number);
	}
	return true;
}

/* Whether an asked-for setting must be restored on other backends. */
static bool is_set(const struct link *link, struct setting found)
{
	const struct probe *probe = link->probe;
	const char *asked = settings_get(probe->asks.names, found.name);
	bool was_set = settings_get(link->mirror.settings, found.name);

	if (link->session && settings_get(link->session->startup, found.name))
		return true;
	/* Once used, a custom setting reads as empty for ever, whoever used it on this backend. */
	if (setting_is_custom(found.name) && !*found.value)
		return was_set || (asked && *asked);
	return !setting_values_equal(settings_get(probe->defaults, found.name), found.value) &&
	       (probe->defaults || was_set || (asked && *asked) || setting_is_custom(found.name));
}

/* A new reference to all that is set on the backend now. */
static struct settings *gather_settings(const struct link *link)
{
	const struct probe *probe = link->probe;
	struct settings *set =
		settings_retain(probe->asks.everything ? probe->listed : link->mirror.settings);

	for (struct setting asked = { 0 }; settings_next(probe->asks.names, &asked);) {
		if (!settings_get(probe->values, asked.name))
			settings_put(&set, asked.name, NULL);
	}
	for (struct setting found = { 0 }; settings_next(probe->values, &found);)
		settings_put(&set, found.name, is_set(link, found) ? found.value : NULL);
	return set;
}

static bool differs_unnamed(const struct probe *probe, const struct settings *a,
                            const struct settings *b)
{
	for (struct setting setting = { 0 }; settings_next(a, &setting);) {
		if (!setting_values_equal(settings_get(b, setting.name), setting.value) &&
		    !setting_values_equal(settings_get(probe->asks.names, setting.name), "named"))
			return true;
	}
	return false;
}

/* True if something has changed that no statement named. */
static bool apply_settings(struct link *link)
{
	struct settings *set = gather_settings(link), **held = &link->mirror.settings;
	bool unexplained =
		!link->probe->asks.all_settings && (differs_unnamed(link->probe, set, *held) ||
	                                            differs_unnamed(link->probe, *held, set));

	if (settings_count(set) > MAX_SETTINGS)
		give_up(link, "it has too many settings");
	/* A backend that has used a temporary table refuses this one. */
	if (!setting_values_equal(settings_get(set, "temp_buffers"),
	                          settings_get(*held, "temp_buffers")) &&
	    !link->probe->is_first && link->session && link->session->view)
		link->pins |= PIN_BIT(PIN_LOADED);
	settings_assign(held, set);

	if (link->session) {
		for (struct setting startup = { 0 };
		     settings_next(link->session->startup, &startup);) {
			if (!settings_get(set, startup.name))
				settings_put(&set, startup.name, startup.value);
		}
		settings_assign(&link->session->settings, set);
	}
	settings_release(set);
	return unexplained;
}

static bool apply_pins(struct link *link)
{
	const struct probe *probe = link->probe;
	unsigned before = link->pins;

	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		if (!(probe->asks.pins & PIN_BIT(pin)))
			continue;
		if (probe->is_first)
			link->mirror.inherited_objects[pin] = probe->objects[pin];
		link->pins &= ~PIN_BIT(pin);
		if (probe->objects[pin] != link->mirror.inherited_objects[pin])
			link->pins |= PIN_BIT(pin);
	}
	return (before ^ link->pins) & ~probe->named_pins;
}

/* Whatever the server did not list, a routine has deallocated. */
static bool apply_statements(struct link *link)
{
	struct cache *cache = &link->mirror.cache;
	struct names *names = link->session ? &link->session->names : NULL;
	bool all_gone = cache->slots.count > 0 && !link->probe->has_slots, changed = all_gone;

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
			names_remove(names, &link->undo, node->key);
		link->mirror.spent |= alias->inherited;
		cache_remove_alias(cache, alias);
		changed = true;
	}
	if (all_gone && names) {
		map_each(node, &names->named) {
			if (!cache_find_alias(cache, node->key))
				names_remove(names, &link->undo, node->key);
		}
	}
	return changed || link->probe->changed_names;
}

static void judge_routines(struct link *link, bool changed)
{
	struct routines *routines = &link->commons->routines;

	for (struct setting routine = { 0 }; settings_next(link->probe->asks.routines, &routine);) {
		routines_learn(routines, routine.name, changed ? ROUTINE_STATEFUL : 0);
		/* A failure may have come before the change, or taken it back. */
		if (!link->notes.failed)
			routines_ran_quietly(routines, routine.name);
	}
}

void probe_finish(struct link *link)
{
	struct probe *probe = link->probe;

	if (!probe->failed) {
		bool changed = apply_settings(link);

		changed |= apply_pins(link);
		changed |= probe->asks.everything && apply_statements(link);
		judge_routines(link, changed);
	}
	if (probe->is_first)
		settings_assign(&link->mirror.inherited, link->mirror.settings);
	if (probe->failed) {
		link->pins |= PIN_BIT(PIN_UNREADABLE);
		link->has_foreign_tables = true;
	}
	probe_free(link);
}

void probe_free(struct link *link)
{
	struct probe *probe = link->probe;

	if (!probe)
		return;
	asks_clear(&probe->asks);
	settings_release(probe->values);
	settings_release(probe->listed);
	settings_release(probe->defaults);
	free(probe);
	link->probe = NULL;
}

#include "state/hazards.h"

#include "hazard/table_names.h"
#include "session/defaults.h"
#include "session/last_ddl.h"
#include "state/hazard_renewal.h"
#include "state/pins.h"
#include "state/sequences.h"

/*
 * How long a verdict waits for the map. A transaction that only reads gets the short wait, since it
 * is less likely to lose by a verdict with no map.
 */
#define LONG_WAIT SECONDS(5)
#define SHORT_WAIT MILLISECONDS(250)
#define SHORTEST_POLL MILLISECONDS(1)

enum {
	MAX_KEPT_BYTES = 256 * 1024,
	MAX_KEPT_ARGUMENTS = 4096,
	IDLE_CAPACITY = 4096,
	HARMLESS_IN_DDL = SQL_MAY_NEXTVAL | SQL_NEXTVAL | SQL_CALLS | SQL_TEMP | SQL_DEFINES,
};

/*
 * The header of a statement in the view's `statements`. The text and then the arguments follow it.
 */
struct kept_statement {
	uint32_t sql_len, arguments_len;
	struct sql_dialect dialect;
};

void hazards_start(struct link *link, struct hazard_watch *watch)
{
	struct shared_state *shared = link->shared;
	struct hazard_watch *old = hazard_watch_retain(watch);

	link->hazards.watch = watch;
	pthread_mutex_lock(&shared->lock);
	if (shared->watch != watch) {
		old = shared->watch;
		shared->watch = watch;
	}
	pthread_mutex_unlock(&shared->lock);
	hazard_watch_release(old);
}

void hazards_destroy(struct link *link)
{
	struct hazard_view *view = &link->hazards;

	hazards_note_request_end(link);
	hazard_renewal_finish(link);
	hazard_map_release(view->map);
	hazard_watch_release(view->watch);
	buf_release(&view->statements);
}

void hazards_update(struct link *link)
{
	struct hazard_view *view = &link->hazards;

	if (!view->watch)
		return;
	view->is_outdated = hazard_watch_is_outdated(view->watch);
	hazard_watch_update(view->watch, &view->map);
}

/* Whether the statement can run any code besides itself. */
static bool may_run_code(const struct sql_statement *facts)
{
	return facts->kind == SQL_DATA || facts->kind == SQL_OTHER || facts->kind == SQL_EXECUTE ||
	       facts->kind == SQL_COPY;
}

static bool has_new_call(const struct hazard_view *view, const struct sql_statement *facts)
{
	for (size_t i = 0; i < SQL_NOTED_CALLS && facts->calls[i]; i++) {
		if (!view->map || !(hazard_watch_knows_call(view->watch, facts->calls[i]) ||
		                    hazard_map_has_routine(view->map, facts->calls[i])))
			return true;
	}
	return false;
}

static bool calls_only_builtins(const struct hazard_view *view, const struct sql_statement *facts)
{
	for (size_t i = 0; i < SQL_NOTED_CALLS && facts->calls[i]; i++) {
		if (!view->map || hazard_map_has_routine(view->map, facts->calls[i]))
			return false;
	}
	return !has_new_call(view, facts);
}

struct search {
	const struct hazard_map *map;
	const struct inspection *inspection; /* NULL unless settings' names are to be recorded */
	struct hazard found;
	bool has_setters; /* a routine takes the name of a setting to change as an argument */
};

static void follow_setters(struct search *search, const struct hazard_entry *entry,
                           const struct sql_mention *call)
{
	struct sql_value values[HAZARD_ARGUMENTS];

	sql_read_arguments(call, values, HAZARD_ARGUMENTS);
	for (unsigned i = 0; i < entry->setter_count; i++) {
		struct hazard_setter setter = entry->setters[i];
		char *name = inspect_setting_name(search->inspection, setter.prefix,
		                                  values[setter.position].known);

		if (name)
			inspect_client_setting(search->inspection->link, name, ASKED_MAYBE);
		else
			search->found.traits |= HAZARD_SETS_UNNAMED;
		free(name);
	}
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	struct search *search = context;

	if (mention->kind == SQL_MENTION_ANY_TABLE)
		hazard_add(&search->found, &search->map->any_table);
	if (mention->kind == SQL_MENTION_ANY_TABLE || mention->kind == SQL_MENTION_SETTING)
		return;

	const struct hazard_entry *entry = hazard_map_find(search->map, mention);
	if (!entry)
		return;
	hazard_add(&search->found, &entry->hazard);
	search->has_setters |= entry->setter_count > 0;
	if (entry->setter_count > 0 && search->inspection)
		follow_setters(search, entry, mention);
}

static void search_statement(struct search *search, const struct sql_statement *facts,
                             struct span sql, struct sql_dialect dialect)
{
	const struct hazard_map *map = search->map;

	if (!map || (map->lacks_routines && (facts->flags & SQL_CALLS)))
		search->found.flags = HAZARD_UNKNOWN_FLAGS;
	if (!map)
		return;
	hazard_add(&search->found, &map->always);
	if (facts->kind == SQL_OTHER && !(facts->marks & SQL_SHOWS))
		hazard_add(&search->found, &map->on_ddl);
	if (map->entry_count > 0) {
		struct sql_scanner scanner = { sql,    dialect,      on_mention,
			                       search, facts->start, .wants_names = true };
		struct sql_statement again;

		sql_next_statement(&scanner, &again);
	}
}

static uint32_t look_up(const struct hazard_map *map, const struct sql_statement *facts,
                        struct span sql, struct sql_dialect dialect)
{
	struct search search = { .map = map };

	search_statement(&search, facts, sql, dialect);
	if (hazard_is_harmless(&search.found) && !search.has_setters)
		return 0;
	/* What a routine may or may not do is no reason to refuse its caller. */
	return HAZARDS_NAMED | (search.found.flags & ~SQL_WANTS_PIN);
}

static uint32_t flags_of_doubt(const struct hazard_view *view, const struct sql_statement *facts)
{
	if (!view->watch)
		return HAZARDS_NAMED | HAZARD_UNKNOWN_FLAGS;
	if ((facts->flags & SQL_CALLS) &&
	    (view->is_outdated || view->defines || has_new_call(view, facts)))
		return HAZARDS_UNJUDGED;
	return 0;
}

uint32_t hazards_flags(const struct link *link, const struct sql_statement *facts, struct span sql,
                       struct sql_dialect dialect)
{
	const struct hazard_view *view = &link->hazards;

	if (!may_run_code(facts))
		return 0;
	return flags_of_doubt(view, facts) |
	       (view->map ? look_up(view->map, facts, sql, dialect) : 0);
}

uint32_t hazards_flags_of_prepared(const struct link *link, struct statement *statement)
{
	const struct hazard_view *view = &link->hazards;
	uint64_t known = atomic_load_explicit(&statement->hazards, memory_order_relaxed);

	if (!may_run_code(&statement->facts))
		return 0;
	if (view->map && known >> 32 != view->map->serial) {
		known = (uint64_t)view->map->serial << 32 |
		        look_up(view->map, &statement->facts, statement->sql, statement->dialect);
		atomic_store_explicit(&statement->hazards, known, memory_order_relaxed);
	}
	return flags_of_doubt(view, &statement->facts) | (view->map ? (uint32_t)known : 0);
}

void hazards_note_private_plans(struct link *link, bool is_hidden)
{
	const struct hazard_map *map = link->hazards.map;

	if (is_hidden || !map || map->routines_keep_plans)
		mirror_note_private_plans(&link->mirror);
	if (!is_hidden)
		link_keep_plans_private(link);
}

static void ask_for_settings_of(struct link *link, const struct hazard *hazard, const char *why)
{
	const struct hazard_map *map = link->hazards.map;

	for (unsigned i = 0; map && i < map->setting_count; i++) {
		if (hazard_has_setting(hazard, i))
			inspect_setting(link, map->settings[i], why);
	}
}

static void note_run(struct hazard_view *view, bool only_stores)
{
	uint32_t serial = view->map ? view->map->serial : 0;

	view->judged_by = !view->has_run || view->judged_by == serial ? serial : 0;
	view->only_stores = only_stores && (view->only_stores || !view->has_run);
	view->has_run = true;
}

void hazards_note_anything(struct link *link)
{
	const struct hazard_map *map = link->hazards.map;

	note_run(&link->hazards, false);
	link->hazards.runs_anything = true;
	if (!map || map->lacks_routines || (map->anything.traits & ~HAZARD_READS_STATE))
		hazards_note_private_plans(link, true);
	if (!map)
		return;
	ask_for_settings_of(link, &map->anything, ASKED_GUESS);
	ask_for_settings_of(link, &map->guessed, ASKED_GUESS);
	if (pins_made_by(map->anything.flags) != 0)
		link_retire(link);
}

static void apply(struct link *link, const struct hazard *hazard, bool is_only_stored)
{
	struct hazard_view *view = &link->hazards;
	uint32_t flags = hazard->flags;

	if (flags & SQL_READS_CURRVAL)
		facts_note_hidden_currval(link_facts(link));
	view->suspects_ddl |= flags & (SQL_DEFINES | SQL_COMPUTED);
	inspect_flags(link, flags | (hazard->traits & HAZARD_SETS_UNNAMED ? SQL_OPAQUE : 0));
	ask_for_settings_of(link, hazard, ASKED_MAYBE);
	if (hazard->traits & (HAZARD_SHAPES_PLANS | HAZARD_FOLDS_STATE))
		hazards_note_private_plans(link, true);
	if (is_only_stored)
		return;
	if (hazard->traits & HAZARD_SPENDS_BACKEND)
		link_retire(link);
	view->due_pins |= pins_made_by(flags) |
	                  (hazard->traits & HAZARD_SETS_UNNAMED ? PIN_BIT(PIN_UNNAMED_SETTING) : 0);
}

void hazards_note_login(struct link *link, bool has_triggers)
{
	hazards_update(link);
	if (has_triggers || !link->hazards.map)
		note_run(&link->hazards, false);
	link->hazards.has_logged_in = has_triggers;
}

static bool database_has_hazards(const struct hazard_view *view)
{
	if (!view->map || view->map->lacks_routines)
		return true;

	struct hazard existing = view->map->anything;
	existing.flags &= ~HARMLESS_IN_DDL;
	return !hazard_is_harmless(&existing);
}

static void judge(const struct inspection *inspection)
{
	struct search search = { .map = inspection->link->hazards.map, .inspection = inspection };

	search_statement(&search, inspection->facts, inspection->sql, inspection->dialect);
	apply(inspection->link, &search.found, inspection->facts->marks & SQL_STORES);
	if (search.found.flags & SQL_OPAQUE)
		inspect_guesses(inspection);
	/* A routine's DDL counts as the client's own, where it could join a table to a hazard. */
	if ((search.found.flags & SQL_DEFINES) && database_has_hazards(&inspection->link->hazards))
		inspection->link->hazards.defines = true;
	/* A temporary table's default is DDL that matters only if it names a hazard. */
	if ((inspection->facts->marks & SQL_STORES) && (inspection->facts->flags & SQL_CALLS) &&
	    !hazard_is_harmless(&search.found))
		inspection->link->hazards.defines = inspection->link->hazards.defines_hazard = true;
}

static void keep(struct hazard_view *view, const struct inspection *inspection)
{
	const struct sql_statement *facts = inspection->facts;
	struct span sql = span_after(span_head(inspection->sql, facts->end), facts->start);
	struct span arguments =
		span_head(inspection->arguments, facts->flags & SQL_CALLS ? MAX_KEPT_ARGUMENTS : 0);
	struct kept_statement kept = { (uint32_t)sql.len, (uint32_t)arguments.len,
		                       inspection->dialect };

	view->has_overflowed |= buf_len(&view->statements) + sql.len > MAX_KEPT_BYTES;
	if (view->has_overflowed)
		return;
	buf_append(&view->statements, &kept, sizeof(kept));
	buf_append_span(&view->statements, sql);
	buf_append_span(&view->statements, arguments);
}

/*
 * Whether the transaction may have run a hazard that its own DDL made. A definition can bring in a
 * hazard of its own, or join a table to one that the database has.
 */
static bool ran_own_hazard(const struct hazard_view *view)
{
	if (!view->ran_after_defining)
		return false;
	return view->defines_hazard || database_has_hazards(view);
}

/* Whether a statement creates a temporary table from which some routine takes a %TYPE. */
static bool makes_percent_type_table(const struct hazard_map *map,
                                     const struct inspection *inspection, uint32_t flags)
{
	const struct sql_statement *facts = inspection->facts;
	struct buf names = { 0 };

	if (!map || !*map->percent_type_tables)
		return false;
	if ((flags & SQL_TEMP) && (facts->kind != SQL_OTHER || (facts->flags & SQL_CALLS)) &&
	    map->makes_percent_type_table)
		return true;
	if (!(facts->flags & SQL_TEMP))
		return false;
	table_names_add_temporary(&names,
	                          span_after(span_head(inspection->sql, facts->end), facts->start));

	bool makes_one = table_names_overlap(buf_string(&names), map->percent_type_tables);
	buf_release(&names);
	return makes_one;
}

void hazards_note_statement(const struct inspection *inspection, uint32_t flags)
{
	struct hazard_view *view = &inspection->link->hazards;
	const struct sql_statement *facts = inspection->facts;
	bool stores = (facts->marks & SQL_STORES) && calls_only_builtins(view, facts);

	if (!may_run_code(facts) || (facts->marks & SQL_SHOWS))
		return;
	note_run(view, stores);
	/* A routine that is compiled against this client's table keeps its types for good. */
	if (makes_percent_type_table(view->map, inspection, flags))
		link_retire(inspection->link);
	view->flags |= facts->flags;
	view->has_new_call |= (flags & HAZARDS_UNJUDGED) && has_new_call(view, facts);
	view->ran_after_defining |= view->defines && !stores;
	if ((facts->flags & SQL_DEFINES) ||
	    (facts->flags & SQL_COMPUTED && facts->kind != SQL_DATA)) {
		view->defines = true;
		view->defines_hazard |=
			(facts->marks & SQL_OF_ROUTINE) || (facts->flags & ~HARMLESS_IN_DDL);
		view->ran_after_defining |= facts->flags & SQL_OPAQUE;
	}
	keep(view, inspection);
	if (flags & HAZARDS_NAMED)
		judge(inspection);
}

void hazards_note_commit(struct link *link)
{
	struct hazard_view *view = &link->hazards;

	if (view->is_committing_ddl || !view->watch)
		return;
	view->is_committing_ddl = true;
	hazard_watch_ddl_sent(view->watch, clock_now());
}

void hazards_note_request_end(struct link *link)
{
	struct hazard_view *view = &link->hazards;

	if (view->defines || (link_facts(link)->flags & SQL_DEFINES))
		ddl_note_seen();
	if (view->is_committing_ddl)
		hazard_watch_ddl_ended(view->watch, clock_now());
	view->is_committing_ddl = false;
}

static void each_kept(struct link *link, void (*visit)(const struct inspection *))
{
	struct span rest = buf_span(&link->hazards.statements);

	for (struct kept_statement kept; rest.len > 0;) {
		struct sql_statement facts;

		memcpy(&kept, rest.data, sizeof(kept));
		rest = span_after(rest, sizeof(kept));

		struct inspection inspection = {
			link, &facts, span_head(rest, kept.sql_len), kept.dialect,
			span_head(span_after(rest, kept.sql_len), kept.arguments_len)
		};
		struct sql_scanner scanner = { .text = inspection.sql, .dialect = kept.dialect };

		if (sql_next_statement(&scanner, &facts))
			visit(&inspection);
		rest = span_after(rest, kept.sql_len + kept.arguments_len);
	}
}

static void note_calls(const struct inspection *inspection)
{
	const uint32_t *calls = inspection->facts->calls;

	for (size_t i = 0; i < SQL_NOTED_CALLS && calls[i]; i++)
		hazard_watch_note_call(inspection->link->hazards.watch, calls[i]);
}

/*
 * Assumes the worst of a statement's definitions, since a routine that was made, called and dropped
 * in one transaction is never in any map.
 */
static void suspect_definition(const struct inspection *inspection)
{
	struct sql_scanner scanner = { inspection->sql, inspection->dialect,
		                       .reads_definitions = true };
	struct sql_statement facts;

	inspect_guesses(inspection);
	if ((inspection->facts->marks & SQL_STORES) && sql_next_statement(&scanner, &facts) &&
	    pins_made_by(facts.flags))
		link_retire(inspection->link);
}

static void pass_verdict(struct link *link, bool is_verified)
{
	struct hazard_view *view = &link->hazards;
	bool has_changed = view->map && view->judged_by != view->map->serial;
	uint32_t flags_before = link_facts(link)->flags;

	if (has_changed) {
		/* The old map stands for what the transaction itself has dropped since. */
		if (!(view->flags & SQL_TEMP) && !view->has_overflowed)
			view->due_pins = 0;
		each_kept(link, judge);
		if (view->runs_anything)
			hazards_note_anything(link);
	}
	link->mirror.has_verified |= is_verified && link->mirror.last_session;
	if (view->watch && (link->mirror.last_session || link->mirror.has_connect_query) &&
	    (!is_verified || ran_own_hazard(view) || (has_changed && view->has_overflowed))) {
		inspect_flags(link, HAZARD_UNKNOWN_FLAGS);
		each_kept(link, suspect_definition);
	}
	if (view->has_logged_in && view->map)
		ask_for_settings_of(link, &view->map->on_login, ASKED_GUESS);
	if (is_verified && view->has_new_call && !link_facts(link)->failed)
		each_kept(link, note_calls);
	if (link_facts(link)->flags != flags_before)
		sequences_note_late(link, link_facts(link)->flags & ~flags_before);

	/* A rollback takes back a setting, but not the causes of the other pins. */
	if (facts_show_full_rollback(link_facts(link)))
		view->due_pins &= ~PIN_BIT(PIN_UNNAMED_SETTING);
	link_pin(link, view->due_pins);

	if (view->statements.capacity > IDLE_CAPACITY)
		buf_release(&view->statements);
	buf_clear(&view->statements);
	*view = (struct hazard_view){ view->watch, view->map, view->is_outdated,
		                      .statements = view->statements };
}

/* Returns how recently the map must have been verified for a verdict on what has run. */
static usec_t oldest_to_trust(const struct link *link, usec_t now)
{
	const struct hazard_view *view = &link->hazards;
	usec_t oldest = hazard_watch_oldest(view->watch, now);

	/* The database may have been restored or made anew while the pool had no backend. */
	if (view->has_new_call || (link->mirror.last_session && !link->mirror.has_verified) ||
	    (view->suspects_ddl && hazard_watch_is_cheap(view->watch)))
		return now;
	/* A run of definitions need not have the map read again after each. */
	if (view->only_stores && view->map && !view->map->has_event_triggers)
		oldest = hazard_watch_oldest_by_age(view->watch, now);
	return oldest;
}

bool hazards_settle(struct link *link, bool is_urgent)
{
	struct hazard_view *view = &link->hazards;

	if (!view->has_run)
		return true;
	if (!view->watch) {
		each_kept(link, judge);
		pass_verdict(link, false);
		return true;
	}

	usec_t now = clock_now(), verified_at = hazard_watch_verified_at(view->watch);
	if (!view->waiting_since)
		view->oldest = oldest_to_trust(link, now);
	hazards_update(link);
	if (verified_at >= view->oldest && view->map) {
		pass_verdict(link, true);
		return true;
	}
	if (!is_urgent && !view->waiting_since && view->map && !view->has_new_call &&
	    !view->defines && link->mirror.has_verified)
		return true;

	view->waiting_since = view->waiting_since ? view->waiting_since : now;

	bool only_reads = !(view->flags & SQL_CALLS) && !link_facts(link)->wrote &&
	                  !view->runs_anything && !view->has_logged_in &&
	                  link->transaction->state != TRANSACTION_ROLLING_BACK;
	usec_t patience = only_reads ? SHORT_WAIT : LONG_WAIT;
	if (now - view->waiting_since >= patience ||
	    !hazard_watch_is_worth_waiting(view->watch, patience, now)) {
		pass_verdict(link, false);
		return true;
	}
	if (!hazard_renewal_start(link, now))
		link_poll_after(link, SHORTEST_POLL + (now - view->waiting_since) / 16);
	return false;
}

bool hazards_may_hide_state(const struct link *link)
{
	const struct hazard_view *view = &link->hazards;

	return view->due_pins || ran_own_hazard(view) ||
	       (view->has_run && !view->map && (view->flags & SQL_CALLS));
}

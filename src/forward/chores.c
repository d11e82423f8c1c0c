#include "forward/chores.h"

#include <strings.h>

#include "forward/reply_effects.h"
#include "link/send.h"
#include "session/defaults.h"
#include "settings/restore.h"
#include "state/hazard_renewal.h"
#include "state/hazards.h"
#include "state/newcomer.h"
#include "state/pins.h"
#include "state/probe.h"

/* A stray cancel can make one ROLLBACK fail, but not several. */
enum {
	MAX_ROLLBACKS = 3
};

static bool has_reset_query(const struct link *link)
{
	const char *sql = link->options->reset_query;

	/* A scrub does all that DISCARD ALL does, and keeps what other clients can share. */
	return *sql && strcasecmp(sql, "DISCARD ALL") != 0 && strcasecmp(sql, "DISCARD ALL;") != 0;
}

bool link_may_have_changed(const struct link *link)
{
	const struct probe_plan *plan = &link->next_probe;

	return link->pins || link->probe || plan->everything || plan->pins || plan->names ||
	       plan->encoded_names || plan->all_settings || link->options->keeps_backend;
}

/* Decides how to clean up after a client that has gone, now that its statements are judged. */
static void plan_cleaning(struct link *link)
{
	struct mirror *mirror = &link->mirror;
	bool resets = link->options->keeps_backend || link->options->always_scrubs;
	unsigned suspected = link->pins | link->unprobed_pins | link->next_probe.pins;

	if (link->next_probe.everything)
		mirror_doubt_statements(mirror);
	if (!mirror->may_have_slot && !(link->pins & PIN_BIT(PIN_REPLICATION_SLOT)))
		suspected &= ~PIN_BIT(PIN_REPLICATION_SLOT);
	if (suspected & UNSCRUBBED_PINS)
		link_retire(link);
	/* A scrub cannot tell the client's objects from those of connect_query. */
	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		if (mirror->inherited_objects[pin] && (suspected & PIN_BIT(pin)))
			link_retire(link);
	}
	if (resets || link_may_have_changed(link) || mirror->dirty)
		link_plan_chore(link, resets ? CHORE_RESET : CHORE_SCRUB);
	probe_plan_clear(&link->next_probe);
}

/*
 * Brings the server to the end of an aborted request. Returns false while it waits for the server.
 */
static bool finish_abort(struct link *link)
{
	if (link_request(link)->rest)
		return false;
	if (request_is_copying(link_request(link))) {
		write_text_message(link->to_backend, MSG_COPY_FAIL,
		                   span_of("the pooler is rolling back"));
		request_stop_copying(link_request(link));
	}
	if (!ledger_is_settled(&link->ledger)) {
		send_barrier(link);
		return false;
	}
	if (link->stream != STREAM_SYNCED) {
		/* Without an error ahead of it, the Sync would commit. */
		if (link->stream != STREAM_SKIPPING)
			send_failure(link, ROUTE_ASIDE);
		send_sync(link, ROUTE_ASIDE);
		return false;
	}
	if (!link->aborted_status)
		link->aborted_status = link->status;
	return true;
}

/* Sends ROLLBACK if the backend is in a block. Returns false if it is not in one. */
static bool roll_back(struct link *link)
{
	if (link->status == TXN_IDLE) {
		link->rollbacks = 0;
		return false;
	}
	if (++link->rollbacks > MAX_ROLLBACKS)
		link_fail(link, LINK_BACKEND_FAULT, SQLSTATE_CONNECTION_FAILURE,
		          "the server does not roll back");
	else
		send_query(link, ROUTE_ASIDE, "ROLLBACK");
	return true;
}

static void start_chore(struct link *link)
{
	enum chore chore = link_take_chore(link);

	if (chore == CHORE_READ_DEFAULTS) {
		probe_start_defaults(link);
	} else if (chore == CHORE_READ_INHERITED) {
		/* What connect_query and login triggers left is every client's, and no pin. */
		link_unpin(link, ALL_PINS);
		mirror_accept_as_clean(&link->mirror);
		probe_start_inherited(link);
	} else if (chore == CHORE_AFTER_CLIENT) {
		plan_cleaning(link);
	} else if (chore == CHORE_RENEW_MAP) {
		hazard_renewal_start(link, clock_now());
	} else if (chore == CHORE_RESET && has_reset_query(link)) {
		send_query(link, ROUTE_ASIDE, link->options->reset_query)->effect =
			EFFECT_LOG_ERROR;
		link_plan_chore(link, CHORE_SCRUB);
	} else {
		if (link->pins & UNSCRUBBED_PINS)
			link_retire(link);
		link_unpin(link, ALL_PINS);
		link->unprobed_pins = 0;
		restore_clean(link);
	}
}

/* Whether the probe asks for a setting that the pooler obeys, or must give its start-up value. */
static bool asks_for_needed_setting(const struct link *link)
{
	static const char *const obeyed[] = { "pgencore.retry", "statement_timeout" };
	const struct probe_plan *plan = &link->next_probe;

	for (struct setting asked = { 0 }; settings_next(plan->names, &asked);) {
		/* Restoring a start-up value relies on the mirror for the role as well. */
		if (setting_is_identity(asked.name) ||
		    settings_get(link->session->startup, asked.name))
			return true;
	}
	for (size_t i = 0; i < COUNT_OF(obeyed); i++) {
		if (settings_get(plan->names, obeyed[i]) ||
		    (plan->all_settings && settings_get(link->mirror.settings, obeyed[i])))
			return true;
	}
	return false;
}

/*
 * Drops the next probe in session mode, where a client's state stays on its backend. The probe is
 * kept if it would read statement names, foreign tables or a setting that the pooler needs.
 */
static void skip_needless_probe(struct link *link)
{
	struct probe_plan *plan = &link->next_probe;
	bool wanted = plan->foreign_tables || asks_for_needed_setting(link) ||
	              (link_facts(link)->flags & (SQL_OPAQUE | SQL_UNSURE));

	if (wanted)
		return;
	if (plan->everything)
		mirror_doubt_statements(&link->mirror);
	link->unprobed_pins |= plan->everything ? ALL_COUNTED_PINS : plan->pins;
	probe_plan_clear(plan);
}

static bool settle_alone(struct link *link)
{
	if (link->chore != CHORE_READ_DEFAULTS && !hazards_settle(link, true))
		return false;
	while (link->chore && ledger_is_settled(&link->ledger))
		start_chore(link);
	if (!ledger_is_settled(&link->ledger))
		return false;
	link_share_plans(link);
	pins_uncount(link);
	return true;
}

static bool settle_with_client(struct link *link)
{
	bool keeps_backend = link->options->keeps_backend;

	if (link_awaits_request(link))
		return newcomer_check(link);
	/* A client with a backend of its own needs a verdict only for a replay. */
	if (!hazards_settle(link, !keeps_backend || link->transaction->journal.is_kept))
		return false;
	pins_settle_uncounted(link);
	/* After a failed restore nothing of the client's has run, and the settings are another's.
	 */
	if (link->mirror.settings_unknown)
		probe_plan_clear(&link->next_probe);
	if (keeps_backend)
		skip_needless_probe(link);
	if (probe_start(link))
		return false;
	if (!keeps_backend)
		link_share_plans(link);
	pins_count(link);
	return !link->fault;
}

bool link_settle(struct link *link)
{
	link_poll_after(link, 0);
	if (link->fault || (link->state == LINK_ABORTING && !finish_abort(link)))
		return false;
	if (!ledger_is_settled(&link->ledger) || link->reply_rest || link_request(link)->rest ||
	    (link_has_request(link) && link->state != LINK_ABORTING))
		return false;

	if (link->cancels_in_flight)
		return false;

	request_note_chores(link_request(link));
	if (link->state == LINK_ABORTING || link->probe || link->hazards.is_stepping ||
	    !link->session) {
		if (roll_back(link))
			return false;
		if (link->state == LINK_ABORTING) {
			effect_request_ended(link);
			link_set_state(link, link->session ? LINK_SERVING : LINK_FREE);
		}
	}
	hazard_renewal_finish(link);
	if (link->probe)
		probe_finish(link);
	if (!link->transaction->journal.is_kept)
		undo_forget(&link->transaction->undo);
	if (link->status != TXN_IDLE)
		return true;
	if (link->probe || link->fault)
		return false;
	return link->session ? settle_with_client(link) : settle_alone(link);
}

void link_abort(struct link *link)
{
	link_set_state(link, LINK_ABORTING);
	if (link_request(link)->state == REQUEST_SYNC_DUE)
		request_set_state(link_request(link), REQUEST_SENT);
	link->aborted_status = 0;
	if (link->status != TXN_IDLE || link_has_request(link))
		facts_note_abort(link_facts(link));
}

void link_renew_if_due(struct link *link, usec_t now)
{
	struct hazard_watch *watch = link->hazards.watch;
	const struct hazard_map *map = link->hazards.map;

	/* A changed %TYPE would round amounts silently, so its check does not wait for a login. */
	if (!link->chore && map && *map->percent_type_tables && defaults_are_due(link->shared, now))
		link_plan_chore(link, CHORE_READ_DEFAULTS);
	/* The first transaction that needs a map reads it. */
	if (!link->chore && watch && hazard_watch_is_due(watch, now) &&
	    (link->hazards.map || hazard_watch_is_unfinished(watch, now)))
		link_plan_chore(link, CHORE_RENEW_MAP);
}

bool link_finish_renewal(struct link *link, usec_t now)
{
	if (!link->hazards.watch || !hazard_watch_is_unfinished(link->hazards.watch, now))
		return false;
	link_plan_chore(link, CHORE_RENEW_MAP);
	return true;
}

void link_check(struct link *link, const char *sql)
{
	send_query(link, ROUTE_CHORE, sql);
}

void link_scrub(struct link *link)
{
	link_plan_chore(link, CHORE_SCRUB);
}

void link_clean_after_release(struct link *link)
{
	if (!link->options->always_scrubs)
		return;
	mirror_note_unseen_change(&link->mirror);
	if (has_reset_query(link))
		link_plan_chore(link, CHORE_RESET);
}

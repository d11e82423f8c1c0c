/* A link's life: its clients come and go, and it does its chores between their transactions. */
#include "link/link.h"

#include <strings.h>

#include "forward/reply_effects.h"
#include "forward/requests.h"
#include "link/send.h"
#include "session/defaults.h"
#include "settings/restore.h"
#include "state/hazards.h"
#include "state/pins.h"
#include "state/probe.h"
#include "state/signals.h"

/* A stray cancel can make one ROLLBACK fail, but not several. */
enum {
	MAX_ROLLBACKS = 3
};

void link_init(struct link *link, struct shared_state *shared,
               const struct session_options *options, struct buf *to_backend)
{
	*link = (struct link){
		.shared = shared,
		.options = options,
		.to_backend = to_backend,
		.status = TXN_IDLE,
		.mirror.id = session_new_id(),
		.mirror.born = clock_now(),
	};
	cache_init(&link->mirror.cache);
}

static void drop_ledger(struct link *link)
{
	while (!ledger_is_settled(&link->ledger)) {
		struct owed entry = ledger_take(&link->ledger);

		effect_dropped(link, &entry);
	}
}

void link_lose(struct link *link, const char *reason)
{
	link_fail(link, LINK_BACKEND_FAULT, SQLSTATE_CONNECTION_FAILURE, "%s", reason);
}

usec_t link_step_time(const struct link *link, usec_t now)
{
	return link->hazards.is_stepping ? now - link->hazards.stepped_at : 0;
}

void link_forget_requests(struct link *link)
{
	drop_ledger(link);
	undo_all(&link->undo, &link->session->names, NULL);
}

static void forget_client(struct link *link)
{
	link->session = NULL;
	link->to_client = NULL;
	link->keeps_undo = link->commit_barred = link->commit_waits = false;
	link->request_wanted = 0;
	link->awaits_request = link->has_tried_startup = link->has_asked_drawn = false;
	signals_forget(link);
	settings_assign(&link->tried_startup, NULL);
	undo_forget(&link->undo);
	settings_assign(&link->first_view, NULL);
}

void link_destroy(struct link *link)
{
	struct buf *buffers[] = { &link->ledger.entries, &link->splices,        &link->types,
		                  &link->refusal,        &link->scratch,        &link->savepoints,
		                  &link->fault_report,   &link->drawn_sequences };

	forget_client(link);
	hazards_destroy(link);
	drop_ledger(link);
	forward_forget_portals(link);
	probe_free(link);
	probe_plan_clear(&link->next_probe);
	pins_uncount(link);
	defaults_assign(&link->mirror.defaults, NULL);
	cache_clear(&link->mirror.cache);
	settings_release(link->mirror.reported);
	settings_release(link->mirror.settings);
	settings_release(link->mirror.inherited);
	for (size_t i = 0; i < COUNT_OF(buffers); i++)
		buf_release(buffers[i]);
}

static void send_connect_query(struct link *link, const char *sql)
{
	struct sql_scanner scanner = { .text = span_of(sql) };

	for (struct sql_statement facts; sql_next_statement(&scanner, &facts);) {
		struct inspection inspection = { link, &facts, scanner.text,
			                         .arguments = span_of("") };

		inspect_statement(&inspection, 0);
		inspect_guesses(&inspection);
	}
	send_query(link, ROUTE_ASIDE, sql)->effect = EFFECT_LOG_ERROR;
	link->has_connect_query = true;
}

void link_start(struct link *link, struct hazard_watch *watch, const char *connect_query)
{
	struct mirror *mirror = &link->mirror;
	const char *version = settings_get(mirror->reported, "server_version");

	mirror->server_version = version ? (unsigned)strtoul(version, NULL, 10) : 0;
	mirror->is_superuser =
		setting_values_equal(settings_get(mirror->reported, "is_superuser"), "on");
	link->shared->is_superuser = mirror->is_superuser;
	hazards_start(link, watch);
	if (*connect_query)
		send_connect_query(link, connect_query);
	link->chore = CHORE_SURVEY;
}

void link_attach(struct link *link, struct session *session, struct buf *to_client)
{
	struct mirror *mirror = &link->mirror;

	link->session = session;
	link->options = session->options;
	link->to_client = to_client;
	link->awaits_request = true;
	mirror->has_served_others |= mirror->last_session && mirror->last_session != session->id;
}

/* At login the server takes any bytes as a name, and replaces those outside ASCII. SET would not.
 */
static void clean_application_name(const struct link *link, struct settings **settings)
{
	const char *name = settings_get(*settings, "application_name");
	struct buf clean = { 0 };

	for (const unsigned char *at = (const unsigned char *)name; at && *at; at++) {
		if (*at < 0x80)
			buf_append_byte(&clean, (char)*at);
		else if (link->mirror.server_version >= 16)
			buf_printf(&clean, "\\x%02x", *at);
		else
			buf_append_byte(&clean, '?');
	}
	if (name)
		settings_put(settings, "application_name", buf_string(&clean));
	buf_release(&clean);
}

static void try_startup(struct link *link)
{
	struct session *session = link->session;
	struct settings *wanted = settings_retain(link->mirror.inherited);

	link->tried_startup = settings_retain(session->startup);
	link->has_tried_startup = true;
	settings_put_all(&wanted, session->startup);
	clean_application_name(link, &wanted);
	settings_assign(&session->settings, wanted);
	settings_assign(&session->startup, wanted);
	for (struct setting setting = { 0 }; settings_next(wanted, &setting);)
		settings_put(&link->next_probe.names, setting.name, ASKED_SET);
	settings_release(wanted);

	/* A value such as DateStyle = ISO is completed from the one before it. */
	link->mirror.settings_unknown |= link->mirror.settings != NULL;
	restore_session(link, false);
	send_sync(link, ROUTE_ASIDE);
}

/* False while it waits for the server. */
static bool check_newcomer(struct link *link)
{
	struct session *session = link->session;

	if (!session->defaults && !defaults_give(session, clock_now())) {
		probe_start_defaults(link);
		return false;
	}
	if (!session->startup_is_untried)
		return true;
	if (!link->has_tried_startup) {
		try_startup(link);
		return false;
	}
	if (probe_start(link))
		return false;
	settings_assign(&session->startup, session->settings);
	settings_assign(&session->startup_view, link->mirror.reported);
	session->startup_is_untried = false;
	if (link->pins)
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_CONNECTION_FAILURE,
		          "cannot read the start-up settings back");
	return !link->fault;
}

static bool has_reset_query(const struct link *link)
{
	const char *sql = link->options->reset_query;

	/* A scrub does all that DISCARD ALL does, and keeps what other clients can share. */
	return *sql && strcasecmp(sql, "DISCARD ALL") != 0 && strcasecmp(sql, "DISCARD ALL;") != 0;
}

void link_release(struct link *link)
{
	if (link->options->always_scrubs) {
		link->mirror.dirty = true;
		if (has_reset_query(link))
			link->chore = CHORE_RESET;
	}
	forget_client(link);
}

void link_renew_if_due(struct link *link, usec_t now)
{
	struct hazard_watch *watch = link->hazards.watch;

	/* The first transaction that needs a map reads it. */
	if (!link->chore && watch && hazard_watch_is_due(watch, now) &&
	    (link->hazards.map || hazard_watch_is_unfinished(watch, now)))
		link->chore = CHORE_RENEW;
}

bool link_finish_renewal(struct link *link, usec_t now)
{
	if (!link->hazards.watch || !hazard_watch_is_unfinished(link->hazards.watch, now))
		return false;
	link->chore = CHORE_RENEW;
	return true;
}

static bool owes_only_chores(const struct link *link)
{
	const struct owed *entry = ledger_head(&link->ledger);

	for (size_t left = ledger_depth(&link->ledger); left > 0; left--, entry++) {
		if (entry->route != ROUTE_CHORE &&
		    (entry->route != ROUTE_ASIDE || entry->binding) && link->phase != PHASE_BETWEEN)
			return false;
		if (entry->binding || entry->owned)
			return false;
	}
	return true;
}

static bool may_have_changed(const struct link *link)
{
	const struct probe_plan *plan = &link->next_probe;

	return link->pins || link->probe || plan->everything || plan->pins || plan->names ||
	       plan->encoded_names || plan->all_settings || link->options->keeps_backend;
}

bool link_is_judged(const struct link *link)
{
	const struct hazard_view *view = &link->hazards;

	return view->map && !view->is_outdated && !view->has_new_call && !view->defines;
}

bool link_holds_nothing(const struct link *link)
{
	return link->awaits_request ||
	       (link->phase == PHASE_BETWEEN && link->status == TXN_IDLE && !link->reply_rest &&
	        !link->request_rest && !may_have_changed(link) && !hazards_may_hide_state(link));
}

bool link_leave(struct link *link)
{
	bool reusable = link->fault != LINK_BACKEND_FAULT && !link->request_rest &&
	                !link->copy_in && owes_only_chores(link);
	const struct probe *probe = link->probe;

	/* The answers to a probe that is under way will have no session to go to. */
	if (probe && probe->kind != PROBE_DEFAULTS) {
		link->next_probe.pins |= probe->plan.pins;
		link->next_probe.everything |= probe->plan.everything;
		link->mirror.dirty = true;
	}
	forget_client(link);
	if (!reusable)
		return false;

	link->fault = LINK_SOUND;
	buf_release(&link->fault_report);
	link->chore = CHORE_PART;
	link_abort(link);
	return true;
}

/* Decides how to clean up after a client that has gone, now that its statements are judged. */
static void part(struct link *link)
{
	struct mirror *mirror = &link->mirror;
	bool resets = link->options->keeps_backend || link->options->always_scrubs;
	unsigned suspected = link->pins | link->unprobed_pins | link->next_probe.pins;

	mirror->statements_unknown |= link->next_probe.everything;
	if (!mirror->may_have_slot && !(link->pins & PIN_BIT(PIN_REPLICATION_SLOT)))
		suspected &= ~PIN_BIT(PIN_REPLICATION_SLOT);
	mirror->spent |= suspected & UNSCRUBBED_PINS;
	/* A scrub cannot tell the client's objects from those of connect_query. */
	for (int pin = 0; pin < COUNTED_PINS; pin++)
		mirror->spent |= mirror->inherited_objects[pin] && (suspected & PIN_BIT(pin));
	if (resets || may_have_changed(link) || mirror->dirty)
		link->chore = resets ? CHORE_RESET : CHORE_SCRUB;
	probe_plan_clear(&link->next_probe);
}

void link_write_view(struct link *link, struct buf *out)
{
	struct session *session = link->session;
	struct settings *now = link->mirror.reported;

	if (!settings_equal(session->view, now)) {
		if (!link->first_view)
			link->first_view = settings_retain(session->view);
		session_show(session, now, out);
		link->private_context = session_new_id();
	}
	if (link->first_view && link->status == TXN_IDLE) {
		for (struct setting setting = { 0 }; settings_next(now, &setting);) {
			if (!setting_values_equal(settings_get(link->first_view, setting.name),
			                          setting.value))
				inspect_reported(link, setting.name);
		}
		settings_assign(&link->first_view, NULL);
	}
}

void link_abort(struct link *link)
{
	link->aborting = true;
	link->sync_due = false;
	link->aborted_status = 0;
	link->notes.was_rolled_back |= link->status != TXN_IDLE || link->phase != PHASE_BETWEEN;
}

/* False while it waits for the server. */
static bool finish_abort(struct link *link)
{
	if (link->request_rest)
		return false;
	if (link->copy_in) {
		write_text_message(link->to_backend, MSG_COPY_FAIL,
		                   span_of("the pooler is rolling back"));
		link->copy_in = false;
	}
	if (!ledger_is_settled(&link->ledger)) {
		send_barrier(link);
		return false;
	}
	if (link->unsynced) {
		/* Without an error ahead of it, the Sync would commit. */
		if (!link->skipping)
			send_failure(link, ROUTE_ASIDE);
		send_sync(link, ROUTE_ASIDE);
		return false;
	}
	if (!link->aborted_status)
		link->aborted_status = link->status;
	return true;
}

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
	enum chore chore = link->chore;

	link->chore = CHORE_NONE;
	if (chore == CHORE_SURVEY) {
		probe_start_defaults(link);
	} else if (chore == CHORE_INHERIT) {
		/* What they have left is every client's, and pins nobody. */
		link->pins = 0;
		link->mirror.dirty = link->mirror.spent = false;
		probe_start_inherited(link);
	} else if (chore == CHORE_PART) {
		part(link);
	} else if (chore == CHORE_RENEW) {
		renewal_start(link, clock_now());
	} else if (chore == CHORE_RESET && has_reset_query(link)) {
		send_query(link, ROUTE_ASIDE, link->options->reset_query)->effect =
			EFFECT_LOG_ERROR;
		link->chore = CHORE_SCRUB;
	} else {
		link->mirror.spent |= link->pins & UNSCRUBBED_PINS;
		link->pins = link->unprobed_pins = 0;
		restore_clean(link);
	}
}

/* The pins that no probe counts begin and end by what the transaction has sent. */
static void settle_uncounted_pins(struct link *link)
{
	struct notes *notes = &link->notes;
	bool is_undone = notes->was_rolled_back && !notes->ran_past_end && !notes->may_self_commit;

	if (notes->resets_all && !link->next_probe.undone && !link->next_probe.everything)
		link->pins &= ~PIN_BIT(PIN_UNNAMED_SETTING);
	if (notes->sets_unnamed && !is_undone)
		link->pins |= PIN_BIT(PIN_UNNAMED_SETTING);
	/* In case the call was not evaluated, the backend serves nobody else. */
	if ((notes->flags & SQL_ENDS_BACKUP) && !notes->failed &&
	    (link->pins & PIN_BIT(PIN_BACKUP))) {
		link->pins &= ~PIN_BIT(PIN_BACKUP);
		link->mirror.spent = true;
	}
	notes->sets_unnamed = notes->resets_all = false;
	notes->flags &= ~SQL_ENDS_BACKUP;
}

/* A client that has its backend to itself needs no more than its retry level and its names. */
static void spare_session_mode(struct link *link)
{
	struct probe_plan *plan = &link->next_probe;
	bool wanted = plan->foreign_tables || settings_get(plan->names, "pgencore.retry") ||
	              (link->notes.flags & (SQL_OPAQUE | SQL_UNSURE)) ||
	              (plan->all_settings && settings_get(link->mirror.settings, "pgencore.retry"));

	if (wanted)
		return;
	link->mirror.statements_unknown |= plan->everything;
	link->unprobed_pins |= plan->everything ? ALL_COUNTED_PINS : plan->pins;
	probe_plan_clear(plan);
}

static bool settle_alone(struct link *link)
{
	if (link->chore != CHORE_SURVEY && !hazards_settle(link, true))
		return false;
	while (link->chore && ledger_is_settled(&link->ledger))
		start_chore(link);
	if (!ledger_is_settled(&link->ledger))
		return false;
	link->private_context = 0;
	pins_uncount(link);
	return true;
}

static bool settle_with_client(struct link *link)
{
	bool keeps_backend = link->options->keeps_backend;

	if (link->awaits_request)
		return check_newcomer(link);
	/* A client with a backend of its own needs a verdict only for a replay. */
	if (!hazards_settle(link, !keeps_backend || link->keeps_undo))
		return false;
	settle_uncounted_pins(link);
	if (keeps_backend)
		spare_session_mode(link);
	if (probe_start(link))
		return false;
	if (!keeps_backend)
		link->private_context = 0;
	pins_count(link);
	return !link->fault;
}

bool link_settle(struct link *link)
{
	link->poll_after = 0;
	if (link->fault || (link->aborting && !finish_abort(link)))
		return false;
	if (!ledger_is_settled(&link->ledger) || link->reply_rest || link->request_rest ||
	    (link->phase != PHASE_BETWEEN && !link->aborting))
		return false;

	if (link->cancels_in_flight)
		return false;

	link->serving_simple = false;
	if (link->aborting || link->probe || link->hazards.is_stepping || !link->session) {
		if (roll_back(link))
			return false;
		if (link->aborting)
			effect_request_ended(link);
		link->aborting = false;
	}
	renewal_finish(link);
	if (link->probe)
		probe_finish(link);
	if (!link->keeps_undo)
		undo_forget(&link->undo);
	if (link->status != TXN_IDLE)
		return true;
	if (link->probe || link->fault)
		return false;
	return link->session ? settle_with_client(link) : settle_alone(link);
}

void link_check(struct link *link, const char *sql)
{
	send_query(link, ROUTE_CHORE, sql);
}

void link_scrub(struct link *link)
{
	link->chore = CHORE_SCRUB;
}

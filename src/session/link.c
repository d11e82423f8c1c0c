/* A link's life: its clients come and go, and it does its chores between their transactions. */
#include "session/link.h"

#include <strings.h>

#include "session/effects.h"
#include "session/notice.h"
#include "session/probe.h"
#include "session/restore.h"
#include "session/send.h"
#include "session/take.h"

/* A stray cancel can make one ROLLBACK fail, but not several. */
enum {
	MAX_ROLLBACKS = 3
};

const char *pin_name(enum pin pin)
{
	static const char *const names[PIN_KINDS] = {
		[PIN_ADVISORY_LOCK] = "advisory lock", [PIN_TEMPORARY_OBJECT] = "temporary object",
		[PIN_HELD_CURSOR] = "held cursor",     [PIN_LISTEN] = "listen",
		[PIN_LOADED] = "loaded state",         [PIN_UNREADABLE] = "unreadable state",
	};

	return names[pin];
}

void link_init(struct link *link, struct commons *commons, const struct session_options *options,
               struct buf *to_backend)
{
	*link = (struct link){
		.commons = commons,
		.options = options,
		.to_backend = to_backend,
		.status = TXN_IDLE,
		.mirror.id = session_new_id(),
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
	undo_forget(&link->undo);
	settings_assign(&link->first_view, NULL);
}

void link_destroy(struct link *link)
{
	struct buf *buffers[] = { &link->ledger.entries, &link->splices, &link->types,
		                  &link->refusal,        &link->scratch, &link->savepoints,
		                  &link->fault_report };

	forget_client(link);
	drop_ledger(link);
	take_forget_portals(link);
	probe_free(link);
	asks_clear(&link->asks);
	notice_count_pinned(link, false);
	cache_clear(&link->mirror.cache);
	settings_release(link->mirror.reported);
	settings_release(link->mirror.settings);
	settings_release(link->mirror.inherited);
	for (size_t i = 0; i < COUNT_OF(buffers); i++)
		buf_release(buffers[i]);
}

static void guess_inherited(void *link, const struct sql_mention *mention)
{
	if (mention->kind == SQL_MENTION_SETTING && mention->name.text &&
	    setting_is_custom(mention->name.text))
		settings_put(&((struct link *)link)->asks.names, mention->name.text, "");
	else if (mention->kind == SQL_MENTION_ROUTINE && mention->name.text)
		settings_put(&((struct link *)link)->asks.routines, mention->name.text, "");
}

void link_start(struct link *link, const char *connect_query)
{
	struct sql_scanner scanner = { .text = span_of(connect_query),
		                       .on_mention = guess_inherited,
		                       .context = link };
	struct sql_statement facts;

	link->mirror.is_superuser =
		setting_values_equal(settings_get(link->mirror.reported, "is_superuser"), "on");
	if (*connect_query) {
		sql_guess_settings(&scanner);
		while (sql_next_statement(&scanner, &facts))
			continue;
		send_query(link, ROUTE_ASIDE, connect_query)->effect = EFFECT_LOG_ERROR;
	}
	link->chore = *connect_query ? CHORE_INHERIT : CHORE_SURVEY;
}

void link_attach(struct link *link, struct session *session, struct buf *to_client)
{
	struct mirror *mirror = &link->mirror;

	link->session = session;
	link->options = session->options;
	link->to_client = to_client;
	mirror->sequences.shared |= mirror->last_session && mirror->last_session != session->id;
}

void link_try_startup(struct link *link)
{
	struct session *session = link->session;
	struct settings *wanted = settings_retain(link->mirror.inherited);

	settings_put_all(&wanted, session->settings);
	settings_assign(&session->settings, wanted);
	settings_assign(&session->startup, wanted);
	for (struct setting setting = { 0 }; settings_next(wanted, &setting);)
		settings_put(&link->asks.names, setting.name, "named");
	settings_release(wanted);

	/* A value such as DateStyle = ISO is completed from the one before it. */
	link->mirror.settings_unknown |= link->mirror.settings != NULL;
	restore_session(link, false);
	send_sync(link, ROUTE_ASIDE);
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

static bool has_unread_routine(const struct link *link)
{
	for (struct setting routine = { 0 }; settings_next(link->asks.routines, &routine);) {
		if (routines_traits(&link->commons->routines, routine.name) & ROUTINE_UNREAD)
			return true;
	}
	return false;
}

static bool may_have_changed(const struct link *link)
{
	const struct asks *asks = &link->asks;

	return link->pins || link->probe || asks->everything || asks->pins || asks->names ||
	       asks->all_settings || link->options->keeps_backend;
}

bool link_holds_nothing(const struct link *link)
{
	return link->phase == PHASE_BETWEEN && link->status == TXN_IDLE && !link->reply_rest &&
	       !link->request_rest && !may_have_changed(link);
}

bool link_leave(struct link *link)
{
	const struct asks *asks = &link->asks;
	struct mirror *mirror = &link->mirror;
	bool reusable = link->fault != LINK_BACKEND_FAULT && !link->request_rest &&
	                !link->copy_in && owes_only_chores(link);
	bool changed = may_have_changed(link) || link->options->always_scrubs;
	unsigned suspected = link->pins | link->unprobed_pins | asks->pins |
	                     (link->probe ? link->probe->asks.pins : 0);

	mirror->statements_unknown |=
		asks->everything || (link->probe && link->probe->asks.everything);
	mirror->spent |= has_unread_routine(link);
	forget_client(link);
	for (int pin = 0; pin < PIN_KINDS; pin++) {
		/* A scrub cannot tell the client's objects from those of connect_query. */
		if (pin >= COUNTED_PINS || mirror->inherited_objects[pin])
			mirror->spent |= suspected & PIN_BIT(pin);
	}
	if (!reusable)
		return false;

	link->fault = LINK_SOUND;
	buf_release(&link->fault_report);
	asks_clear(&link->asks);
	if (changed || mirror->dirty)
		link->chore = link->options->keeps_backend || link->options->always_scrubs
		                      ? CHORE_RESET
		                      : CHORE_SCRUB;
	link_abort(link);
	return true;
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
				notice_reported(link, setting.name);
		}
		settings_assign(&link->first_view, NULL);
	}
}

void link_abort(struct link *link)
{
	link->aborting = true;
	link->sync_due = false;
	link->aborted_status = 0;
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
	if (chore == CHORE_INHERIT || chore == CHORE_SURVEY) {
		probe_start_first(link, chore == CHORE_INHERIT);
	} else if (chore == CHORE_RESET && has_reset_query(link)) {
		send_query(link, ROUTE_ASIDE, link->options->reset_query)->effect =
			EFFECT_LOG_ERROR;
		link->chore = CHORE_SCRUB;
	} else {
		link->mirror.spent |= link->pins & ~ALL_COUNTED_PINS;
		link->pins = link->unprobed_pins = 0;
		restore_clean(link);
	}
}

/* A client that has its backend to itself needs no more than its retry level and its names. */
static void spare_session_mode(struct link *link)
{
	struct asks *asks = &link->asks;
	bool wanted = asks->foreign_tables || settings_get(asks->names, "pgencore.retry") ||
	              (link->notes.flags & (SQL_OPAQUE | SQL_UNSURE)) || !link->session->view ||
	              (asks->all_settings && settings_get(link->mirror.settings, "pgencore.retry"));

	if (wanted || has_unread_routine(link))
		return;
	link->mirror.statements_unknown |= asks->everything;
	link->unprobed_pins |= asks->everything ? ALL_COUNTED_PINS : asks->pins;
	asks_clear(asks);
}

static void enforce_pin_limit(struct link *link)
{
	if (link->options->keeps_backend || notice_count_pinned(link, link->pins != 0))
		return;
	link_fail(
		link, LINK_CLIENT_FAULT, SQLSTATE_CONFIGURED_LIMIT,
		"too many pinned backends: the session has made state (%s) that cannot follow it, "
		"and max_pinned_backends is %u",
		pin_name(__builtin_ctz(link->pins)), link->options->max_pinned);
}

bool link_settle(struct link *link)
{
	if (link->fault || (link->aborting && !finish_abort(link)))
		return false;
	if (!ledger_is_settled(&link->ledger) || link->reply_rest || link->request_rest ||
	    (link->phase != PHASE_BETWEEN && !link->aborting))
		return false;

	if (link->cancels_in_flight)
		return false;

	link->serving_simple = false;
	if (link->aborting || link->probe || !link->session) {
		if (roll_back(link))
			return false;
		if (link->aborting)
			effect_request_ended(link);
		link->aborting = false;
	}
	if (link->probe)
		probe_finish(link);
	if (!link->keeps_undo)
		undo_forget(&link->undo);
	if (link->status != TXN_IDLE)
		return true;

	if (link->chore) {
		start_chore(link);
		return false;
	}
	if (link->session && link->options->keeps_backend)
		spare_session_mode(link);
	if (link->session && probe_start(link))
		return false;
	if (!link->options->keeps_backend || !link->session)
		link->private_context = 0;
	enforce_pin_limit(link);
	return !link->fault;
}

void link_check(struct link *link, const char *sql)
{
	send_query(link, ROUTE_CHORE, sql);
}

void link_scrub(struct link *link)
{
	link->chore = CHORE_SCRUB;
}

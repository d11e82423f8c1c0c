#include "forward/reply_effects.h"

#include <stdio.h>

#include "base/log.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "state/hazards.h"
#include "state/probe.h"
#include "state/sequences.h"

#define SQLSTATE_UNKNOWN_PORTAL "34000"

enum {
	MAX_NOTED_SAVEPOINTS = 4096
};

static void push_savepoint(struct link *link, uint64_t name)
{
	if (buf_len(&link->transaction->savepoints) < MAX_NOTED_SAVEPOINTS * sizeof(name))
		buf_append(&link->transaction->savepoints, &name, sizeof(name));
	else
		facts_note_untracked_savepoint(link_facts(link));
}

/* RELEASE ends the latest savepoint of that name and all later ones; ROLLBACK TO keeps that one. */
static void pop_savepoints(struct link *link, uint64_t name, bool keep)
{
	struct span stack = buf_span(&link->transaction->savepoints);

	for (size_t end = stack.len; end > 0; end -= sizeof(name)) {
		if (memcmp(stack.data + end - sizeof(name), &name, sizeof(name)) == 0) {
			buf_truncate(&link->transaction->savepoints,
			             keep ? end : end - sizeof(name));
			return;
		}
	}
}

/*
 * Records a completed DISCARD ALL. The client's start-up values have already been sent behind it.
 */
static void discarded_all(struct link *link)
{
	struct session *session = link->session;
	struct mirror *mirror = &link->mirror;

	session_note_settings(session, session->startup);
	mirror_note_settings(mirror, session->startup);
	probe_plan_forget_settings(&link->next_probe);
	link_unpin(link, ~UNSCRUBBED_PINS);
	link_share_plans(link);
	mirror_note_sequences_discarded(mirror);
	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		if (mirror->inherited_objects[pin] > 0)
			link_retire(link);
	}
}

void effect_confirmed(struct link *link, struct owed *entry)
{
	switch (entry->effect) {
	case EFFECT_SAVEPOINT:
		push_savepoint(link, entry->number);
		break;
	case EFFECT_RELEASE:
	case EFFECT_ROLLBACK_TO:
		pop_savepoints(link, entry->number, entry->effect == EFFECT_ROLLBACK_TO);
		break;
	case EFFECT_DISCARD_ALL:
		discarded_all(link);
		prepared_confirmed(link, entry);
		break;
	default:
		prepared_confirmed(link, entry);
		break;
	}
	binding_free(entry->owned);
}

void effect_dropped(struct link *link, struct owed *entry)
{
	if (entry->effect == EFFECT_DISCARD_SEQUENCES)
		sequences_discard_dropped(link);
	else
		prepared_dropped(link, entry);
	binding_free(entry->owned);
}

static const char *tag_of(enum effect effect)
{
	switch (effect) {
	case EFFECT_PREPARE:
		return "PREPARE";
	case EFFECT_DEALLOCATE:
		return "DEALLOCATE";
	case EFFECT_DEALLOCATE_ALL:
		return "DEALLOCATE ALL";
	case EFFECT_DISCARD_ALL:
		return "DISCARD ALL";
	case EFFECT_SAVEPOINT:
		return "SAVEPOINT";
	case EFFECT_RELEASE:
		return "RELEASE";
	case EFFECT_ROLLBACK_TO:
		return "ROLLBACK";
	default:
		return NULL;
	}
}

bool effect_of_tag(struct link *link, const struct owed *entry, struct span tag)
{
	const char *expected = tag_of(entry->effect);

	if (expected && !span_is(tag, expected))
		return false;
	if (entry->route == ROUTE_CLIENT &&
	    (span_is(tag, "DISCARD SEQUENCES") || span_is(tag, "DISCARD ALL")))
		sequences_note_client_discard(link);
	if (entry->route == ROUTE_CLIENT &&
	    (span_is(tag, "DISCARD PLANS") || span_is(tag, "DISCARD ALL")))
		session_distrust_caches(link->session);
	if (span_is(tag, "DEALLOCATE ALL") || span_is(tag, "DISCARD ALL")) {
		prepared_all_gone(link);
		/* Text that the lexer never saw has changed the client's names. */
		if (!expected && entry->route == ROUTE_CLIENT)
			prepared_confirmed(link, &(struct owed){ .effect = EFFECT_DEALLOCATE_ALL });
	} else if (entry->route == ROUTE_CLIENT) {
		if (span_is(tag, "ROLLBACK")) {
			probe_plan_note_rollback(&link->next_probe);
			mirror_forget_replanning(&link->mirror);
		}
		facts_note_tag(link_facts(link), tag, entry->effect != EFFECT_NONE);
	}
	return true;
}

void effect_request_ended(struct link *link)
{
	/*
	 * PostgreSQL 18 leaves a Query behind an Execute uncommitted, and after the next Sync says
	 * that it is idle all the same. From then on its status cannot be believed.
	 */
	if (link_request(link)->progress == PROGRESS_BOUND && link->status == TXN_OPEN &&
	    !link_facts(link)->in_block && link->state != LINK_ABORTING)
		link_pin(link, PIN_BIT(PIN_UNREADABLE));

	hazards_note_request_end(link);
	request_end(link_request(link));
	facts_note_ready(link_facts(link), link->status);
	if (link->status != TXN_IDLE) {
		if (link->options->forbids_blocks && link->state != LINK_ABORTING)
			link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROTOCOL_VIOLATION,
			          "transaction blocks are not allowed in statement pooling mode");
		return;
	}
	transaction_close_portals(link->transaction);
	mirror_forget_own_portal(&link->mirror);
}

/* Gives the event a copy of its error with one field changed. */
static void rewrite(struct link *link, struct link_event *event, char code, const char *value)
{
	struct buf copy = { 0 };

	write_report_with(&copy, &event->message, code, value);
	buf_release(&link->scratch);
	link->scratch = copy;
	message_peek(buf_span(&link->scratch), &event->message);
}

/* Puts the client's name for a statement in place of the slot's, in an error message. */
static void hide_slot_name(struct link *link, const struct owed *entry, struct link_event *event)
{
	const char *message = event->error.message;
	struct slot slot;

	slot_name(&slot, entry->number);

	const char *found = strstr(message, slot.name.data);
	if (!found)
		return;
	if (strcmp(event->error.sqlstate, SQLSTATE_UNKNOWN_STATEMENT) == 0) {
		/* A routine has deallocated behind the pooler's back. */
		cache_evict_all(&link->mirror.cache);
	}

	char *text = xasprintf("%.*s%s%s", (int)(found - message), message, entry->binding->name,
	                       found + slot.name.len);
	rewrite(link, event, 'M', text);
	free(text);
}

/* Corrects an error's position for the text that the pooler put into the Query. */
static void hide_splices(struct link *link, struct link_event *event)
{
	unsigned long position = strtoul(error_field(&event->message, 'P'), NULL, 10);
	struct span splices = buf_span(&link_request(link)->splices);
	char text[24];

	if (position == 0)
		return;
	for (struct splice splice; splices.len > 0; splices = span_after(splices, sizeof(splice))) {
		memcpy(&splice, splices.data, sizeof(splice));
		if (position > splice.offset && position > splice.len)
			position -= splice.len;
	}
	snprintf(text, sizeof(text), "%lu", position);
	rewrite(link, event, 'P', text);
}

/*
 * Rewrites "unknown portal" as "transaction is aborted" in a rebuilt block. The portals of the
 * block that really failed would have lasted until its ROLLBACK.
 */
static void hide_lost_portal(struct link *link, struct link_event *event)
{
	rewrite(link, event, 'C', SQLSTATE_FAILED_TRANSACTION);
	rewrite(link, event, 'M',
	        "current transaction is aborted, commands ignored until end of transaction block");
}

static void pass_error_to_client(struct link *link, const struct owed *entry,
                                 struct link_event *event)
{
	event->kind = EVENT_ERROR;
	event->at_commit = entry->commits;
	link_route_reply(link, true);
	if (link->reply_rest)
		return;
	if (entry->effect == EFFECT_REFUSE)
		message_peek(buf_span(&link->refusal), &event->message);
	else if (entry->effect == EFFECT_USE_SLOT)
		hide_slot_name(link, entry, event);
	else if (link_facts(link)->rebuilt && !link_facts(link)->ended &&
	         strcmp(event->error.sqlstate, SQLSTATE_UNKNOWN_PORTAL) == 0)
		hide_lost_portal(link, event);
	else if (buf_len(&link_request(link)->splices))
		hide_splices(link, event);
	error_parse(&event->message, &event->error);
}

/*
 * Whether a SET failed because of what earlier clients did on this backend. A loaded library checks
 * a setting that was only a placeholder, and temporary tables fix temp_buffers.
 */
static bool needs_unused_backend(const struct link *link, const struct owed *entry,
                                 const struct link_event *event)
{
	bool is_custom = entry->number;

	if (entry->effect != EFFECT_REFUSABLE_SET || link->pins ||
	    strcmp(event->error.sqlstate, SQLSTATE_CANCELED) == 0)
		return false;
	if (!is_custom)
		return link->mirror.may_have_temp_buffers && *event->error.detail;
	return link->mirror.has_served_others && !link->session->startup_is_untried;
}

static void prelude_failed(struct link *link, const struct owed *entry, struct link_event *event)
{
	bool was_canceled = strcmp(event->error.sqlstate, SQLSTATE_CANCELED) == 0;
	/* The scrub that follows a failed restore would take away state that the session lacks. */
	bool may_hold_state =
		link->pins || (link->options->keeps_backend && !link_request(link)->is_first);

	if (entry->route == ROUTE_PRELUDE)
		mirror_note_failed_restore(&link->mirror);
	if (link->state == LINK_ABORTING)
		return;
	if (needs_unused_backend(link, entry, event))
		link_fail_unfit(link,
		                "it cannot take a client's settings for what earlier ones did");
	else if (!link_has_request(link))
		link_fail(link, LINK_CLIENT_FAULT, event->error.sqlstate, "%s",
		          event->error.message);
	else if (entry->route == ROUTE_BEGIN || (was_canceled && !may_hold_state))
		event->kind = EVENT_REFUSED;
	else
		link_fail(link, LINK_CLIENT_FAULT, event->error.sqlstate,
		          "could not restore the session's settings: %s", event->error.message);
}

/*
 * Drops the entries that will get no reply now. Returns false if the server is waiting for a Sync
 * that has not been sent.
 */
static bool drop_skipped(struct link *link)
{
	enum owed_kind failed = ledger_head(&link->ledger)->kind;
	enum owed_kind last =
		failed == OWED_STATEMENTS || failed == OWED_QUERY ? OWED_QUERY : OWED_SYNC;

	while (!ledger_is_settled(&link->ledger)) {
		if (ledger_head(&link->ledger)->kind == last)
			return true;

		struct owed entry = ledger_take(&link->ledger);
		effect_dropped(link, &entry);
	}
	return false;
}

/*
 * Arranges the Sync that the server needs after an error. Until then it ignores everything, even a
 * Query, which has no Sync of its own.
 */
static void await_sync(struct link *link, const struct owed *failed, bool sync_now)
{
	send_note_skipping(link);
	if (!link->session || link->state == LINK_ABORTING || !link_has_request(link))
		return;
	if (!failed->for_simple || request_is_open(link_request(link))) {
		session_skip(link->session, failed->for_simple ? SKIP_REQUEST : SKIP_TO_SYNC);
		if (!request_is_open(link_request(link)))
			request_set_state(link_request(link), REQUEST_OPEN);
	} else if (sync_now && link_request(link)->rest) {
		request_set_state(link_request(link), REQUEST_SYNC_DUE);
	} else if (sync_now) {
		send_sync(link, ROUTE_CLIENT);
	}
}

static void on_fatal(struct link *link, const struct link_event *event)
{
	const struct owed *head = ledger_head(&link->ledger);

	/*
	 * PostgreSQL flushes what it has to say ahead of this error. A proxy that has lost its own
	 * server may have dropped replies, but names no routine.
	 */
	bool was_idle = strcmp(event->error.sqlstate, SQLSTATE_IDLE_SESSION_TIMEOUT) == 0;
	bool is_unread = strcmp(event->error.routine, "ProcessInterrupts") == 0 &&
	                 !link_request(link)->has_answer && head &&
	                 (was_idle || head->kind == OWED_PARSE || head->kind == OWED_BIND ||
	                  head->kind == OWED_CLOSE);
	link_fail(link, is_unread ? LINK_BACKEND_DIED_UNREAD : LINK_BACKEND_FAULT,
	          event->error.sqlstate, "%s", event->error.message);
	if (!link->reply_rest)
		link_report_server_error(link, event->message.bytes);
}

bool effect_of_error(struct link *link, const struct message *message, struct link_event *event)
{
	event->message = *message;
	if (!error_parse(message, &event->error) && !link->reply_rest)
		return false;
	if (error_is_fatal(&event->error) || ledger_is_settled(&link->ledger)) {
		on_fatal(link, event);
		return true;
	}

	/* `owned` and `slot` are about to be freed; `binding` lasts until the undo below. */
	const struct owed failed = *ledger_head(&link->ledger);
	bool is_clients = failed.route == ROUTE_CLIENT || failed.route == ROUTE_HELPER;

	request_stop_copying(link_request(link));
	link_route_reply(link, false);
	mirror_note_unnamed(&link->mirror, is_clients ? failed.unnamed : 0);
	if (is_clients && link->state != LINK_ABORTING && link->session)
		pass_error_to_client(link, &failed, event);
	else if (failed.route == ROUTE_PRELUDE || failed.route == ROUTE_BEGIN)
		prelude_failed(link, &failed, event);
	else if (failed.route == ROUTE_CHORE)
		probe_failed(link, &event->error);
	else if (failed.effect == EFFECT_LOG_ERROR)
		log_limited(LEVEL_WARNING, "connect_query or server_reset_query failed: %s",
		            event->error.message);

	/* A Query's last statement has no tag if the commit behind it fails, but PREPARE stands. */
	if (failed.effect == EFFECT_PREPARE && link_facts(link)->wrote &&
	    !link_facts(link)->in_block)
		probe_plan_everything(&link->next_probe);
	if (!drop_skipped(link))
		await_sync(link, &failed, event->kind == EVENT_ERROR);
	if (link->session && failed.route != ROUTE_ASIDE && failed.route != ROUTE_CHORE) {
		facts_note_error(link_facts(link));
		mirror_forget_replanning(&link->mirror);
		probe_plan_note_rollback(&link->next_probe);
		undo_unconfirmed(&link->transaction->undo, &link->session->names, failed.undo_mark);
	}
	return true;
}

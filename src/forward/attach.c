#include "forward/attach.h"

#include "forward/chores.h"
#include "forward/reply_effects.h"
#include "link/send.h"
#include "state/hazards.h"
#include "state/pins.h"
#include "state/probe.h"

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
}

void link_start(struct link *link, struct settings *reported, uint32_t pid,
                struct hazard_watch *watch, const char *connect_query)
{
	mirror_note_login(&link->mirror, reported, pid, *connect_query != '\0');
	link->shared->is_superuser = link->mirror.is_superuser;
	hazards_start(link, watch);
	if (*connect_query)
		send_connect_query(link, connect_query);
	link_plan_chore(link, CHORE_READ_DEFAULTS);
}

void link_attach(struct link *link, struct session *session, struct transaction *transaction,
                 struct buf *to_client)
{
	link->session = session;
	link->options = session->options;
	link_send_replies_to(link, to_client);
	link->transaction = transaction;
	link_set_state(link, LINK_ATTACHED);
	mirror_note_attach(&link->mirror, session->id);
}

void link_write_view(struct link *link, struct buf *out)
{
	struct session *session = link->session;
	struct settings *now = link->mirror.reported;

	/* After a failed restore, the backend still reports its previous client's values. */
	if (link->mirror.settings_unknown)
		return;
	if (!settings_equal(session->view, now)) {
		if (!link->transaction->first_view)
			link->transaction->first_view = settings_retain(session->view);
		session_show(session, now, out);
		link_keep_plans_private(link);
	}
	if (link->transaction->first_view && link->status == TXN_IDLE) {
		for (struct setting setting = { 0 }; settings_next(now, &setting);) {
			if (!setting_values_equal(
				    settings_get(link->transaction->first_view, setting.name),
				    setting.value))
				inspect_reported(link, setting.name);
		}
		settings_assign(&link->transaction->first_view, NULL);
	}
}

static bool owes_only_chores(const struct link *link)
{
	const struct owed *entry = ledger_head(&link->ledger);

	for (size_t left = ledger_depth(&link->ledger); left > 0; left--, entry++) {
		if (entry->route != ROUTE_CHORE &&
		    (entry->route != ROUTE_ASIDE || entry->binding) && link_has_request(link))
			return false;
		if (entry->binding || entry->owned)
			return false;
	}
	return true;
}

bool link_holds_nothing(const struct link *link)
{
	return link_awaits_request(link) ||
	       (!link_has_request(link) && link->status == TXN_IDLE && !link->reply_rest &&
	        !link_request(link)->rest && !link_may_have_changed(link) &&
	        !hazards_may_hide_state(link));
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
	undo_all(&link->transaction->undo, &link->session->names, NULL);
}

/*
 * Parts the link from its client. `successor`, unless NULL, gets what a rollback must know of the
 * client's transaction.
 */
static void forget_client(struct link *link, struct transaction *successor)
{
	if (!link->session)
		return;
	transaction_leave_backend(link->transaction, successor);
	link->transaction = &link->own;
	link->session = NULL;
	link_become_free(link);
}

void link_release(struct link *link)
{
	forget_client(link, NULL);
	link_clean_after_release(link);
}

bool link_leave(struct link *link)
{
	const struct request *request = link_request(link);
	bool is_reusable = !link_has_lost_backend(link) && !request->rest &&
	                   !request_is_copying(request) && owes_only_chores(link);

	probe_lose_session(link);
	forget_client(link, &link->own);
	if (!is_reusable)
		return false;

	link_clear_fault(link);
	link_plan_chore(link, CHORE_AFTER_CLIENT);
	link_abort(link);
	return true;
}

void link_set_options(struct link *link, const struct session_options *options)
{
	link->options = options;
}

void link_destroy(struct link *link)
{
	struct buf *buffers[] = { &link->ledger.entries, &link->types, &link->refusal,
		                  &link->scratch, &link->fault_report };

	forget_client(link, NULL);
	hazards_destroy(link);
	drop_ledger(link);
	transaction_free(&link->own);
	probe_free(link);
	probe_plan_clear(&link->next_probe);
	pins_uncount(link);
	mirror_destroy(&link->mirror);
	for (size_t i = 0; i < COUNT_OF(buffers); i++)
		buf_release(buffers[i]);
}

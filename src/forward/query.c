/* Forwards the messages that are a whole request: Query and FunctionCall. */
#include "forward/requests.h"

#include "base/hash.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "settings/after_reset.h"
#include "settings/restore.h"
#include "state/hazards.h"
#include "state/pins.h"
#include "state/sequences.h"
#include "state/signals.h"

enum {
	/* Each costs an entry in the ledger. Past the first limit, savepoints go without. */
	MAX_LISTED_SAVEPOINTS = 16384,
	MAX_CHANGES_OF_NAMES = 65536,
	MAX_FOLLOW_UPS = 65536,
};

/* What a first pass learns about a whole Query. */
struct query_summary {
	const struct sql_statement *first;
	uint32_t flags;
	uint16_t marks;
	uint32_t count, prepare_count, name_changes;
	bool keeps_pin; /* no DROP or unlock follows the last statement that asks for a pin */
	size_t prepare_bytes;
	bool touches_names;    /* a statement runs, makes or drops a prepared statement */
	bool ends_transaction; /* a statement commits or rolls back */
	bool in_block;         /* the Query has a BEGIN */
};

static struct span text_of(const struct client_message *message,
                           const struct query_summary *summary, const struct sql_statement *facts)
{
	if (summary->count == 1)
		return message->sql;
	return span_after(span_head(message->sql, facts->end), facts->start);
}

static void add_to_summary(struct query_summary *summary, const struct link *link,
                           const struct client_message *message, const struct sql_statement *facts)
{
	if (summary->prepare_count && (facts->flags & SQL_RUNS_PREPARED))
		summary->flags |= SQL_UNSURE;
	summary->count++;
	summary->flags |=
		facts->flags | hazards_flags(link, facts, message->sql, link->session->dialect);
	summary->marks |= facts->marks;
	if (facts->flags & SQL_RUNS_PREPARED)
		summary->flags |= forward_target_flags(link, facts);
	/* The statements behind a definition may call what it defines. */
	if ((summary->flags & SQL_DEFINES) && (facts->flags & SQL_CALLS))
		summary->flags |= HAZARDS_UNJUDGED;
	if (facts->flags & SQL_WANTS_PIN)
		summary->keeps_pin = true;
	else if ((facts->marks & SQL_DROPS) || (facts->flags & (SQL_ADVISORY | SQL_CURSORS)))
		summary->keeps_pin = false;
	summary->name_changes += kind_changes_names(facts->kind);
	summary->touches_names |=
		kind_changes_names(facts->kind) || (facts->flags & SQL_RUNS_PREPARED);
	if (facts->kind == SQL_PREPARE) {
		summary->prepare_count++;
		summary->prepare_bytes += facts->end - facts->start;
	}
	summary->in_block |= facts->kind == SQL_BEGIN;
	summary->ends_transaction |= kind_commits(facts->kind) || facts->kind == SQL_ROLLBACK;
}

static void summarize_query(struct query_summary *summary, const struct link *link,
                            const struct client_message *message)
{
	static const struct sql_statement empty = { .kind = SQL_OTHER };
	static const struct sql_statement unread = { .kind = SQL_OTHER, .flags = SQL_UNSURE };
	struct query_walk walk;

	if (!message->query) {
		*summary =
			(struct query_summary){ .first = &unread, .flags = SQL_UNSURE, .count = 1 };
		return;
	}
	*summary = (struct query_summary){ .first = &empty };
	query_walk_start(&walk, message);
	for (const struct sql_statement *facts; (facts = query_walk_next(&walk));) {
		summary->first = summary->count ? summary->first : facts;
		add_to_summary(summary, link, message, facts);
	}
}

/*
 * Whether this is the Query's first use of `name`. Only that use matters: from there on, the server
 * follows the Query by itself.
 */
static bool is_first_use(struct buf *seen, const char *name)
{
	uint64_t hash = hash_span(span_of(name));
	struct span hashes = buf_span(seen);

	if (memmem(hashes.data, hashes.len, &hash, sizeof(hash)))
		return false;
	/* The search is linear, so only the latest names are remembered. */
	if (hashes.len >= 1024 * sizeof(hash))
		buf_consume(seen, sizeof(hash));
	buf_append(seen, &hash, sizeof(hash));
	return true;
}

static bool ready_names(struct link *link, const struct client_message *message,
                        const struct query_summary *summary)
{
	struct query_walk walk;
	struct buf seen = { 0 };
	bool ready = true;

	if (summary->name_changes > MAX_CHANGES_OF_NAMES) {
		send_refusal(
			link,
			&(struct error_fields){
				.sqlstate = SQLSTATE_PROGRAM_LIMIT,
				.message =
					"too many PREPARE and DEALLOCATE statements in one query",
			});
		return false;
	}
	if (summary->prepare_count &&
	    send_refusal_if_full(link, summary->prepare_count, summary->prepare_bytes))
		return false;
	prepared_trim_aliases(link);
	query_walk_start(&walk, message);
	for (const struct sql_statement *facts;
	     ready && (facts = query_walk_next(&walk)) && facts->kind != SQL_DEALLOCATE_ALL;) {
		bool runs = facts->flags & SQL_RUNS_PREPARED;
		enum alias_need real = summary->count == 1 ? ALIAS_INLINE : ALIAS_ISOLATED;

		if ((runs || kind_changes_names(facts->kind)) && is_first_use(&seen, facts->name))
			ready = prepared_alias(link, span_of(facts->name),
			                       runs ? real : ALIAS_NAME);
	}
	buf_release(&seen);
	return ready;
}

static bool runs_missing_alias(const struct link *link, const struct client_message *message)
{
	struct query_walk walk;

	query_walk_start(&walk, message);
	for (const struct sql_statement *facts; (facts = query_walk_next(&walk));) {
		if ((facts->flags & SQL_RUNS_PREPARED) &&
		    prepared_lacks_alias(link, span_of(facts->name)))
			return true;
	}
	return false;
}

/*
 * Leaves a failed block ahead of time, so that a statement can be prepared. Nothing can be prepared
 * in a failed block, but a Query may leave that state and then run a prepared statement. The link
 * leaves it in a way that the Query can repeat, and fail_block_again() restores it. Returns false
 * if the Query must wait.
 */
static bool revive_block(struct link *link, const struct client_message *message,
                         const struct query_summary *summary)
{
	const struct sql_statement *first = summary->first;
	bool ends = kind_commits(first->kind) || first->kind == SQL_ROLLBACK;

	if (link->status != TXN_FAILED || link_request(link)->progress != PROGRESS_NONE ||
	    !(ends || first->kind == SQL_ROLLBACK_TO) || !runs_missing_alias(link, message) ||
	    !request_take_step(link_request(link), STEP_REVIVED_BLOCK))
		return true;
	send_statement_aside(link, ROUTE_ASIDE,
	                     ends ? span_of("ROLLBACK AND CHAIN")
	                          : text_of(message, summary, first));
	send_sync(link, ROUTE_ASIDE);
	send_barrier(link);
	return false;
}

static bool fail_block_again(struct link *link)
{
	if (!(link_request(link)->steps & STEP_REVIVED_BLOCK) || link->status == TXN_FAILED)
		return true;
	send_failure(link, ROUTE_ASIDE);
	send_sync(link, ROUTE_ASIDE);
	send_barrier(link);
	return false;
}

/* A Query being sent: its statements' entries, and its text with follow-ups spliced in. */
struct outgoing {
	struct link *link;
	struct span sql;
	struct buf text;
	size_t copied;    /* how much of `sql` has been copied into `text` */
	size_t splice_at; /* the offset in `sql` at which the next follow-up goes */

	uint32_t unlisted; /* statements that have no entry yet */
};

static struct owed *list_statements(struct outgoing *outgoing, enum route route, uint32_t count)
{
	struct owed *entry = send_owe(outgoing->link, OWED_STATEMENTS, route);

	entry->count = count;
	return entry;
}

static void list_pending(struct outgoing *outgoing)
{
	if (outgoing->unlisted)
		list_statements(outgoing, ROUTE_CLIENT, outgoing->unlisted);
	outgoing->unlisted = 0;
}

static void splice(void *context, struct span sql)
{
	struct outgoing *outgoing = context;
	struct splice record = { (uint32_t)outgoing->splice_at, (uint32_t)sql.len + 1 };

	buf_append_span(&outgoing->text, span_after(span_head(outgoing->sql, outgoing->splice_at),
	                                            outgoing->copied));
	outgoing->copied = outgoing->splice_at;
	buf_append_byte(&outgoing->text, ';');
	buf_append_span(&outgoing->text, sql);
	buf_append(&link_request(outgoing->link)->splices, &record, sizeof(record));
	list_pending(outgoing);
	list_statements(outgoing, ROUTE_HELPER, 1);
}

static bool needs_entry(struct link *link, const struct sql_statement *facts)
{
	if (kind_changes_names(facts->kind))
		return true;
	/* Only the first commit can decide on a retry. */
	if (!forward_has_effect(facts) ||
	    (kind_commits(facts->kind) && link_facts(link)->ran_past_end))
		return false;
	if (kind_commits(facts->kind) || ledger_depth(&link->ledger) < MAX_LISTED_SAVEPOINTS)
		return true;
	/* Savepoints matter only to a replay, which this rules out. */
	facts_note_untracked_savepoint(link_facts(link));
	return false;
}

static void add_statement(struct outgoing *outgoing, const struct sql_statement *facts,
                          struct span own_text, uint32_t flags)
{
	struct link *link = outgoing->link;
	struct inspection inspection = { link, facts, outgoing->sql, link->session->dialect,
		                         span_of("") };

	inspect_statement(&inspection, flags);
	forward_inspect_target(&inspection);
	inspect_run(link, facts);
	if (needs_entry(link, facts)) {
		list_pending(outgoing);
		forward_expect(link, list_statements(outgoing, ROUTE_CLIENT, 1), facts, own_text);
		return;
	}
	outgoing->unlisted++;
	if (!reset_may_need_follow_up(link, facts))
		return;
	if (buf_len(&outgoing->text) < 2 * MESSAGE_SQL_SIZE &&
	    ledger_depth(&link->ledger) < MAX_FOLLOW_UPS) {
		outgoing->splice_at = facts->end;
		reset_follow_up(link, facts, outgoing->sql, splice, outgoing);
	} else {
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROGRAM_LIMIT,
		          "too many RESET statements in one query");
	}
}

static uint32_t flags_of(const struct link *link, const struct client_message *message,
                         const struct sql_statement *facts)
{
	return facts->flags | hazards_flags(link, facts, message->sql, link->session->dialect) |
	       forward_target_flags(link, facts);
}

static void send_client_query(struct link *link, const struct client_message *message,
                              const struct query_summary *summary)
{
	struct outgoing outgoing = { .link = link, .sql = message->sql };

	if (summary->count > 1) {
		struct query_walk walk;
		size_t previous_end = 0;

		query_walk_start(&walk, message);
		for (const struct sql_statement *next;
		     !link->fault && (next = query_walk_next(&walk));) {
			struct sql_statement facts = *next;

			/* This Query may run the statement before it joins the names. */
			if (facts.kind == SQL_PREPARE && (summary->flags & SQL_RUNS_PREPARED))
				facts.flags |= SQL_UNSURE;
			if (previous_end && (summary->flags & SQL_TEMP) &&
			    restore_must_replan(link, flags_of(link, message, &facts), &facts)) {
				outgoing.splice_at = previous_end;
				splice(&outgoing, span_of("DISCARD PLANS"));
			}
			previous_end = facts.end;
			add_statement(&outgoing, &facts, text_of(message, summary, &facts),
			              summary->flags);
		}
	} else if (summary->count == 1) {
		add_statement(&outgoing, summary->first, message->sql, summary->flags);
	}

	if (link->fault) {
		buf_release(&outgoing.text);
	} else if (outgoing.copied) {
		buf_append_span(&outgoing.text, span_after(message->sql, outgoing.copied));
		write_text_message(link->to_backend, MSG_QUERY, buf_span(&outgoing.text));
		buf_release(&outgoing.text);
		send_owe(link, OWED_QUERY, ROUTE_CLIENT)->commits = !link_facts(link)->in_block;
	} else {
		send_forward(link, message, OWED_QUERY)->commits = !link_facts(link)->in_block;
	}
}

/*
 * Sends a Query's DISCARD ALL as extended messages, so that the start-up settings can follow it. No
 * other statement can share a Query with DISCARD ALL.
 */
static void send_discard_all(struct link *link, const struct client_message *message,
                             const struct sql_statement *facts)
{
	struct owed *entry = send_statement(link, ROUTE_HELPER, message->sql);

	entry->route = ROUTE_CLIENT;
	forward_expect(link, entry, facts, message->sql);
	inspect_run(link, facts);
	restore_after_discard(link);
	send_sync(link, ROUTE_CLIENT);
}

static void forget_unnamed(struct link *link)
{
	names_remove(&link->session->names, &link->transaction->undo, span_of(""));
	mirror_forget_unnamed(&link->mirror);
	mirror_forget_own_portal(&link->mirror);
}

bool forward_query(struct link *link, const struct client_message *message)
{
	struct query_summary summary;

	summarize_query(&summary, link, message);
	if (!forward_begin(link, &(struct request_start){ summary.flags, summary.marks,
	                                                  summary.in_block }))
		return false;

	bool in_block = link_facts(link)->in_block || summary.in_block;
	bool may_end_pin = (in_block && !summary.ends_transaction) ||
	                   (summary.count > 1 && !summary.keeps_pin);
	if (((summary.ends_transaction || !in_block) && !forward_may_commit(link)) ||
	    !pins_admit(link, summary.flags, may_end_pin) ||
	    (summary.touches_names && !revive_block(link, message, &summary)) ||
	    !prepared_expose(link, summary.flags, message->sql) ||
	    (summary.touches_names && !ready_names(link, message, &summary)) ||
	    !sequences_guard(link, summary.flags, summary.first, message->sql, span_of("")) ||
	    !fail_block_again(link) ||
	    !forward_marks(link, summary.first, summary.marks, message->sql, link->session->dialect,
	                   span_of("")))
		return false;

	if (summary.flags & SQL_TEMP)
		restore_before_temporary(link, flags_of(link, message, summary.first),
		                         summary.first);
	if (summary.marks & SQL_SIGNALS)
		signals_sent(link);
	forget_unnamed(link);
	if (summary.count == 1 && summary.first->kind == SQL_DISCARD_ALL &&
	    !link_facts(link)->in_block && link_request(link)->progress == PROGRESS_NONE)
		send_discard_all(link, message, summary.first);
	else
		send_client_query(link, message, &summary);
	request_set_state(link_request(link), REQUEST_SENT);
	return true;
}

/*
 * Whether `id` is of a function that libpq's large-object calls use. These ids are the same in
 * every version of the server.
 */
static bool is_large_object_function(uint32_t id)
{
	return (id >= 952 && id <= 958) || id == 964 || id == 715 || id == 1004 ||
	       (id >= 3170 && id <= 3172);
}

bool forward_function_call(struct link *link, const struct client_message *message)
{
	struct sql_statement facts = {
		.kind = SQL_OTHER,
		.flags = is_large_object_function(message->function) ? 0 : SQL_UNSURE,
	};

	if (!forward_begin(link, &(struct request_start){ .flags = facts.flags }) ||
	    (!link_facts(link)->in_block && !forward_may_commit(link)) ||
	    !sequences_guard(link, facts.flags, &facts, span_of(""), span_of("")))
		return false;
	if (facts.flags)
		inspect_unreadable(link, message->arguments);
	inspect_run(link, &facts);
	send_forward(link, message, OWED_QUERY)->commits = !link_facts(link)->in_block;
	request_set_state(link_request(link), REQUEST_SENT);
	return true;
}

/* Query and FunctionCall. */
#include "session/take.h"

#include "base/hash.h"
#include "session/notice.h"
#include "session/prepared.h"
#include "session/reset.h"
#include "session/restore.h"
#include "session/send.h"
#include "session/sequences.h"

enum {
	MAX_LISTED_STATEMENTS = 65536
};

/* What a first pass learns about a whole Query. */
struct survey {
	struct sql_statement first;
	uint32_t flags;
	uint32_t count, prepare_count;
	size_t prepare_bytes;
	bool touches_names;
	bool ends_transaction;
	bool in_block; /* after it */
};

static struct sql_scanner scan(const struct link *link, const struct request *request)
{
	return (struct sql_scanner){ .text = request->sql, .dialect = link->session->dialect };
}

static struct span text_of(const struct request *request, const struct survey *survey,
                           const struct sql_statement *facts)
{
	if (survey->count == 1)
		return request->sql;
	return span_after(span_head(request->sql, facts->end), facts->start);
}

static void survey_add(struct survey *survey, const struct link *link,
                       const struct sql_statement *facts)
{
	if (survey->prepare_count && (facts->flags & SQL_RUNS_PREPARED))
		survey->flags |= SQL_UNSURE;
	survey->count++;
	survey->flags |= facts->flags & SQL_RUNS_PREPARED ? take_flags(link, facts) : facts->flags;
	survey->touches_names |=
		kind_changes_names(facts->kind) || (facts->flags & SQL_RUNS_PREPARED);
	if (facts->kind == SQL_PREPARE) {
		survey->prepare_count++;
		survey->prepare_bytes += facts->end - facts->start;
	}
	survey->in_block |= facts->kind == SQL_BEGIN;
	survey->ends_transaction |= kind_commits(facts->kind) || facts->kind == SQL_ROLLBACK;
}

static void survey_query(struct survey *survey, const struct link *link,
                         const struct request *request)
{
	struct sql_scanner scanner = scan(link, request);
	struct sql_statement facts;

	*survey = (struct survey){ .first.kind = SQL_OTHER };
	if (!message_is_whole(&request->message)) {
		survey->first.flags = survey->flags = SQL_UNSURE;
		survey->count = 1;
	} else if (sql_next_statement(&scanner, &survey->first)) {
		survey_add(survey, link, &survey->first);
		while (sql_has_more(&scanner) && sql_next_statement(&scanner, &facts))
			survey_add(survey, link, &facts);
	}
}

/* Only a name's first use matters: from there on, the server follows the Query by itself. */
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

static bool ready_names(struct link *link, const struct request *request,
                        const struct survey *survey)
{
	struct sql_scanner scanner = scan(link, request);
	struct sql_statement facts;
	struct buf seen = { 0 };
	bool ready = true;

	buf_clear(&link->refusal);
	if (survey->prepare_count && !session_has_room(link->session, survey->prepare_count,
	                                               survey->prepare_bytes, &link->refusal)) {
		send_refusal(link);
		return false;
	}
	prepared_trim_aliases(link);
	while (ready && sql_next_statement(&scanner, &facts) && facts.kind != SQL_DEALLOCATE_ALL) {
		bool runs = facts.flags & SQL_RUNS_PREPARED;
		enum alias_need real = survey->count == 1 ? ALIAS_INLINE : ALIAS_ISOLATED;

		if ((runs || kind_changes_names(facts.kind)) && is_first_use(&seen, facts.name))
			ready = prepared_alias(link, span_of(facts.name), runs ? real : ALIAS_NAME);
	}
	buf_release(&seen);
	return ready;
}

/* A Query being sent: its statements' entries, and its text with follow-ups spliced in. */
struct outgoing {
	struct link *link;
	struct span sql;
	struct buf text;
	size_t copied;    /* of `sql` into `text` */
	size_t splice_at; /* in `sql` */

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
	buf_append(&outgoing->link->splices, &record, sizeof(record));
	list_pending(outgoing);
	list_statements(outgoing, ROUTE_HELPER, 1);
}

static void add_statement(struct outgoing *outgoing, const struct sql_statement *facts,
                          struct span own_text)
{
	struct link *link = outgoing->link;

	notice_facts(link, facts, outgoing->sql, link->session->dialect);
	take_notice_target(link, facts, outgoing->sql);
	notice_run(link, facts);
	if (ledger_depth(&link->ledger) >= MAX_LISTED_STATEMENTS) {
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROGRAM_LIMIT,
		          "too many savepoints, prepared statements or RESETs in one query");
		return;
	}
	/* Only the first commit can decide on a retry. */
	if (take_has_effect(facts) && !(kind_commits(facts->kind) && link->notes.ran_past_end)) {
		list_pending(outgoing);
		take_expect(link, list_statements(outgoing, ROUTE_CLIENT, 1), facts, own_text);
		return;
	}
	outgoing->unlisted++;
	if (reset_may_need_follow_up(link, facts) &&
	    buf_len(&outgoing->text) < 2 * REQUEST_SQL_SIZE) {
		outgoing->splice_at = facts->end;
		reset_follow_up(link, facts, outgoing->sql, splice, outgoing);
	} else if (reset_may_need_follow_up(link, facts)) {
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROGRAM_LIMIT,
		          "too many RESET statements in one query");
	}
}

static void send_client_query(struct link *link, const struct request *request,
                              const struct survey *survey)
{
	struct outgoing outgoing = { .link = link, .sql = request->sql };

	if (survey->count > 1 || notice_wants_mentions(link, survey->first.flags)) {
		struct noticing noticing = { link, span_of("") };
		struct sql_scanner scanner = scan(link, request);
		struct sql_statement facts;

		scanner.on_mention = notice_mention;
		scanner.context = &noticing;
		while (!link->fault && sql_next_statement(&scanner, &facts)) {
			/* This very Query may run it, before it is among the client's names. */
			if (facts.kind == SQL_PREPARE && (survey->flags & SQL_RUNS_PREPARED))
				facts.flags |= SQL_UNSURE;
			add_statement(&outgoing, &facts, text_of(request, survey, &facts));
		}
	} else if (survey->count == 1) {
		add_statement(&outgoing, &survey->first, request->sql);
	}

	if (link->fault) {
		buf_release(&outgoing.text);
	} else if (outgoing.copied) {
		buf_append_span(&outgoing.text, span_after(request->sql, outgoing.copied));
		write_text_message(link->to_backend, MSG_QUERY, buf_span(&outgoing.text));
		buf_release(&outgoing.text);
		send_owe(link, OWED_QUERY, ROUTE_CLIENT)->commits = !link->notes.in_block;
	} else {
		send_forward(link, request, OWED_QUERY)->commits = !link->notes.in_block;
	}
}

/* Nothing can share a Query with DISCARD ALL, so it goes as extended messages. */
static void send_discard_all(struct link *link, const struct request *request,
                             const struct sql_statement *facts)
{
	struct owed *entry = send_statement(link, ROUTE_HELPER, request->sql);

	entry->route = ROUTE_CLIENT;
	take_expect(link, entry, facts, request->sql);
	notice_run(link, facts);
	restore_after_discard(link);
	send_sync(link, ROUTE_CLIENT);
}

static void forget_unnamed(struct link *link)
{
	names_remove(&link->session->names, &link->undo, span_of(""));
	link->mirror.unnamed = 0;
	link->portal_is_own = false;
}

bool take_query(struct link *link, const struct request *request)
{
	struct survey survey;

	survey_query(&survey, link, request);
	if (!take_begin(link, survey.flags))
		return false;

	bool can_commit = survey.ends_transaction || !(link->notes.in_block || survey.in_block);
	if ((can_commit && !take_may_commit(link)) || !notice_admits_pin(link, survey.flags) ||
	    !prepared_expose(link, survey.flags, request->sql) ||
	    (survey.touches_names && !ready_names(link, request, &survey)))
		return false;

	/* SQL_HOLDS keeps a DISCARD from taking the snapshot ahead of a SET TRANSACTION. */
	bool may_configure = survey.count > 1 && survey.first.kind != SQL_DATA;
	sequences_guard(link, may_configure ? survey.flags | SQL_HOLDS : survey.flags);
	forget_unnamed(link);
	if (survey.count == 1 && survey.first.kind == SQL_DISCARD_ALL && !link->notes.in_block &&
	    !link->client_unsynced)
		send_discard_all(link, request, &survey.first);
	else
		send_client_query(link, request, &survey);
	link->phase = PHASE_CLOSED;
	return true;
}

/* The server's own ids for what libpq's large-object calls use. They are the same in every version.
 */
static bool is_large_object_function(uint32_t id)
{
	return (id >= 952 && id <= 958) || id == 964 || id == 715 || id == 1004 ||
	       (id >= 3170 && id <= 3172);
}

bool take_function_call(struct link *link, const struct request *request)
{
	struct sql_statement facts = {
		.kind = SQL_OTHER,
		.flags = is_large_object_function(request->function) ? 0 : SQL_UNSURE,
	};

	if (!take_begin(link, facts.flags) || (!link->notes.in_block && !take_may_commit(link)))
		return false;
	sequences_guard(link, facts.flags);
	notice_facts(link, &facts, span_of(""), link->session->dialect);
	if (facts.flags)
		notice_guess_arguments(link, request->arguments);
	notice_run(link, &facts);
	send_forward(link, request, OWED_QUERY)->commits = !link->notes.in_block;
	link->phase = PHASE_CLOSED;
	return true;
}

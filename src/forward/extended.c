/* Forwards the extended protocol's messages: Parse, Bind, Describe, Execute and Close. */
#include "forward/requests.h"

#include "link/send.h"
#include "prepared/prepared.h"
#include "settings/after_reset.h"
#include "settings/restore.h"
#include "state/hazards.h"
#include "state/pins.h"
#include "state/sequences.h"
#include "state/signals.h"

enum {
	MAX_NOTED_PORTALS = 10000
};

/*
 * Readies the prepared statements that `statement` refers to by name. Those names must mean the
 * right thing whenever the server looks at the statement.
 */
static bool ready_references(struct link *link, const struct statement *statement, bool runs)
{
	const struct sql_statement *facts = &statement->facts;

	if (facts->flags & SQL_RUNS_PREPARED)
		return prepared_alias(link, span_of(facts->name), ALIAS_INLINE);
	if (!runs || !kind_changes_names(facts->kind))
		return true;
	prepared_trim_aliases(link);
	return prepared_alias(link, span_of(facts->name), ALIAS_NAME);
}

static struct request_start request_start_of(const struct link *link, struct statement *statement)
{
	const struct sql_statement *facts = &statement->facts;

	return (struct request_start){
		.flags = facts->flags | hazards_flags_of_prepared(link, statement) |
		         forward_target_flags(link, facts),
		.marks = facts->marks,
		.begins_block = facts->kind == SQL_BEGIN,
	};
}

/*
 * Marks a statement with backslashes as SQL_UNSURE if a SET earlier in this request may have
 * changed how the server reads quotes.
 */
static void doubt_dialect(const struct link *link, struct statement *statement)
{
	if (!link->private_context || !request_is_open(link_request(link)) ||
	    link_request(link)->progress == PROGRESS_NONE)
		return;
	if (memchr(statement->sql.data, '\\', statement->sql.len))
		statement->facts.flags |= SQL_UNSURE;
}

static void parse_unnamed(struct link *link, const struct client_message *message,
                          struct statement *statement)
{
	struct names *names = &link->session->names;
	struct binding *binding = binding_new(message->name, statement);

	/* The server drops the old unnamed statement even if this Parse fails. */
	names_remove(names, &link->transaction->undo, message->name);
	mirror_forget_unnamed(&link->mirror);
	send_forward(link, message, OWED_PARSE);
	names_put(names, &link->transaction->undo, binding);
	binding->serial = link_new_serial(link);
	mirror_note_unnamed(&link->mirror, binding->serial);
}

static bool parse_named(struct link *link, const struct client_message *message,
                        struct statement *statement)
{
	struct session *session = link->session;

	if (statement->text_lost) {
		send_refusal(
			link,
			&(struct error_fields){
				.sqlstate = SQLSTATE_PROGRAM_LIMIT,
				.message = "a named prepared statement may be at most 16 MiB long",
			});
		return false;
	}
	if (names_find(&session->names, message->name) ||
	    span_starts_with(message->name, OWN_NAME_PREFIX)) {
		/* The server has the right error for a name that is taken. */
		if (!prepared_alias(link, message->name, ALIAS_NAME))
			return false;
		send_forward(link, message, OWED_PARSE);
		return true;
	}
	if (send_refusal_if_full(link, 1, statement->request_len))
		return false;
	prepared_define(link, binding_new(message->name, statement_retain(statement)));
	return true;
}

bool forward_parse(struct link *link, const struct client_message *message)
{
	struct statement *statement =
		message->statement ? statement_retain(message->statement) : statement_new_lost();

	doubt_dialect(link, statement);

	struct request_start start = request_start_of(link, statement);
	bool taken = forward_begin(link, &start) && ready_references(link, statement, false);
	if (taken && message->name.len > 0)
		link_count_client_parse(link);
	if (taken && message->name.len == 0) {
		parse_unnamed(link, message, statement);
		return true;
	}
	taken = taken && parse_named(link, message, statement);
	statement_release(statement);
	return taken;
}

/*
 * Records what a portal runs. An ordinary data statement is left off the record, since Execute
 * assumes one for a portal that it does not find.
 */
static void note_portal(struct link *link, struct span name, struct statement *statement)
{
	if (statement && statement->facts.kind == SQL_DATA && !(statement->facts.flags & SQL_SETS))
		statement = NULL;
	if (name.len == 0)
		mirror_forget_own_portal(&link->mirror);
	transaction_put_portal(link->transaction, name, statement);
	if (link->transaction->portals.count > MAX_NOTED_PORTALS)
		link_fail(link, LINK_CLIENT_FAULT, SQLSTATE_PROGRAM_LIMIT, "too many open portals");
}

static void note_slot(struct owed *entry, struct binding *binding, const struct slot *slot)
{
	if (!slot)
		return;
	entry->effect = EFFECT_USE_SLOT;
	entry->binding = binding;
	entry->number = slot->number;
}

static struct owed *send_renamed_bind(struct link *link, const struct client_message *message,
                                      struct span name)
{
	struct buf *out = link->to_backend;

	buf_append_byte(out, MSG_BIND);
	write_u32(out, (uint32_t)(message->frame.size - 1 - message->name.len + name.len));
	write_string(out, message->portal);
	write_string(out, name);
	buf_append_span(out, message->arguments);
	send_rest(link, message);
	return send_owe(link, OWED_BIND, ROUTE_CLIENT);
}

static bool ready_to_run(struct link *link, const struct statement *statement, uint32_t flags,
                         struct span arguments)
{
	const struct sql_statement *facts = &statement->facts;

	if (facts->kind == SQL_PREPARE && send_refusal_if_full(link, 1, statement->sql.len))
		return false;
	return pins_admit(link, flags, link_facts(link)->in_block) &&
	       prepared_expose(link, flags, statement->sql) &&
	       ready_references(link, statement, true) &&
	       sequences_guard(link, flags, facts, statement->sql, arguments) &&
	       forward_marks(link, facts, facts->marks, statement->sql, statement->dialect,
	                     arguments);
}

static void inspect_target(struct link *link, const struct statement *statement)
{
	forward_inspect_target(&(struct inspection){ link, &statement->facts, statement->sql,
	                                             statement->dialect, span_of("") });
}

bool forward_bind(struct link *link, const struct client_message *message)
{
	struct binding *binding = names_find(&link->session->names, message->name);
	struct statement *statement = binding ? binding->statement : NULL;
	struct request_start start = statement ? request_start_of(link, statement)
	                                       : (struct request_start){ .flags = SQL_UNSURE };
	const struct slot *slot;
	struct span name;

	if (!forward_begin(link, &start) ||
	    (statement && !ready_to_run(link, statement, start.flags, message->arguments)) ||
	    !prepared_locate(link, message->name, &name, &slot))
		return false;

	if (statement) {
		restore_before_temporary(link, start.flags, &statement->facts);
		inspect_prepared(link, statement, message->arguments);
		inspect_target(link, statement);
		if (statement->facts.marks & SQL_SIGNALS)
			signals_sent(link);
	} else if (cache_find_alias(&link->mirror.cache, message->name)) {
		inspect_unreadable(link, message->arguments);
	}
	note_portal(link, message->portal, statement);
	request_note_bind(link_request(link));
	if (message->name.len > 0)
		link_count_bind(link);
	if (slot)
		note_slot(send_renamed_bind(link, message, name), binding, slot);
	else
		send_forward(link, message, OWED_BIND);
	return true;
}

/* Closes the unnamed portal that the pooler has left, before the client can refer to it. */
static void hide_own_portal(struct link *link, struct span name)
{
	if (name.len > 0 || !link->mirror.portal_is_own)
		return;
	write_targeted(link->to_backend, MSG_CLOSE, 'P', name);
	send_owe(link, OWED_CLOSE, ROUTE_HELPER);
	mirror_forget_own_portal(&link->mirror);
}

static bool has_no_result(const struct statement *statement)
{
	return statement_is_described(statement) ? statement->description.columns == 0
	                                         : statement->facts.flags & SQL_PLAIN;
}

bool forward_describe(struct link *link, const struct client_message *message)
{
	struct binding *binding = names_find(&link->session->names, message->name);
	const struct slot *slot;
	struct span name;

	if (!forward_begin(link, &(struct request_start){ 0 }))
		return false;
	if (message->of_portal) {
		hide_own_portal(link, message->portal);
		send_forward(link, message, OWED_DESCRIBE);
		return true;
	}
	if (binding && link->status == TXN_FAILED && has_no_result(binding->statement)) {
		/* A failed block can describe this statement, but prepare only an empty one. */
		name = span_of(OWN_NAME_PREFIX "empty");
		send_close(link, ROUTE_HELPER, name);
		write_parse(link->to_backend, name, span_of(""),
		            binding->statement->description.types);
		send_owe(link, OWED_PARSE, ROUTE_HELPER);
		write_targeted(link->to_backend, MSG_DESCRIBE, 'S', name);
		send_owe(link, OWED_DESCRIBE, ROUTE_CLIENT);
		send_close(link, ROUTE_HELPER, name);
		return true;
	}
	/* The server lists the parameters before it finds that the columns have changed. */
	if (binding && binding->stale) {
		size_t mark = message_begin(link->to_client, MSG_PARAMETER_DESCRIPTION);

		buf_append_span(link->to_client, binding->statement->description.types);
		message_end(link->to_client, mark);
	}
	if ((binding && !ready_references(link, binding->statement, false)) ||
	    !prepared_locate(link, message->name, &name, &slot))
		return false;
	write_targeted(link->to_backend, MSG_DESCRIBE, 'S', name);

	struct owed *entry = send_owe(link, OWED_DESCRIBE, ROUTE_CLIENT);
	note_slot(entry, binding, slot);
	if (binding && name.len == 0) {
		entry->effect = EFFECT_DESCRIBE_UNNAMED;
		entry->binding = binding;
	}
	return true;
}

static void send_follow_up(void *link, struct span sql)
{
	send_statement_aside(link, ROUTE_HELPER, sql);
}

bool forward_execute(struct link *link, const struct client_message *message)
{
	static const struct sql_statement data = { .kind = SQL_DATA };
	const struct statement *statement =
		transaction_find_portal(link->transaction, message->portal);
	const struct sql_statement *facts = statement ? &statement->facts : &data;

	if (!forward_begin(link, &(struct request_start){ 0 }) ||
	    (kind_commits(facts->kind) && !forward_may_commit(link)))
		return false;

	hide_own_portal(link, message->portal);
	link_facts(link)->runs_named_portal |= message->portal.len > 0;
	inspect_run(link, facts);

	struct owed *entry = send_forward(link, message, OWED_EXECUTE);
	if (!statement)
		return true;

	/* EXECUTE looks its statement up only now. */
	inspect_target(link, statement);
	forward_expect(link, entry, facts, statement->sql);
	if (facts->kind == SQL_DISCARD_ALL)
		restore_after_discard(link);
	else if (reset_may_need_follow_up(link, facts))
		reset_follow_up(link, facts, statement->sql, send_follow_up, link);

	/*
	 * What comes next depends on how this one ends. The server ignores a Sync during COPY FROM
	 * STDIN but not if the COPY fails first, so none is sent until that is known.
	 */
	if (kind_changes_names(facts->kind) || (facts->flags & (SQL_FROM_CLIENT | SQL_UNSURE)))
		send_barrier(link);
	return true;
}

bool forward_close(struct link *link, const struct client_message *message)
{
	if (!forward_begin(link, &(struct request_start){ 0 }))
		return false;
	if (message->of_portal) {
		note_portal(link, message->portal, NULL);
		probe_plan_pins(&link->next_probe, link->pins & PIN_BIT(PIN_HELD_CURSOR));
		send_forward(link, message, OWED_CLOSE);
		return true;
	}

	/* A slot or an alias stays, for others. The reply comes from closing nothing. */
	send_close(link, ROUTE_CLIENT, span_of(OWN_NAME_PREFIX));
	names_remove(&link->session->names, &link->transaction->undo, message->name);
	return true;
}

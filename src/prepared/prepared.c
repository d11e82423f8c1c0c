#include "prepared/prepared.h"

#include "link/send.h"

#define SAVEPOINT_NAME "\"" OWN_NAME_PREFIX "\""

uint64_t prepared_context(const struct link *link)
{
	if (link->private_context)
		return link->private_context;
	return link->mirror.settings ? link->mirror.settings->context : 0;
}

static struct slot_key key_of(const struct link *link, const struct binding *binding)
{
	return (struct slot_key){ binding->statement, prepared_context(link) };
}

static uint64_t serial_of(struct link *link, struct binding *binding)
{
	if (!binding->serial)
		binding->serial = link_new_serial(link);
	return binding->serial;
}

void prepared_note_alias(struct link *link, struct binding *binding)
{
	cache_put_alias(&link->mirror.cache, span_of(binding->name), key_of(link, binding))->maker =
		serial_of(link, binding);
	link->session->names.alias_backend = link->mirror.id;
}

static void close_unwanted(struct link *link)
{
	struct slot slot;

	for (uint64_t number; cache_take_unwanted(&link->mirror.cache, &number);) {
		slot_name(&slot, number);

		struct owed *entry = send_close(link, ROUTE_HELPER, slot.name);
		entry->effect = EFFECT_CLOSE_SLOT;
		entry->number = number;
	}
}

static struct owed *send_parse(struct link *link, enum route route, struct span name,
                               const struct statement *statement)
{
	/* The facts of a PREPARE are those of its body. */
	struct span sql =
		span_after(statement->sql, statement->from_sql ? statement->facts.start : 0);

	write_parse(link->to_backend, name, sql, statement->description.types);
	return send_owe(link, OWED_PARSE, route);
}

static struct owed *send_describe(struct link *link, enum route route, struct span name,
                                  enum effect effect, struct binding *binding)
{
	write_targeted(link->to_backend, MSG_DESCRIBE, 'S', name);

	struct owed *entry = send_owe(link, OWED_DESCRIBE, route);
	entry->effect = effect;
	entry->binding = binding;
	return entry;
}

static struct slot *fill_slot(struct link *link, struct binding *binding, enum route route)
{
	close_unwanted(link);

	struct slot *slot = cache_add(&link->mirror.cache, key_of(link, binding));
	send_parse(link, route, slot->name, binding->statement);
	link_count_server_parse(link);
	send_describe(link, ROUTE_HELPER, slot->name, EFFECT_DESCRIBE_SLOT, binding)->slot = slot;
	return slot;
}

void prepared_define(struct link *link, struct binding *binding)
{
	/* The server always sees the Parse, so the client gets current errors and columns. */
	fill_slot(link, binding, ROUTE_CLIENT);
	names_put(&link->session->names, &link->transaction->undo, binding);

	/* If only the Describe fails, the client has been told that its statement exists. */
	ledger_tail(&link->ledger)->undo_mark = undo_mark(&link->transaction->undo);
}

/*
 * Whether the statement's text would now be read otherwise, because the client has changed its
 * encoding or quoting.
 */
static bool would_be_misread(const struct link *link, const struct statement *statement)
{
	struct sql_dialect then = statement->dialect, now = link->session->dialect;
	bool recodes = then.charset != now.charset;
	bool requotes = then.backslash_escapes != now.backslash_escapes;

	for (size_t i = 0; (recodes || requotes) && i < statement->sql.len; i++) {
		unsigned char byte = statement->sql.data[i];

		if ((recodes && byte >= 0x80) || (requotes && byte == '\\'))
			return true;
	}
	return false;
}

static bool refuse_if_stale(struct link *link, struct binding *binding)
{
	if (!binding->stale)
		return false;
	binding->stale = false;
	/* Drivers recognise this error by its routine, and then prepare again. */
	send_refusal(link, &(struct error_fields){
				   .sqlstate = SQLSTATE_NOT_SUPPORTED,
				   .message = "cached plan must not change result type",
				   .routine = "RevalidateCachedQuery",
			   });
	return true;
}

static bool locate_unnamed(struct link *link, struct binding *binding)
{
	if (!binding) {
		send_close(link, ROUTE_HELPER, span_of(""));
		mirror_forget_unnamed(&link->mirror);
		return true;
	}
	if (binding->serial && binding->serial == link->mirror.unnamed)
		return true;
	if (binding->statement->text_lost) {
		send_refusal(link,
		             &(struct error_fields){
				     .sqlstate = SQLSTATE_PROGRAM_LIMIT,
				     .message = "the unnamed statement was too large to keep for "
						"another backend",
				     .hint = "Send Parse and Bind together, or inside a "
					     "transaction block.",
			     });
		return false;
	}
	mirror_forget_unnamed(&link->mirror);
	write_parse(link->to_backend, span_of(""), binding->statement->sql,
	            binding->described_types.data ? binding->described_types
	                                          : binding->statement->description.types);
	send_owe(link, OWED_PARSE, ROUTE_HELPER);
	mirror_note_unnamed(&link->mirror, serial_of(link, binding));
	return true;
}

bool prepared_locate(struct link *link, struct span name, struct span *located,
                     const struct slot **slot)
{
	struct binding *binding = names_find(&link->session->names, name);

	*located = name;
	*slot = NULL;
	if (name.len == 0)
		return locate_unnamed(link, binding);
	if (!binding || binding->statement->from_sql ||
	    (binding->statement->facts.flags & SQL_LISTS_PREPARED))
		return prepared_alias(link, name, ALIAS_INLINE);
	if (refuse_if_stale(link, binding))
		return false;

	*slot = cache_find(&link->mirror.cache, key_of(link, binding), binding->oldest_plan);
	if (!*slot) {
		binding->stale = would_be_misread(link, binding->statement);
		if (refuse_if_stale(link, binding))
			return false;
		*slot = fill_slot(link, binding, ROUTE_HELPER);
		if (binding->statement->description.columns) {
			send_barrier(link);
			return false;
		}
	}
	*located = (*slot)->name;
	return true;
}

static void close_alias(struct link *link, enum route route, struct span name)
{
	struct alias *alias = cache_find_alias(&link->mirror.cache, name);
	struct owed *entry = send_close(link, route, name);

	if (!alias)
		return;
	entry->effect = EFFECT_CLOSE_NAME;
	entry->owned = binding_new(name, NULL);
	/* The Close may be skipped, so the alias stays until then, but serves nobody. */
	if (alias->inherited)
		link_retire(link);
	cache_put_alias(&link->mirror.cache, name, (struct slot_key){ 0 })->inherited = false;
}

static bool alias_is_current(const struct link *link, const struct binding *binding)
{
	const struct alias *alias = cache_find_alias(&link->mirror.cache, span_of(binding->name));

	return alias && alias->key.statement == binding->statement &&
	       ((alias->key.context == prepared_context(link) &&
	         alias->prepared_at >= binding->oldest_plan) ||
	        (alias->maker && alias->maker == binding->serial));
}

static void fill_alias(struct link *link, struct binding *binding, bool isolated)
{
	enum route route = isolated ? ROUTE_ASIDE : ROUTE_HELPER;
	struct span name = span_of(binding->name);

	bool in_savepoint = isolated && link_facts(link)->in_block;

	if (in_savepoint)
		send_statement_aside(link, route, span_of("SAVEPOINT " SAVEPOINT_NAME));
	close_alias(link, route, name);
	if (binding->statement->from_sql && !binding->needs_types)
		send_statement_aside(link, route, binding->statement->sql);
	else
		send_parse(link, route, name, binding->statement);
	send_describe(link, route, name, EFFECT_DESCRIBE_NAME, binding);
	if (isolated)
		send_sync(link, route);
	else if (binding->statement->from_sql)
		send_fresh_start(link);
	if (!in_savepoint)
		return;
	/* A prepared statement outlives this, and a failure does not. */
	send_statement_aside(link, route, span_of("ROLLBACK TO " SAVEPOINT_NAME));
	send_statement_aside(link, route, span_of("RELEASE " SAVEPOINT_NAME));
	send_sync(link, route);
}

/*
 * Makes the binding's name serve `need`. Returns false if it has sent something whose outcome must
 * be known first.
 */
static bool want_alias(struct link *link, struct binding *binding, enum alias_need need)
{
	if (alias_is_current(link, binding))
		return true;

	/* In a failed block nothing can be prepared, and what follows may be a ROLLBACK. */
	bool cannot_prepare = binding->unprepared_in == link_request(link)->serial ||
	                      (need == ALIAS_ISOLATED && link->status == TXN_FAILED);
	if (need != ALIAS_NAME && !cannot_prepare) {
		fill_alias(link, binding,
		           need == ALIAS_ISOLATED && link_request(link)->progress == PROGRESS_NONE);
		return false;
	}

	struct span name = span_of(binding->name);
	close_alias(link, ROUTE_HELPER, name);
	if (need == ALIAS_NAME) {
		write_parse(link->to_backend, name, span_of(""), NO_PARAMETER_TYPES);

		struct owed *entry = send_owe(link, OWED_PARSE, ROUTE_HELPER);
		entry->effect = EFFECT_PARSE_NAME;
		entry->owned = binding_new(name, NULL);
	}
	return true;
}

static void close_foreign_aliases(struct link *link)
{
	map_each(node, &link->mirror.cache.aliases) {
		const struct alias *alias = CONTAINER_OF(node, struct alias, node);
		const struct binding *binding = names_find(&link->session->names, node->key);

		if (!alias->inherited && (!binding || !alias_is_current(link, binding)))
			close_alias(link, ROUTE_HELPER, node->key);
	}
}

bool prepared_alias(struct link *link, struct span name, enum alias_need need)
{
	struct binding *binding = names_find(&link->session->names, name);
	const struct alias *alias = cache_find_alias(&link->mirror.cache, name);

	if (name.len == 0)
		return true;
	if (span_starts_with(name, OWN_NAME_PREFIX)) {
		send_refusal(link,
		             &(struct error_fields){
				     .sqlstate = SQLSTATE_RESERVED_NAME,
				     .message = "names of prepared statements that "
						"start with \"" OWN_NAME_PREFIX "\" are reserved",
			     });
		return false;
	}
	if (!binding) {
		/*
		 * A routine may have left a statement that has no alias on record, whether it ran
		 * for another client or for this one.
		 */
		if (alias ? !alias->inherited : !link->mirror.statements_unknown)
			close_alias(link, ROUTE_HELPER, name);
		return true;
	}
	if (need != ALIAS_NAME && !alias_is_current(link, binding))
		binding->stale |= would_be_misread(link, binding->statement);
	if (need != ALIAS_NAME && refuse_if_stale(link, binding))
		return false;
	if (want_alias(link, binding, need))
		return true;
	send_barrier(link);
	return false;
}

bool prepared_lacks_alias(const struct link *link, struct span name)
{
	const struct binding *binding = name.len ? names_find(&link->session->names, name) : NULL;

	return binding && !alias_is_current(link, binding);
}

void prepared_trim_aliases(struct link *link)
{
	if (link->mirror.cache.aliases.count >
	    link->session->names.named.count + link->options->cached_statements)
		close_foreign_aliases(link);
}

/*
 * Tries to give a binding its alias. A statement that cannot be prepared as it was is left out, and
 * then fails as unknown.
 */
static bool offer_alias(struct link *link, struct binding *binding, enum alias_need need)
{
	if (binding->stale) {
		binding->stale = false;
		binding->unprepared_in = link_request(link)->serial;
	}
	return want_alias(link, binding, need);
}

static bool expose_all(struct link *link)
{
	bool ready = true;

	/*
	 * The slots are cleared only once, since the statement that lists them may need one itself.
	 */
	if (request_take_step(link_request(link), STEP_CLEARED_SLOTS)) {
		cache_evict_all(&link->mirror.cache);
		send_close_leftovers(link);
	}
	close_unwanted(link);
	map_each(node, &link->session->names.named)
		ready &=
			offer_alias(link, CONTAINER_OF(node, struct binding, node), ALIAS_ISOLATED);
	return ready;
}

/* Finds the binding for the name that follows `at`, which may be inside any depth of quoting. */
static struct binding *binding_behind(const struct link *link, const char *at)
{
	at += strspn(at, " \t\r\n");

	bool quoted = *at == '"';
	struct span name = { at + quoted, 0 };
	while (name.len < SQL_NAME_SIZE &&
	       !strchr(quoted ? "\"" : " \t\r\n(;'$", name.data[name.len]))
		name.len++;
	char *folded = setting_fold_name(name_clip(name));
	struct binding *binding =
		name.len ? names_find(&link->session->names, quoted ? name : span_of(folded))
			 : NULL;

	free(folded);
	return binding;
}

/*
 * Gives aliases to the statements that `sql` seems to name. A routine's dynamic SQL is seen only
 * where it stands in the text, as a body or an argument.
 */
static bool expose_named(struct link *link, const char *sql)
{
	enum {
		MAX_EXPOSED = 64
	};
	static const struct {
		const char *word;
		enum alias_need need;
	} uses[] = { { "execute", ALIAS_ISOLATED },
		     { "deallocate", ALIAS_NAME },
		     { "prepare", ALIAS_NAME } };

	for (size_t i = 0; i < COUNT_OF(uses); i++) {
		size_t count = 0;
		for (const char *at = sql;
		     count < MAX_EXPOSED && (at = strcasestr(at, uses[i].word));) {
			struct binding *binding = binding_behind(link, at += strlen(uses[i].word));

			count++;
			if (binding && !offer_alias(link, binding, uses[i].need))
				return false;
		}
	}
	return true;
}

bool prepared_expose(struct link *link, uint32_t flags, struct span sql)
{
	if (!(flags & (SQL_LISTS_PREPARED | SQL_OPAQUE | SQL_UNSURE | HAZARDS_UNJUDGED)))
		return true;

	close_foreign_aliases(link);
	if (flags & SQL_LISTS_PREPARED
	            ? expose_all(link)
	            : link->session->names.named.count == 0 || expose_named(link, sql.data))
		return true;
	send_barrier(link);
	return false;
}

void prepared_expect(struct link *link, struct owed *entry, const struct sql_statement *facts,
                     struct span sql)
{
	switch (facts->kind) {
	case SQL_PREPARE:
		entry->effect = EFFECT_PREPARE;
		entry->owned = binding_new(span_of(facts->name),
		                           statement_new_from_sql(sql, link->session->dialect));
		break;
	case SQL_DEALLOCATE:
		entry->effect = EFFECT_DEALLOCATE;
		entry->owned = binding_new(span_of(facts->name), NULL);
		break;
	case SQL_DEALLOCATE_ALL:
		entry->effect = EFFECT_DEALLOCATE_ALL;
		break;
	case SQL_DISCARD_ALL:
		entry->effect = EFFECT_DISCARD_ALL;
		break;
	default:
		break;
	}
}

void prepared_all_gone(struct link *link)
{
	cache_clear(&link->mirror.cache);
	if (link->mirror.inherits_statements)
		link_retire(link);
}

static void forget_alias(struct link *link, const char *name)
{
	struct alias *alias = cache_find_alias(&link->mirror.cache, span_of(name));

	if (!alias)
		return;
	if (alias->inherited)
		link_retire(link);
	cache_remove_alias(&link->mirror.cache, alias);
}

void prepared_confirmed(struct link *link, struct owed *entry)
{
	struct binding *owned = entry->owned;

	switch (entry->effect) {
	case EFFECT_CLOSE_NAME:
		forget_alias(link, owned->name);
		return;
	case EFFECT_PARSE_NAME:
		cache_put_alias(&link->mirror.cache, span_of(owned->name), (struct slot_key){ 0 })
			->is_empty = true;
		return;
	case EFFECT_PREPARE:
		prepared_note_alias(link, owned);
		names_put(&link->session->names, &link->transaction->undo, owned);
		entry->owned = NULL;
		probe_plan_descriptions(&link->next_probe);
		break;
	case EFFECT_DEALLOCATE:
		forget_alias(link, owned->name);
		names_remove(&link->session->names, &link->transaction->undo, span_of(owned->name));
		break;
	case EFFECT_DEALLOCATE_ALL:
	case EFFECT_DISCARD_ALL:
		names_remove_all(&link->session->names, &link->transaction->undo);
		break;
	default:
		return;
	}
	undo_confirm(&link->transaction->undo);
}

/*
 * Trades a private statement for the pool's described copy. Returns false if the statement was
 * described before, with other columns.
 */
static bool adopt_description(struct link *link, struct binding *binding,
                              struct description description)
{
	struct statement *statement = binding->statement;

	if (statement_is_described(statement)) {
		binding->stale = statement->description.columns != description.columns &&
		                 statement->description.columns != 0;
		return statement->description.columns == description.columns;
	}
	binding->statement =
		statement_table_share(&link->shared->statements, statement, description);
	statement_release(statement);
	return true;
}

/*
 * Whether running PREPARE again has inferred other parameter types. If so, a Parse must give the
 * first ones from now on.
 */
static bool has_inferred_other_types(struct binding *binding, struct description description)
{
	const struct statement *statement = binding->statement;

	if (!statement->from_sql || binding->needs_types || !statement_is_described(statement))
		return false;
	binding->needs_types = !span_equals(statement->description.types, description.types);
	return binding->needs_types;
}

void prepared_described(struct link *link, struct owed *entry, struct description description)
{
	struct cache *cache = &link->mirror.cache;
	struct binding *binding = entry->binding;

	if (entry->effect == EFFECT_DESCRIBE_SLOT) {
		if (adopt_description(link, binding, description))
			cache_settle(cache, entry->slot, binding->statement,
			             link->options->cached_statements);
		else
			cache_evict(cache, entry->slot);
	} else if (entry->effect == EFFECT_DESCRIBE_UNNAMED) {
		free((char *)binding->described_types.data);
		binding->described_types =
			(struct span){ xmemdup(description.types.data, description.types.len),
			               description.types.len };
	} else if (entry->effect == EFFECT_DESCRIBE_NAME) {
		bool same = !has_inferred_other_types(binding, description) &&
		            (adopt_description(link, binding, description) || !binding->stale);

		if (same)
			prepared_note_alias(link, binding);
		else
			cache_put_alias(cache, span_of(binding->name), (struct slot_key){ 0 });
	}
}

void prepared_dropped(struct link *link, struct owed *entry)
{
	if (entry->effect == EFFECT_DESCRIBE_SLOT)
		cache_evict(&link->mirror.cache, entry->slot);
	else if (entry->effect == EFFECT_CLOSE_SLOT)
		cache_add_unwanted(&link->mirror.cache, entry->number);
	else if (entry->effect == EFFECT_DESCRIBE_NAME && link->session)
		entry->binding->unprepared_in = link_request(link)->serial;
}

struct statement *prepared_target(const struct link *link, const struct sql_statement *facts)
{
	if (!(facts->flags & SQL_RUNS_PREPARED) || !*facts->name)
		return NULL;

	const struct binding *binding = names_find(&link->session->names, span_of(facts->name));
	return binding ? binding->statement : NULL;
}

#include "session/notice.h"

#include <stdio.h>
#include <strings.h>

#include "base/log.h"
#include "session/send.h"

enum {
	MAX_ASKED_NAMES = 512,
	MAX_GUESSED_NAMES = 64,
	MAX_ASKED_ROUTINES = 64,
	MAX_NAME_LEN = 255
};

void asks_clear(struct asks *asks)
{
	settings_release(asks->names);
	settings_release(asks->routines);
	*asks = (struct asks){ 0 };
}

static void ask_everything(struct link *link)
{
	link->asks.everything = true;
	link->mirror.dirty = true;
}

static void ask_setting(struct link *link, const char *name)
{
	struct asks *asks = &link->asks;

	if (setting_never_follows(name))
		return;
	if (settings_count(asks->names) >= MAX_ASKED_NAMES) {
		link->pins |= PIN_BIT(PIN_UNREADABLE);
	} else if (setting_is_identity(name)) {
		settings_put(&asks->names, "role", "named");
		settings_put(&asks->names, "session_authorization", "named");
		asks->defaults = true;
	} else {
		settings_put(&asks->names, name, "named");
	}
}

void notice_reported(struct link *link, const char *name)
{
	char *folded = setting_fold_name(span_of(name));

	ask_setting(link, strcmp(folded, "is_superuser") == 0 ? "role" : folded);
	/* It may be the server's own default that has changed. */
	link->asks.defaults = true;
	free(folded);
}

/* The text of an argument of set_config(), if it is a constant or a bound parameter. */
static bool resolve(const struct noticing *noticing, struct sql_argument argument,
                    struct span *text)
{
	if (argument.text) {
		*text = span_of(argument.text);
		return true;
	}
	return request_parameter(noticing->arguments, argument.parameter, text) && text->data;
}

/* As text, or as a binary boolean. */
static bool is_true(struct span text)
{
	return span_is(text, "true") || span_is(text, "t") || span_is(text, "TRUE") ||
	       span_is(text, "1") || span_is(text, "\1");
}

/* These change how constants in a statement are read, and the server does not plan again. */
static bool shapes_constants(const char *name)
{
	static const char *const names[] = {
		"array_nulls",
		"backslash_quote",
		"client_encoding",
		"datestyle",
		"intervalstyle",
		"lc_monetary",
		"timezone",
		"timezone_abbreviations",
		"transform_null_equals",
		"xmloption",
		"standard_conforming_strings",
	};

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		if (strcmp(name, names[i]) == 0)
			return true;
	}
	return false;
}

static void notice_retry_level(const struct noticing *noticing, const struct sql_mention *mention)
{
	struct notes *notes = &noticing->link->notes;
	struct span value;

	/* A value that cannot be seen counts as the strictest. */
	if (!resolve(noticing, mention->value, &value) || value.len >= sizeof(notes->retry_level))
		value = span_of("off");
	snprintf(notes->retry_level, sizeof(notes->retry_level), "%.*s", (int)value.len,
	         value.data);
}

static void notice_setting(const struct noticing *noticing, const struct sql_mention *mention)
{
	struct link *link = noticing->link;
	struct span text, local;
	bool is_local = resolve(noticing, mention->local, &local) && is_true(local);

	if (!resolve(noticing, mention->name, &text) || text.len > MAX_NAME_LEN ||
	    memchr(text.data, 0, text.len)) {
		if (!is_local)
			ask_everything(link);
		return;
	}

	char *name = setting_fold_name(text);
	if (shapes_constants(name))
		link->private_context = session_new_id();
	if (strcmp(name, "pgencore.retry") == 0)
		notice_retry_level(noticing, mention);
	if (!is_local) {
		ask_setting(link, name);
		link->asks.defaults |= mention->resets;
	}
	link->notes.resets |= mention->resets;
	free(name);
}

static bool is_denied(const struct link *link, const char *name)
{
	const char *list = link->options->denied_functions;

	while (*(list += strspn(list, ", "))) {
		size_t len = strcspn(list, ", ");
		const char *dot = memrchr(list, '.', len);
		const char *start = dot ? dot + 1 : list;

		list += len;
		len = (size_t)(list - start);
		if (strlen(name) == len && strncasecmp(name, start, len) == 0)
			return true;
	}
	return false;
}

static void notice_routine(struct link *link, const char *name)
{
	unsigned traits = routines_traits(&link->commons->routines, name);

	link->mirror.dirty = true;
	if (traits & ROUTINE_OUTLIVES_ROLLBACK)
		link->notes.outlives_rollback = true;
	if (traits & ROUTINE_HOLDS)
		link->notes.flags |= SQL_HOLDS;
	if (traits & (ROUTINE_UNREAD | ROUTINE_SHAPES_CONSTANTS))
		link->private_context = session_new_id();
	if (traits & ROUTINE_LOADS)
		link->pins |= PIN_BIT(PIN_LOADED);
	if (!(traits & (ROUTINE_UNREAD | ROUTINE_UNPROVEN | ROUTINE_STATEFUL)))
		return;
	ask_everything(link);
	if (settings_count(link->asks.routines) < MAX_ASKED_ROUTINES)
		settings_put(&link->asks.routines, name, "");
}

void notice_mention(void *context, const struct sql_mention *mention)
{
	const struct noticing *noticing = context;

	if (mention->kind == SQL_MENTION_SETTING) {
		notice_setting(noticing, mention);
		return;
	}
	if (!mention->name.text) {
		ask_everything(noticing->link);
		return;
	}
	if (is_denied(noticing->link, mention->name.text))
		noticing->link->notes.outlives_rollback = true;
	if (mention->kind == SQL_MENTION_ROUTINE)
		notice_routine(noticing->link, mention->name.text);
}

static void add_guess(struct asks *asks, struct span text)
{
	char *name = setting_fold_name(text);

	if (settings_count(asks->names) < MAX_GUESSED_NAMES && !settings_get(asks->names, name))
		settings_put(&asks->names, name, "");
	free(name);
}

static void guess_from_text(void *context, const struct sql_mention *mention)
{
	struct span name = span_of(mention->name.text ? mention->name.text : "\x80");

	/* The text is in the client's encoding, and a probe's constants are in the server's. */
	for (size_t i = 0; i < name.len; i++) {
		if ((unsigned char)name.data[i] > '~')
			return;
	}
	add_guess(context, name);
}

void notice_guess_arguments(struct link *link, struct span arguments)
{
	struct span value;

	for (unsigned number = 1; number <= 16 && request_parameter(arguments, number, &value);
	     number++) {
		if (!value.data || value.len > MAX_NAME_LEN || !memchr(value.data, '.', value.len))
			continue;

		char *text = xmemdup(value.data, value.len);
		if (strspn(text,
		           "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_.0123456789") ==
		    value.len)
			add_guess(&link->asks, value);
		free(text);
	}
}

static void notice_pins(struct link *link, uint32_t flags)
{
	static const uint32_t touches[COUNTED_PINS] = {
		[PIN_ADVISORY_LOCK] = SQL_ADVISORY,
		[PIN_TEMPORARY_OBJECT] = SQL_TEMP,
		[PIN_HELD_CURSOR] = SQL_CURSORS,
		[PIN_LISTEN] = SQL_LISTENS,
	};

	for (int pin = 0; pin < COUNTED_PINS; pin++) {
		/* Any CREATE may land in the temporary schema, through search_path. */
		bool may_make = (flags & SQL_WANTS_PIN) || pin == PIN_TEMPORARY_OBJECT;
		bool may_end = (link->pins & PIN_BIT(pin)) || link->mirror.inherited_objects[pin];

		if ((flags & touches[pin]) && (may_make || may_end))
			link->asks.pins |= PIN_BIT(pin);
	}
	if (flags & SQL_LOADS)
		link->pins |= PIN_BIT(PIN_LOADED);
}

void notice_facts(struct link *link, const struct sql_statement *facts, struct span sql,
                  struct sql_dialect dialect)
{
	struct notes *notes = &link->notes;
	uint32_t flags = facts->flags;

	if ((flags & SQL_READS_CURRVAL) && !(notes->flags & SQL_NEXTVAL))
		notes->early_currval = true;
	/* That currval() may have been of another sequence than the ones drawn before it. */
	if (notes->had_sequence_values && (notes->flags & SQL_READS_CURRVAL) &&
	    (flags & SQL_MAY_NEXTVAL))
		notes->early_currval = true;
	notes->flags |= flags;
	if (facts->kind == SQL_PREPARE || (flags & SQL_OUTLIVES_ROLLBACK))
		notes->outlives_rollback = true;
	if (facts->kind == SQL_RESET_ALL) {
		link->asks.all_settings = true;
		link->private_context = session_new_id();
	}
	if (flags == 0)
		return;

	/* A set_config() may never be evaluated, and then must not count as having set anything. */
	if ((flags & SQL_SETS) && facts->kind != SQL_SET)
		link->asks.doubted = true;

	notice_pins(link, flags);
	if (flags & SQL_DEFINES_ROUTINE)
		routines_forget(&link->commons->routines);
	if (flags & (SQL_OPAQUE | SQL_UNSURE)) {
		ask_everything(link);
		link->private_context = session_new_id();
	}
	if (link->asks.everything &&
	    (flags & (SQL_OPAQUE | SQL_UNSURE | SQL_CALLS_UNKNOWN | SQL_SETS)))
		sql_guess_settings(&(struct sql_scanner){
			.text = span_after(span_head(sql, facts->end), facts->start),
			.dialect = dialect,
			.on_mention = guess_from_text,
			.context = &link->asks,
		});
}

void notice_prepared(struct link *link, const struct statement *statement, struct span arguments)
{
	link->examined += statement->sql.len;
	if (notice_wants_mentions(link, statement->facts.flags)) {
		struct noticing noticing = { link, arguments };
		struct sql_scanner scanner = { statement->sql, statement->dialect, notice_mention,
			                       &noticing, statement->facts.start };
		struct sql_statement facts;

		sql_next_statement(&scanner, &facts);
		if (link->asks.everything)
			notice_guess_arguments(link, arguments);
	}
	notice_facts(link, &statement->facts, statement->sql, statement->dialect);
}

void notice_run(struct link *link, const struct sql_statement *facts)
{
	struct notes *notes = &link->notes;

	notes->ran_past_end |= notes->ended;
	switch (facts->kind) {
	case SQL_BEGIN:
		notes->in_block = true;
		break;
	case SQL_COMMIT:
	case SQL_ROLLBACK:
	case SQL_PREPARE_TRANSACTION:
		notes->ended = true;
		notes->in_block = facts->flags & SQL_CHAINS;
		break;
	case SQL_DATA:
	case SQL_EXECUTE:
		notes->ran_data = true;
		break;
	default:
		notes->may_self_commit |= !notes->in_block;
		notes->stray_set_transaction |=
			facts->kind == SQL_SET_TRANSACTION && !notes->in_block;
		break;
	}
}

bool notice_count_pinned(struct link *link, bool pinned)
{
	atomic_uint *count = &link->commons->pinned;

	if (link->counts_as_pinned == pinned)
		return true;
	if (!pinned) {
		atomic_fetch_sub(count, 1);
	} else {
		unsigned seen = atomic_load(count);

		do {
			if (seen >= link->options->max_pinned)
				return false;
		} while (!atomic_compare_exchange_weak(count, &seen, seen + 1));
	}
	link->counts_as_pinned = pinned;
	return true;
}

bool notice_admits_pin(struct link *link, uint32_t flags)
{
	if (!(flags & SQL_WANTS_PIN) || link->options->keeps_backend ||
	    notice_count_pinned(link, true))
		return true;

	char *message = xasprintf("too many pinned backends: max_pinned_backends is %u",
	                          link->options->max_pinned);
	log_limited(LEVEL_WARNING, "refused a statement of application \"%s\": %s",
	            session_application_name(link->session), message);
	send_refusal_of(
		link,
		&(struct error_fields){
			.sqlstate = SQLSTATE_CONFIGURED_LIMIT,
			.message = message,
			.detail =
				"A session advisory lock, a temporary object, a held cursor or LISTEN "
				"keeps a backend from the rest of the pool.",
			.hint = "Raise max_pinned_backends and pool_size, or use the transaction-level form.",
		});
	free(message);
	return false;
}

#include "state/inspect.h"

#include <stdio.h>

#include "sql/unquote.h"
#include "state/hazards.h"
#include "state/pins.h"

enum {
	MAX_ASKED_NAMES = 512,
	MAX_GUESSED_NAMES = 64,
	MAX_GUESSED_PARAMETERS = 16,
	MAX_GUESSED_BYTES = 4096,
	MAX_REREAD_BYTES = 1024 * 1024,
	MAX_NAME_LEN = SQL_VALUE_SIZE - 1
};

/* Whether `names` can take one more. If not, pins the backend, since a setting would go unread. */
static bool admit_name(struct link *link, const struct settings *names)
{
	if (settings_count(names) < MAX_ASKED_NAMES)
		return true;
	link_pin(link, PIN_BIT(PIN_UNREADABLE));
	return false;
}

static void plan_setting(struct link *link, const char *name, const char *why)
{
	if (admit_name(link, link->next_probe.names))
		probe_plan_setting(&link->next_probe, name, why);
}

void inspect_setting(struct link *link, const char *name, const char *why)
{
	const char *before = settings_get(link->next_probe.names, name);

	if (setting_never_follows(name) || !*name || (before && *before && !*why))
		return;
	if (setting_is_identity(name)) {
		if (strcmp(why, ASKED_SET) == 0)
			probe_plan_note_set_identity(&link->next_probe);
		plan_setting(link, "role", ASKED_MAYBE);
		plan_setting(link, "session_authorization", ASKED_MAYBE);
	} else {
		plan_setting(link, name, why);
	}
}

static bool is_ascii(const char *text)
{
	while (*text && (unsigned char)*text < 0x80)
		text++;
	return !*text;
}

void inspect_client_setting(struct link *link, const char *name, const char *why)
{
	const char *encoding =
		link->session ? settings_get(link->session->view, "client_encoding") : NULL;

	if (is_ascii(name)) {
		inspect_setting(link, name, why);
		return;
	}
	mirror_note_unseen_change(&link->mirror);
	if (encoding && *why && admit_name(link, link->next_probe.encoded_names))
		probe_plan_encoded_setting(&link->next_probe, name, encoding);
}

void inspect_reported(struct link *link, const char *name)
{
	char *folded = setting_fold_name(span_of(name));
	const char *real = strcmp(folded, "is_superuser") == 0 ? "role" : folded;

	/* It may be the server's own default that has changed. */
	if (!settings_get(link->next_probe.names, real))
		inspect_setting(link, real, ASKED_MAYBE);
	free(folded);
}

/*
 * Finds the text of an argument, less its prefix. Returns false unless the argument is a constant
 * or a bound parameter.
 */
static bool resolve(const struct inspection *inspection, struct sql_argument argument,
                    struct span *text)
{
	if (argument.text) {
		*text = span_of(argument.text);
		return true;
	}
	return bound_parameter(inspection->arguments, argument.parameter, text) && text->data;
}

char *inspect_setting_name(const struct inspection *inspection, const char *prefix,
                           struct sql_argument argument)
{
	struct span text;

	if (!resolve(inspection, argument, &text) || text.len > MAX_NAME_LEN ||
	    memchr(text.data, 0, text.len))
		return NULL;

	char *name = xasprintf("%s%s%.*s", prefix, argument.prefix ? argument.prefix : "",
	                       (int)text.len, text.data);
	unquote_fold(name, inspection->dialect.encoding);
	return name;
}

/* Whether a value means true, as text or as a binary boolean. */
static bool is_true(struct span text)
{
	char *folded = setting_fold_name(span_head(text, sizeof("true")));
	bool is = strcmp(folded, "true") == 0 || strcmp(folded, "t") == 0 ||
	          strcmp(folded, "on") == 0 || strcmp(folded, "1") == 0 || span_is(text, "\1");

	free(folded);
	return is;
}

/*
 * Records a new value of pgencore.retry or statement_timeout, which the pooler itself must obey
 * before the transaction has ended.
 */
static void inspect_value(const struct inspection *inspection, const char *name,
                          const struct sql_mention *mention)
{
	struct transaction_facts *ran = link_facts(inspection->link);
	char text[sizeof(ran->retry_level)];
	struct span value;
	bool is_known = resolve(inspection, mention->value, &value) && !mention->value.prefix &&
	                value.len < sizeof(text);

	snprintf(text, sizeof(text), "%.*s", is_known ? (int)value.len : 0,
	         is_known ? value.data : "");
	/* A level that cannot be seen counts as the strictest. */
	if (strcmp(name, "pgencore.retry") == 0)
		snprintf(ran->retry_level, sizeof(text), "%s", is_known ? text : "off");
	if (strcmp(name, "statement_timeout") == 0 && is_known)
		ran->statement_timeout =
			session_parse_timeout(text) ? session_parse_timeout(text) : -1;
}

/* Whether the statement's only rows are FROM (VALUES ...) of constants and parameters. */
static bool selects_from_values(const struct inspection *inspection)
{
	struct lexer lexer;

	lexer_start(&lexer, span_head(inspection->sql, inspection->facts->end), inspection->dialect,
	            inspection->facts->start);
	while (lexer.token.id != TOKEN_END && !lexer_take(&lexer, KW_FROM))
		lexer_next(&lexer);
	if (!lexer_take(&lexer, '(') || !lexer_take(&lexer, KW_VALUES))
		return false;
	for (size_t depth = 1, values = 0; depth > 0; lexer_next(&lexer)) {
		unsigned id = lexer.token.id;

		if (id != '(' && id != ')' && id != ',' && !token_is_value(id))
			return false;
		/* Past these limits, a name would not be guessed. */
		values += token_is_value(id);
		if (values >
		    (id == TOKEN_PARAMETER ? MAX_GUESSED_PARAMETERS : MAX_GUESSED_NAMES / 2))
			return false;
		depth += id == '(';
		depth -= id == ')';
	}
	/* Only an alias and its columns may follow. */
	while (token_is_name(lexer.token.id))
		lexer_next(&lexer);
	while (lexer_take(&lexer, '(') || lexer_take(&lexer, ','))
		lexer_next(&lexer);
	return lexer_take(&lexer, ')') && lexer.token.id == TOKEN_END;
}

static void inspect_unnamed(const struct inspection *inspection, const struct sql_mention *mention)
{
	struct link *link = inspection->link;

	inspect_flags(link, SQL_OPAQUE);
	if (mention->resets) {
		if (!mention->name.variable && !mention->name.parameter)
			probe_plan_note_reset_all(&link->next_probe);
		return;
	}
	if (link_facts(link)->sets_unnamed || (inspection->facts->marks & SQL_STORES))
		return;

	/* The probe lists a name that comes from pg_settings, and guesses one from VALUES. */
	bool is_column = mention->name.variable && !mention->name.prefix;
	request_count_examined(link_request(link),
	                       inspection->facts->end - inspection->facts->start);
	if (!is_column ||
	    !((inspection->facts->marks & SQL_LISTS_SETTINGS) ||
	      (link_request(link)->examined < MAX_REREAD_BYTES && selects_from_values(inspection))))
		facts_note_unnamed_setting(link_facts(link));
}

/*
 * Plans must not pass between roles. A restore discards other sessions' plans when it can foresee
 * the change of role. Once it has failed to, it does so for every transaction of the pool.
 */
static void inspect_role_change(struct link *link)
{
	mirror_note_private_plans(&link->mirror);
	if (!link->mirror.has_others_plans)
		return;
	link->shared->sets_role_late = true;
	link_keep_plans_private(link);
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	const struct inspection *inspection = context;
	struct link *link = inspection->link;
	struct span local;

	if (mention->kind != SQL_MENTION_SETTING)
		return;

	bool is_local = resolve(inspection, mention->local, &local) && is_true(local);
	char *name = inspect_setting_name(inspection, "", mention->name);

	if (name && setting_is_identity(name))
		inspect_role_change(link);
	else if (!name || sql_setting_shapes_plans(name))
		hazards_note_private_plans(link, false);
	if (name)
		inspect_value(inspection, name, mention);
	if (name && !is_local)
		inspect_client_setting(link, name, mention->resets ? ASKED_RESET : ASKED_SET);
	else if (!is_local)
		inspect_unnamed(inspection, mention);
	link_facts(link)->resets |= name && mention->resets;
	free(name);
}

static void guess(struct link *link, const char *name)
{
	if (settings_count(link->next_probe.names) < MAX_GUESSED_NAMES)
		inspect_client_setting(link, name, ASKED_GUESS);
}

static void on_guess(void *link, const struct sql_mention *mention)
{
	guess(link, mention->name.text);
}

/* Guesses from a call's parameters, since a routine may be given a setting's name, or SQL. */
static void guess_from_arguments(struct link *link, struct span arguments)
{
	struct span value;

	for (unsigned number = 1;
	     number <= MAX_GUESSED_PARAMETERS && bound_parameter(arguments, number, &value);
	     number++) {
		if (value.data)
			sql_guess_settings_in_string(&(struct sql_scanner){
				.text = span_head(value, MAX_GUESSED_BYTES),
				.on_mention = on_guess,
				.context = link,
			});
	}
}

void inspect_guesses(const struct inspection *inspection)
{
	const struct sql_statement *facts = inspection->facts;

	sql_guess_settings(&(struct sql_scanner){
		.text = span_after(span_head(inspection->sql, facts->end), facts->start),
		.dialect = inspection->dialect,
		.on_mention = on_guess,
		.context = inspection->link,
	});
	guess_from_arguments(inspection->link, inspection->arguments);
}

void inspect_flags(struct link *link, uint32_t flags)
{
	facts_note_flags(link_facts(link), flags);
	pins_suspect(link, flags);
	if (flags & (SQL_OPAQUE | SQL_UNSURE)) {
		probe_plan_everything(&link->next_probe);
		mirror_note_unseen_change(&link->mirror);
		link_keep_plans_private(link);
	}
	if (flags & (SQL_COMPUTED | SQL_UNSURE))
		hazards_note_anything(link);
}

static void inspect_facts(struct link *link, const struct sql_statement *facts)
{
	uint32_t flags = facts->flags;

	facts_note_statement(link_facts(link), facts);
	if (facts->kind == SQL_RESET_ALL) {
		probe_plan_note_reset_all(&link->next_probe);
		link_keep_plans_private(link);
	}
	if (flags == 0)
		return;

	/* A set_config() may never be evaluated, and then must not count as having set anything. */
	if ((flags & SQL_SETS) && facts->kind != SQL_SET)
		probe_plan_note_doubtful_set(&link->next_probe);
	if (!(facts->marks & SQL_STORES))
		link_pin(link, pins_made_by(flags));
	inspect_flags(link, flags);
}

void inspect_statement(const struct inspection *inspection, uint32_t hazards)
{
	const struct sql_statement *facts = inspection->facts;

	if (facts->flags & SQL_SETS) {
		struct sql_scanner scanner = { .text = inspection->sql,
			                       .dialect = inspection->dialect,
			                       .on_mention = on_mention,
			                       .context = (void *)inspection,
			                       .at = facts->start };
		struct sql_statement again;

		sql_next_statement(&scanner, &again);
	}
	inspect_facts(inspection->link, facts);
	if (inspection->link->next_probe.everything &&
	    (facts->flags & (SQL_OPAQUE | SQL_UNSURE | SQL_SETS)))
		inspect_guesses(inspection);
	hazards_note_statement(inspection, hazards);
}

void inspect_prepared(struct link *link, struct statement *statement, struct span arguments)
{
	request_count_examined(link_request(link), statement->sql.len);
	inspect_statement(&(struct inspection){ link, &statement->facts, statement->sql,
	                                        statement->dialect, arguments },
	                  hazards_flags_of_prepared(link, statement));
}

void inspect_unreadable(struct link *link, struct span arguments)
{
	inspect_flags(link, SQL_UNSURE);
	guess_from_arguments(link, arguments);
}

void inspect_run(struct link *link, const struct sql_statement *facts)
{
	struct transaction_facts *ran = link_facts(link);

	facts_note_run(ran, facts);
	if (link->hazards.defines && (ran->ended || !ran->in_block))
		hazards_note_commit(link);
}

#include "settings/after_reset.h"

#include "base/comma_list.h"
#include "link/send.h"
#include "prepared/prepared.h"
#include "settings/restore.h"

/* A longer statement is not read again for each EXECUTE of it. */
enum {
	MAX_RESET_LEN = 1024
};

struct emitter {
	const struct settings *startup;
	follow_up_fn *emit;
	void *context;
	bool has_no_snapshot; /* the block may still set its isolation level, or lock a table first
	                       */
};

/*
 * Writes a SET of search_path, which takes no snapshot as set_config() does, but may respell the
 * list. Returns false, with `sql` empty, for another setting or a list that is not plain.
 */
static bool write_search_path(struct buf *sql, struct setting setting, bool local)
{
	struct comma_list list = comma_list_fields(setting.value);
	const char *separator = local ? "SET LOCAL search_path = " : "SET search_path = ";

	if (strcmp(setting.name, "search_path") != 0)
		return false;
	for (struct span item; comma_list_next(&list, &item); separator = ", ") {
		bool is_quoted =
			item.len > 2 && item.data[0] == '"' && item.data[item.len - 1] == '"';
		struct span name = is_quoted ? span_after(span_head(item, item.len - 1), 1) : item;

		if (name.len == 0 || memchr(name.data, '"', name.len)) {
			buf_clear(sql);
			return false;
		}

		char *text = is_quoted ? xmemdup(name.data, name.len) : setting_fold_name(name);
		buf_append_text(sql, separator);
		quote_constant(sql, text);
		free(text);
	}
	return true;
}

static void emit_setting(const struct emitter *emitter, const char *name, bool local)
{
	struct setting setting = { name, settings_get(emitter->startup, name) };
	struct buf sql = { 0 };

	if (!setting.value)
		return;
	if (!emitter->has_no_snapshot || !write_search_path(&sql, setting, local))
		restore_write_set(&sql, setting, local);
	emitter->emit(emitter->context, buf_span(&sql));
	buf_release(&sql);
}

static void on_mention(void *context, const struct sql_mention *mention)
{
	if (mention->kind != SQL_MENTION_SETTING || !mention->resets || !mention->name.text ||
	    !mention->local.text)
		return;

	bool local = setting_values_equal(mention->local.text, "true");
	emit_setting(context, mention->name.text, local);
	if (strcmp(mention->name.text, "session_authorization") == 0)
		emit_setting(context, "role", local);
}

void reset_follow_up(const struct link *link, const struct sql_statement *facts, struct span sql,
                     follow_up_fn *emit, void *context)
{
	struct emitter emitter = { link->session->startup, emit, context,
		                   link_facts(link)->in_block && !link_facts(link)->ran_data };

	const struct statement *target =
		facts->kind == SQL_EXECUTE ? prepared_target(link, facts) : NULL;

	if (target && target->sql.len <= MAX_RESET_LEN) {
		facts = &target->facts;
		sql = target->sql;
	}
	if (!reset_may_need_follow_up(link, facts))
		return;
	if (facts->kind != SQL_RESET_ALL) {
		struct sql_scanner scanner = { sql, link->session->dialect, on_mention, &emitter,
			                       .at = facts->start };
		struct sql_statement again;

		sql_next_statement(&scanner, &again);
	} else {
		for (struct setting setting = { 0 }; settings_next(emitter.startup, &setting);) {
			if (!setting_is_identity(setting.name))
				emit_setting(&emitter, setting.name, false);
		}
	}
}

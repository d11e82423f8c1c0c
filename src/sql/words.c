#include "sql/words.h"

#include <pthread.h>

#include "sql/facts.h"

static const char *const keyword_names[] = {
#define X(name) #name,
	KEYWORDS(X)
#undef X
};

static const struct {
	uint16_t roles;
	const char *names;
} role_groups[] = {
	/* Reserved keywords, and those that may name a column but not a function. */
	{ WORD_SYNTAX,
	  "all and any array as asymmetric between bit both case cast char character check "
	  "coalesce current_time current_timestamp dec decimal default distinct do else except "
	  "exists float for from greatest group grouping having in intersect interval lateral "
	  "leading least limit localtime localtimestamp nchar not nullif numeric offset on only "
	  "operator or placing returning row select some symmetric then time timestamp to "
	  "trailing treat trim union unique using values varchar variadic when where with "
	  "xmlattributes xmlconcat xmlelement xmlforest xmlnamespaces xmlparse xmlpi xmlroot "
	  "xmlserialize xmltable" },
	{ WORD_LEADS,
	  "all and asymmetric between both by case default distinct else for from having ilike in "
	  "join lateral leading like limit offset on or placing returning select similar "
	  "symmetric then to trailing using variadic when where" },
	{ WORD_MAY_LEAD,
	  "call content document escape first groups next passing path range ref return rows "
	  "value version zone" },
	{ WORD_LEADS_IN_BLOCK,
	  "absolute array assert backward elseif elsif execute fetch forward if move perform "
	  "relative reverse while" },
	{ WORD_SIGNALS, "pg_cancel_backend pg_terminate_backend" },
	{ WORD_CATALOG, "pg_catalog" },
	{ WORD_SETTINGS_VIEW, "pg_settings" },
	{ WORD_PREPARED_VIEW, "pg_prepared_statements pg_prepared_statement" },
	{ WORD_LOSSLESS_TYPE, "text varchar bool boolean int int4 integer" },
	{ WORD_NEVER_UNARY, "set_config setval lastval" },
};

static const struct {
	uint32_t flags;
	const char *names;
} call_groups[] = {
	{ SQL_SETS, "set_config" },
	{ SQL_OPAQUE | SQL_COMPUTED,
	  "query_to_xml query_to_xmlschema query_to_xml_and_xmlschema cursor_to_xml ts_stat "
	  "ts_rewrite table_to_xml table_to_xml_and_xmlschema schema_to_xml "
	  "schema_to_xml_and_xmlschema database_to_xml database_to_xml_and_xmlschema" },
	{ SQL_MOVES_CURSOR, "cursor_to_xml" },
	{ SQL_ADVISORY | SQL_OUTLIVES_ROLLBACK | SQL_WANTS_PIN,
	  "pg_advisory_lock pg_advisory_lock_shared pg_try_advisory_lock "
	  "pg_try_advisory_lock_shared" },
	{ SQL_ADVISORY | SQL_OUTLIVES_ROLLBACK,
	  "pg_advisory_unlock pg_advisory_unlock_shared pg_advisory_unlock_all" },
	{ SQL_HOLDS, "pg_advisory_xact_lock pg_advisory_xact_lock_shared pg_try_advisory_xact_lock "
	             "pg_try_advisory_xact_lock_shared pg_export_snapshot" },
	{ SQL_LOADS | SQL_WANTS_PIN | SQL_OUTLIVES_ROLLBACK,
	  "setseed dblink_connect dblink_connect_u pg_replication_origin_session_setup" },
	{ SQL_STARTS_BACKUP | SQL_WANTS_PIN | SQL_OUTLIVES_ROLLBACK,
	  "pg_start_backup pg_backup_start" },
	{ SQL_ENDS_BACKUP | SQL_OUTLIVES_ROLLBACK, "pg_stop_backup pg_backup_stop" },
	{ SQL_SLOTS | SQL_OUTLIVES_ROLLBACK,
	  "pg_create_physical_replication_slot pg_create_logical_replication_slot "
	  "pg_copy_physical_replication_slot pg_copy_logical_replication_slot "
	  "pg_drop_replication_slot" },
	{ SQL_MAY_NEXTVAL | SQL_NEXTVAL, "nextval" },
	{ SQL_MAY_NEXTVAL | SQL_OUTLIVES_ROLLBACK, "setval" },
	{ SQL_READS_CURRVAL, "currval lastval" },
	{ SQL_OUTLIVES_ROLLBACK,
	  "dblink dblink_exec dblink_open dblink_fetch dblink_close dblink_send_query "
	  "dblink_get_result dblink_get_notify dblink_cancel_query dblink_disconnect lo_export "
	  "pg_cancel_backend pg_terminate_backend pg_reload_conf pg_rotate_logfile "
	  "pg_log_backend_memory_contexts pg_promote pg_switch_wal pg_create_restore_point "
	  "pg_wal_replay_pause pg_wal_replay_resume pg_log_standby_snapshot "
	  "pg_replication_slot_advance "
	  "pg_sync_replication_slots pg_logical_slot_get_changes "
	  "pg_logical_slot_get_binary_changes pg_logical_emit_message "
	  "pg_replication_origin_advance pg_replication_origin_session_reset pg_stat_reset "
	  "pg_stat_reset_shared pg_stat_reset_single_table_counters "
	  "pg_stat_reset_single_function_counters pg_stat_reset_slru "
	  "pg_stat_reset_replication_slot pg_stat_reset_subscription_stats "
	  "pg_stat_reset_backend_stats pg_stat_statements_reset pg_file_write pg_file_rename "
	  "pg_file_unlink" },
};

enum {
	SLOT_BITS = 11,
	SLOTS = 1 << SLOT_BITS,
	MAX_WORDS = SLOTS / 2,
};

const struct word word_unknown;

static struct word words[MAX_WORDS]; /* entry 0 stands for an empty slot */
static uint16_t slots[SLOTS];
static uint16_t word_count;

static uint64_t hash_of(struct span text)
{
	uint64_t hash = 0;
	for (size_t i = 0; i < text.len; i++)
		hash = word_hash_step(hash, text.data[i]);
	return hash;
}

/* Among the bytes of identifiers, only the two cases of a letter differ in that bit alone. */
static bool is_spelt_as(const struct word *word, struct span text)
{
	if (word->len != text.len)
		return false;
	for (size_t i = 0; i < text.len; i++)
		if ((word->name[i] ^ text.data[i]) & ~0x20)
			return false;
	return true;
}

static inline uint16_t *slot_for(struct span text, uint64_t hash)
{
	size_t slot = (hash * 0x9e3779b97f4a7c15u) >> (64 - SLOT_BITS);
	while (slots[slot] && !is_spelt_as(&words[slots[slot]], text))
		slot = (slot + 1) % SLOTS;
	return &slots[slot];
}

static struct word *add_word(struct span name)
{
	uint16_t *slot = slot_for(name, hash_of(name));
	if (!*slot) {
		*slot = ++word_count;
		words[*slot] = (struct word){ .name = name.data, .len = name.len };
	}
	return &words[*slot];
}

static void add_words(const char *names, uint16_t roles, uint32_t call_flags)
{
	while (*names) {
		size_t len = strcspn(names, " ");
		struct word *word = add_word((struct span){ names, len });
		word->roles |= roles;
		word->call_flags |= call_flags;
		names += len + (names[len] == ' ');
	}
}

static void build_table(void)
{
	for (size_t i = 0; i < COUNT_OF(keyword_names); i++)
		add_word(span_of(keyword_names[i]))->keyword = KEYWORD_BASE + 1 + i;
	for (size_t i = 0; i < COUNT_OF(role_groups); i++)
		add_words(role_groups[i].names, role_groups[i].roles, 0);
	for (size_t i = 0; i < COUNT_OF(call_groups); i++)
		add_words(call_groups[i].names, 0, call_groups[i].flags);
}

void words_prepare(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	pthread_once(&once, build_table);
}

const struct word *word_find(struct span text, uint64_t hash)
{
	return &words[*slot_for(text, hash)];
}

const struct word *word_find_exact(struct span name)
{
	for (size_t i = 0; i < name.len; i++) {
		char c = name.data[i];
		if (!(c >= 'a' && c <= 'z') && !(c >= '0' && c <= '9') && c != '_')
			return &word_unknown;
	}
	return word_find(name, hash_of(name));
}

uint32_t sql_call_flags(struct span name)
{
	words_prepare();
	return word_find_exact(name)->call_flags;
}

void sql_write_flagged_calls(struct buf *out)
{
	for (size_t i = 0; i < COUNT_OF(call_groups); i++)
		buf_printf(out, "%s%s", i ? " " : "", call_groups[i].names);
}

/*
 * The SQL that reads a database's catalogs for its hazard map. The queries read plain rows, lock no
 * user's table, and expect search_path to be pg_catalog. Internal to hazard/.
 *
 * Each catalog is a part, and its rows fall into buckets by their OID. The fingerprint has a sum
 * for each bucket, so that after a change only the buckets that differ are read again.
 */
#pragma once

#include "base/buf.h"
#include "base/comma_list.h"

enum part {
	PART_BUILTINS, /* those with flags or denied; one bucket, and not in the fingerprint */
	PART_ROUTINES,
	PART_TABLES,
	PART_FOREIGN_TABLES,
	PART_TRIGGERS,
	PART_RULES,
	PART_POLICIES,
	PART_DEFAULTS,
	PART_CONSTRAINTS,
	PART_INHERITANCE,
	PART_INDEXES,
	PART_SEQUENCES,
	PART_AGGREGATES,
	PART_OPERATORS,
	PART_CASTS,
	PART_DOMAINS,
	PART_EVENT_TRIGGERS,
	PARTS
};

enum {
	BUCKETS = 64
};

/* Functions, views and keywords whose value is a session's own. */
#define STATE_READERS                                                                              \
	"current_setting current_user current_role session_user user current_schema "              \
	"current_schemas pg_has_role pg_settings show"

struct query_options {
	unsigned server_version; /* the major one */
	const char *denied;      /* retry_deny_functions */
	bool lacks_routines;
};

/* The query's rows are (part int4, bucket int4, rows int8, sum int8). */
void queries_write_fingerprint(struct buf *sql, const struct query_options *options);
/* `buckets` has a bit for each bucket to read. A row is the part as int4, then a `struct row`. */
void queries_write_part(struct buf *sql, enum part part, uint64_t buckets,
                        const struct query_options *options);

/* Takes the next name, without its schema, off a list with commas or spaces in it. */
bool queries_next_function(struct comma_list *list, struct span *name);

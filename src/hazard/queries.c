#include "hazard/queries.h"

#include <ctype.h>

#include "hazard/records.h"

/*
 * A row that is neither a routine nor a table says, as its `kind`, when its `tree` runs:
 *   r, w, i  when its owner is read, written or inserted into
 *   v        its owner is a view of, or the parent of, the tables in the tree
 *   c        when its owner, a routine, is called
 *   A, D, L  in any statement, in DDL, at login
 * Links that the server does not store as trees are written as if it did.
 */
struct part_query {
	const char *catalog, *id, *filter;
	const char *version; /* a number that changes with the row; by default from xmin */
	const char *owner, *kind, *name, *source, *parameters, *tree;
};

/* clang-format off */
static const struct part_query parts[PARTS] = {
	[PART_ROUTINES] = {
		"pg_proc", "oid",
		.kind = "concat(provolatile,"
			"       CASE WHEN pronargs - pronargdefaults <= 1"
			"             AND (proargtypes[0] >= 16384"
			"                  OR proargtypes[0] IN (2249, 2283))"
			"            THEN 'r' ELSE '-' END,"
			"       (SELECT lanname FROM pg_language l WHERE l.oid = prolang))",
		.name = "proname",
		.source = "coalesce(probin, prosrc)",
		.parameters = "CASE WHEN concat(proargmodes) !~ '[ot].*[ibv]'"
			      "     THEN coalesce(array_to_string(proargnames, chr(10)), '') END",
		.tree = "concat(proargdefaults, %s,"
			"       CASE WHEN proconfig::text ~* 'pgencore[.]retry='"
			"            THEN ' " TREE_OUTSIDE_EFFECT "' END)",
	},
	[PART_TABLES] = {
		"pg_class", "oid", "relkind IN ('r', 'p', 'v', 'm', 'f')",
		.version = "hashname(relname)",
		/* Only postgres_fdw is known to roll its writes back. */
		.kind = "CASE WHEN relkind = 'f' THEN"
			"  (SELECT 'x' FROM pg_foreign_table"
			"     JOIN pg_foreign_server s ON s.oid = ftserver"
			"     JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw"
			"    WHERE ftrelid = pg_class.oid AND fdwname <> 'postgres_fdw') END",
		.name = "relname",
	},
	/* Those that cannot safely be read twice: all but postgres_fdw's, and plain files. */
	[PART_FOREIGN_TABLES] = {
		"pg_foreign_table", "ftrelid",
		"(SELECT CASE fdwname WHEN 'postgres_fdw' THEN false"
		"                     WHEN 'file_fdw' THEN ftoptions::text ~ 'program='"
		"                     ELSE true END"
		"   FROM pg_foreign_server s"
		"   JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw"
		"  WHERE s.oid = ftserver)",
		.owner = "ftrelid",
		.kind = "'r'",
		.tree = "'" TREE_OUTSIDE_EFFECT "'",
	},
	[PART_TRIGGERS] = {
		/* PostgreSQL 13 marks a partition's copy of its parent's trigger as internal. */
		"pg_trigger", "oid", "(NOT tgisinternal OR tgfoid >= 16384)",
		.owner = "tgrelid",
		.kind = "'w'",
		.tree = "concat(tgqual, ' :funcid ', tgfoid)",
	},
	[PART_RULES] = {
		"pg_rewrite", "oid",
		.owner = "ev_class",
		.kind = "CASE ev_type WHEN '1' THEN 'v' ELSE 'w' END",
		.tree = "concat(ev_qual, ' ', ev_action)",
	},
	[PART_POLICIES] = {
		"pg_policy", "oid",
		.owner = "polrelid",
		.kind = "CASE WHEN polcmd IN ('r', 'w', '*') THEN 'r' ELSE 'w' END",
		.tree = "concat(polqual, ' ', polwithcheck)",
	},
	[PART_DEFAULTS] = {
		"pg_attrdef", "oid",
		.owner = "adrelid",
		.kind = "'i'",
		.tree = "adbin",
	},
	[PART_CONSTRAINTS] = {
		"pg_constraint", "oid",
		"(contype = 'c'"
		" OR confupdtype IN ('c', 'n', 'd') OR confdeltype IN ('c', 'n', 'd'))",
		.owner = "CASE contype WHEN 'c' THEN conrelid ELSE confrelid END",
		.kind = "CASE conrelid WHEN 0 THEN 'A' ELSE 'w' END",
		.tree = "CASE WHEN contype = 'c' THEN conbin::text"
			"     WHEN 'd' IN (confupdtype, confdeltype)"
			"     THEN concat(':commandType 3 :relid ', conrelid)"
			"     ELSE concat(':commandType 2 :relid ', conrelid) END",
	},
	[PART_INHERITANCE] = {
		"pg_inherits", "inhrelid",
		.owner = "inhparent",
		.kind = "'v'",
		.tree = "concat(':relid ', inhrelid)",
	},
	[PART_INDEXES] = {
		"pg_index", "indexrelid", "(indexprs IS NOT NULL OR indpred IS NOT NULL)",
		.owner = "indrelid",
		.kind = "'w'",
		.tree = "concat(indexprs, ' ', indpred)",
	},
	[PART_SEQUENCES] = {
		"pg_sequence", "seqrelid",
		/* An identity column has no default; 1574 is nextval(). */
		.owner = "(SELECT refobjid FROM pg_depend"
			 "  WHERE classid = 'pg_class'::regclass AND objid = seqrelid"
			 "    AND deptype = 'i' LIMIT 1)",
		.kind = "'i'",
		.name = "CASE WHEN seqcache > 1 THEN 'cached' END",
		.tree = "':funcid 1574'",
	},
	[PART_AGGREGATES] = {
		"pg_aggregate", "aggfnoid::oid",
		.owner = "aggfnoid",
		.kind = "'c'",
		.tree = "concat_ws(' :opfuncid ', '', aggtransfn::oid, aggfinalfn::oid,"
			"          aggmtransfn::oid, aggminvtransfn::oid, aggmfinalfn::oid)",
	},
	[PART_OPERATORS] = {
		"pg_operator", "oid",
		.kind = "'A'",
		.tree = "concat(':funcid ', oprcode::oid)",
	},
	[PART_CASTS] = {
		"pg_cast", "oid",
		.kind = "'A'",
		.tree = "concat(':funcid ', castfunc)",
	},
	[PART_DOMAINS] = {
		"pg_type", "oid", "typdefaultbin IS NOT NULL",
		.kind = "'A'",
		.tree = "typdefaultbin",
	},
	[PART_EVENT_TRIGGERS] = {
		"pg_event_trigger", "oid", "evtenabled <> 'D'",
		.kind = "CASE evtevent WHEN 'login' THEN 'L' ELSE 'D' END",
		.tree = "concat(':funcid ', evtfoid)",
	},
};

static const char builtins_query[] =
	"SELECT 0, oid, 0::oid, 'v-internal', proname::text, '', '', ''"
	"  FROM %s"
	" WHERE oid < 16384 AND proname = ANY (string_to_array('";

/* The output of regproc needs no privilege. */
static const char builtins_without_pg_proc[] =
	"(SELECT n::oid, replace(replace(n::regproc::text, 'pg_catalog.', ''), '\"', '')"
	"   FROM generate_series(1, 9999) n) builtin (oid, proname)";
/* clang-format on */

static const char *or_else(const char *text, const char *otherwise)
{
	return text ? text : otherwise;
}

static void write_from(struct buf *sql, const struct part_query *part)
{
	buf_printf(sql, " FROM %s WHERE %s >= %d AND %s", part->catalog, part->id, FIRST_USER_OID,
	           or_else(part->filter, "true"));
}

void queries_write_fingerprint(struct buf *sql, const struct query_options *options)
{
	const char *separator = "";

	buf_printf(sql, "SELECT part, (id %% %d)::int4, count(*), sum(id # version)::int8 FROM (",
	           BUCKETS);
	for (int i = options->lacks_routines ? PART_TABLES : PART_ROUTINES; i < PARTS; i++) {
		buf_printf(sql, "%sSELECT %d, %s::int8, %s::int8 << 6", separator, i, parts[i].id,
		           or_else(parts[i].version, "hashtext(xmin::text)"));
		write_from(sql, &parts[i]);
		separator = " UNION ALL ";
	}
	buf_append_text(sql, ") object (part, id, version) GROUP BY 1, 2");
}

bool queries_next_function(struct comma_list *list, struct span *name)
{
	while (comma_list_next(list, name)) {
		const char *dot = memrchr(name->data, '.', name->len);

		*name = span_after(*name, dot ? (size_t)(dot + 1 - name->data) : 0);
		if (name->len > 0)
			return true;
	}
	return false;
}

static void write_builtins(struct buf *sql, const struct query_options *options)
{
	struct span name;

	buf_printf(sql, builtins_query,
	           options->lacks_routines ? builtins_without_pg_proc : "pg_proc");
	sql_write_flagged_calls(sql);
	buf_append_text(sql, " " STATE_READERS);
	for (struct comma_list rest = comma_list_words(options->denied);
	     queries_next_function(&rest, &name);) {
		buf_append_byte(sql, ' ');
		for (size_t i = 0; i < name.len; i++) {
			unsigned char byte = name.data[i];

			buf_append_byte(sql,
			                byte < 0x80 && isalnum(byte) ? (char)tolower(byte) : '_');
		}
	}
	buf_append_text(sql, "', ' '))");
}

void queries_write_part(struct buf *sql, enum part number, uint64_t buckets,
                        const struct query_options *options)
{
	const struct part_query *part = &parts[number];

	if (number == PART_BUILTINS) {
		write_builtins(sql, options);
		return;
	}
	buf_printf(
		sql, "SELECT %d, %s, (%s)::oid, (%s)::text, (%s)::text, (%s)::text, (%s)::text, (",
		number, part->id, or_else(part->owner, "0"), part->kind, or_else(part->name, "''"),
		or_else(part->source, "''"), or_else(part->parameters, "''"));
	buf_printf(sql, or_else(part->tree, "''"),
	           options->server_version >= 14 ? "prosqlbody" : "''");
	buf_append_text(sql, ")::text");
	write_from(sql, part);
	buf_printf(sql, " AND ('%lld'::int8 >> (%s::int8 %% %d)::int4) & 1 = 1", (long long)buckets,
	           part->id, BUCKETS);
}

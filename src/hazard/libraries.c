#include "hazard/libraries.h"

#include "hazard/map.h"

/* Libraries whose volatile functions are known to leave nothing behind, but for `exceptions`. */
static const char harmless_libraries[] =
	" _int autoinc bloom btree_gin btree_gist citext cube fuzzystrmatch hstore insert_username"
	" intagg isn lo ltree moddatetime pg_buffercache pg_stat_statements pg_uuidv7 pgcrypto"
	" pgstattuple plpgsql postgis-3 postgis_raster-3 postgres_fdw tcn tsm_system_rows"
	" tsm_system_time unaccent uuid-ossp vector ";

/* These hold whatever volatility a function declares. The first match counts. */
static const struct {
	const char *library;
	const char *name; /* NULL for any */
	uint32_t flags;
} exceptions[] = {
	/* Before PostgreSQL 18, the mode is kept in memory that no scrub resets. */
	{ "isn", "isn_weak", SQL_LOADS | SQL_WANTS_PIN | SQL_OUTLIVES_ROLLBACK },
	{ "pgxml", "xpath_table", HAZARD_UNKNOWN_FLAGS },
	{ "tablefunc", "normal_rand", 0 },
	/* crosstab() and connectby() run SQL given as text. Users declare crosstabs by any name. */
	{ "tablefunc", NULL, HAZARD_UNKNOWN_FLAGS },
};

static bool is_harmless(struct span library)
{
	char *word = xasprintf(" %.*s ", (int)span_head(library, SQL_NAME_SIZE).len, library.data);
	bool is_listed = strstr(harmless_libraries, word);

	free(word);
	return is_listed;
}

uint32_t library_flags(struct span path, struct span name, bool is_volatile)
{
	const char *slash = memrchr(path.data, '/', path.len);
	struct span library = slash ? span_after(path, (size_t)(slash + 1 - path.data)) : path;

	for (size_t i = 0; i < COUNT_OF(exceptions); i++) {
		if (span_is(library, exceptions[i].library) &&
		    (!exceptions[i].name || span_is(name, exceptions[i].name)))
			return exceptions[i].flags;
	}
	if (!is_volatile || is_harmless(library))
		return 0;
	if (span_is(library, "http") || span_is(library, "dblink"))
		return SQL_OUTLIVES_ROLLBACK;
	return SQL_OPAQUE;
}

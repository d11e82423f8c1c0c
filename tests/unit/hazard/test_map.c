/* From routines' sources and stored expressions to the map's entries. */
#include "../unit.h"
#include "hazard/records.h"

static struct buf records;
static uint32_t next_oid = FIRST_USER_OID;

static uint32_t define_as(const char *kind, const char *name, const char *parameters,
                          const char *source)
{
	routine_judge(&(struct row){ .id = ++next_oid,
	                             .kind = span_of(kind),
	                             .name = span_of(name),
	                             .source = span_of(source),
	                             .parameters = span_of(parameters),
	                             .tree = span_of("") },
	              &records);
	return next_oid;
}

static uint32_t define(const char *name, const char *parameters, const char *body)
{
	char *source = xasprintf("BEGIN %s; END", body);
	uint32_t oid = define_as("v-plpgsql", name, parameters, source);

	free(source);
	return oid;
}

static uint32_t add_table(const char *name)
{
	records_add(&records, (struct record){ .type = RECORD_TABLE,
	                                       .node = ++next_oid,
	                                       .other = sql_name_hash(span_of(name), 0) });
	return next_oid;
}

static struct hazard_map *build(const char *denied)
{
	struct span chunk = buf_span(&records);
	struct hazard_map *map = closure_build(&chunk, 1, denied, false);

	buf_release(&records);
	return map;
}

static struct hazard find(const struct hazard_map *map, enum sql_mention_kind kind,
                          const char *name)
{
	const struct hazard_entry *entry = hazard_map_find(
		map,
		&(struct sql_mention){ .kind = kind, .hash = sql_name_hash(span_of(name), 0) });

	return entry ? entry->hazard : (struct hazard){ 0 };
}

static bool sets(const struct hazard_map *map, struct hazard hazard, const char *name)
{
	for (unsigned i = 0; i < map->setting_count; i++) {
		if (strcmp(map->settings[i], name) == 0)
			return hazard_has_setting(&hazard, i);
	}
	return false;
}

static void ordinary_routines_leave_the_map_empty(void **state)
{
	static const char *const bodies[] = {
		"RAISE NOTICE '%', 'could not load ' || a",
		"load := 1; lock = 2; SELECT CASE WHEN a THEN listen ELSE lock END INTO b",
		"UPDATE t SET role = 1; INSERT INTO log VALUES (DEFAULT) /* pg_advisory_lock(1) */",
		"OPEN c FOR SELECT 1; FETCH c INTO a; CLOSE c",
		"PERFORM set_config('app.tenant', a, true); SET LOCAL work_mem = '1MB'",
		"EXECUTE format('SELECT count(*) FROM %I WHERE a = %L', a, b) INTO b",
		"EXECUTE 'DELETE FROM ' || quote_ident(a) || ' WHERE n = $1' USING b",
		"EXECUTE ('SELECT 1'); EXECUTE (format('TABLE %I', a) || (' LIMIT 1')) INTO b",
		"EXECUTE format('SELECT ($1).%I', a) INTO b USING NEW",
		"MERGE INTO t USING u ON true WHEN MATCHED THEN DO NOTHING",
		"SELECT execute, t.setval, 1 AS execute FROM t WHERE execute OR (execute AND a)",
		"UPDATE t SET execute = CASE WHEN a THEN execute ELSE execute END",
		"SELECT 1 INTO temp",
		"REVOKE ALL ON FUNCTION setseed(float8) FROM r",
		"RAISE NOTICE 'example.com'",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(bodies); i++) {
		define("f", "a\nb", bodies[i]);

		struct hazard_map *map = build("");
		if (map->entry_count)
			fail_msg("flags %#x: %s", map->entries[0].hazard.flags, bodies[i]);
		hazard_map_release(map);
	}
}

static void sources_give_their_hazards(void **state)
{
	static const struct {
		const char *body;
		uint32_t flags, traits;
	} samples[] = {
		{ "PERFORM pg_try_advisory_lock(1)", SQL_ADVISORY | SQL_OUTLIVES_ROLLBACK, 0 },
		{ "IF a THEN LOCK t; END IF", SQL_HOLDS, 0 },
		{ "EXECUTE 'LISTEN ' || quote_ident(a)", SQL_LISTENS, 0 },
		{ "EXECUTE a", SQL_COMPUTED, 0 },
		{ "EXECUTE 'SELECT ' || a", SQL_COMPUTED, 0 },
		{ "EXECUTE format('SELECT %I(1)', a)", SQL_COMPUTED, 0 },
		{ "EXECUTE 'DO ''BEGIN PERFORM setseed(0); END'' '", SQL_LOADS, 0 },
		{ "EXECUTE format('SET %I = 1', lower(a))", 0, HAZARD_SETS_UNNAMED },
		{ "a := lower(a); PERFORM set_config(a, '1', false)", 0, HAZARD_SETS_UNNAMED },
		{ "SELECT 1, 2 INTO b, a; PERFORM set_config(a, '1', false)", 0,
		  HAZARD_SETS_UNNAMED },
		{ "RETURN QUERY EXECUTE a", SQL_COMPUTED, 0 },
		{ "OPEN c FOR EXECUTE a", SQL_COMPUTED, 0 },
		{ "FOR r IN EXECUTE a LOOP END LOOP", SQL_COMPUTED, 0 },
		{ "EXECUTE procedure", SQL_COMPUTED, 0 },
		{ "EXECUTE ('SELECT ' || a)", SQL_COMPUTED, 0 },
		{ "EXECUTE ('{a,b}'::text[])[a]", SQL_COMPUTED, 0 },
		{ "IF a THEN DO 'BEGIN END'; END IF", SQL_OPAQUE, 0 },
		{ "GRANT r TO s; PERFORM setseed(0)", SQL_LOADS, 0 },
		{ "PERFORM set_config('pgencore.retry', a, true)", SQL_OUTLIVES_ROLLBACK, 0 },
		{ "EXECUTE 'SELECT set_config($1, $2, false)' USING b, a", 0, HAZARD_SETS_UNNAMED },
		{ "f.a := b; PERFORM set_config(a, '1', false)", 0, HAZARD_SETS_UNNAMED },
		{ "CALL rename(a); PERFORM set_config(a, '1', false)", 0, HAZARD_SETS_UNNAMED },
		{ "GET DIAGNOSTICS a = PG_CONTEXT; PERFORM set_config(a, '1', false)", 0,
		  HAZARD_SETS_UNNAMED },
		{ "SET LOCAL TIME ZONE 'UTC'", 0, HAZARD_SHAPES_PLANS },
		{ "PERFORM dblink_connect(a); PERFORM dblink_disconnect()", 0,
		  HAZARD_SPENDS_BACKEND },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(samples); i++) {
		define("f", "a\nb", samples[i].body);

		struct hazard_map *map = build("");
		struct hazard found = find(map, SQL_MENTION_CALL, "f");
		if ((samples[i].flags & ~found.flags) || (samples[i].traits & ~found.traits))
			fail_msg("flags %#x, traits %#x: %s", found.flags, found.traits,
			         samples[i].body);
		hazard_map_release(map);
	}
}

static void a_hazard_spreads_through_calls_cycles_and_triggers(void **state)
{
	(void)state;
	define("send_wire", "", "NULL");
	define("ping", "", "PERFORM pong()");
	define("pong", "", "PERFORM ping(), Send_Wire()");
	define("pay", "", "UPDATE accounts SET n = 1");
	define("look", "", "PERFORM FROM accounts");

	char *trigger = xasprintf(":funcid %u", define("on_change", "", "PERFORM ping()"));
	expression_judge(span_of(trigger), node_key(NODE_TABLE_WRITE, add_table("accounts")), false,
	                 &records);
	free(trigger);

	struct hazard_map *map = build("other, bank.send_wire");
	assert_int_equal(find(map, SQL_MENTION_CALL, "pay").flags, SQL_OUTLIVES_ROLLBACK);
	assert_int_equal(find(map, SQL_MENTION_INSERT, "accounts").flags, SQL_OUTLIVES_ROLLBACK);
	assert_int_equal(find(map, SQL_MENTION_READ, "accounts").flags, 0);
	assert_int_equal(find(map, SQL_MENTION_CALL, "look").flags, 0);
	hazard_map_release(map);
}

static void a_settings_name_is_followed_through_parameters(void **state)
{
	(void)state;
	define("set_any", "v\nk", "PERFORM set_config(k, v, false)");
	define("set_app", "key", "PERFORM set_any('1', 'app.' || key)");
	define("log_in", "", "PERFORM set_app('Tenant')");
	define("roam", "", "PERFORM set_app(current_user)");

	struct hazard_map *map = build("");
	struct hazard log_in = find(map, SQL_MENTION_CALL, "log_in");
	assert_true(sets(map, log_in, "app.tenant"));
	assert_false(log_in.traits & HAZARD_SETS_UNNAMED);
	assert_true(find(map, SQL_MENTION_CALL, "roam").traits & HAZARD_SETS_UNNAMED);
	hazard_map_release(map);
}

static void only_a_constant_that_nothing_hides_names_a_setting(void **state)
{
	(void)state;
	define_as("v-plpgsql", "plain", "",
	          "DECLARE k CONSTANT text := 'App.Tenant';"
	          "BEGIN PERFORM set_config(k, '1', false); END");
	define_as("v-plpgsql", "hidden", "",
	          "DECLARE k CONSTANT text := 'app.tenant';"
	          "BEGIN DECLARE k text := f(); BEGIN PERFORM set_config(k, '1', false); END; END");
	define_as("v-plpgsql", "by_column", "k",
	          "#variable_conflict use_column\n"
	          "BEGIN PERFORM set_config(k, '1', false) FROM t; END");

	struct hazard_map *map = build("");
	assert_true(sets(map, find(map, SQL_MENTION_CALL, "plain"), "app.tenant"));
	assert_false(find(map, SQL_MENTION_CALL, "plain").traits & HAZARD_SETS_UNNAMED);
	assert_true(find(map, SQL_MENTION_CALL, "hidden").traits & HAZARD_SETS_UNNAMED);
	assert_true(find(map, SQL_MENTION_CALL, "by_column").traits & HAZARD_SETS_UNNAMED);
	hazard_map_release(map);
}

static void names_are_guessed_from_every_source(void **state)
{
	(void)state;
	define("run", "sql", "EXECUTE sql");
	define("log_in", "", "PERFORM run('SET app.tenant = 1')");
	define("make_sql", "", "RETURN 'SET app.user = 1'");

	struct hazard_map *map = build("");
	assert_true(sets(map, find(map, SQL_MENTION_CALL, "log_in"), "app.tenant"));
	assert_false(sets(map, find(map, SQL_MENTION_CALL, "make_sql"), "app.user"));
	assert_true(sets(map, map->guessed, "app.user"));
	hazard_map_release(map);
}

static void a_dblink_connection_pins_unless_every_path_closes_it(void **state)
{
	static const struct {
		const char *before, *after; /* the call of dblink_disconnect('c') */
		bool pins;
	} samples[] = {
		{ "", "", false },
		{ "IF a THEN RAISE EXCEPTION 'no'; ELSE RETURN NEXT 1; END IF;", "", false },
		{ "BEGIN NULL; EXCEPTION WHEN OTHERS THEN NULL; END;", "", false },
		{ "EXCEPTION WHEN OTHERS THEN", "", true },
		{ "IF a THEN", "; END IF", true },
		{ "IF a THEN RETURN; END IF;", "", true },
		{ "PERFORM dblink_connect('d', a);", "", true },
		{ "", " WHERE a", true },
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(samples); i++) {
		char *body = xasprintf(
			"PERFORM dblink_connect('c', a); %s PERFORM dblink_disconnect('c')%s",
			samples[i].before, samples[i].after);
		define("f", "a", body);

		struct hazard_map *map = build("");
		if (!!(find(map, SQL_MENTION_CALL, "f").flags & SQL_LOADS) != samples[i].pins)
			fail_msg("%s", body);
		hazard_map_release(map);
		free(body);
	}
}

static void only_an_immutable_routine_folds_what_it_reads(void **state)
{
	(void)state;
	define_as("s-sql", "stable", "", "SELECT current_setting('app.tenant')");
	define_as("i-sql", "lying", "", "SELECT stable()");
	define_as("i-sql", "honest", "", "SELECT 1");

	struct hazard_map *map = build("");
	assert_true(find(map, SQL_MENTION_CALL, "lying").traits & HAZARD_FOLDS_STATE);
	assert_int_equal(map->entry_count, 1);
	hazard_map_release(map);
}

static void a_stored_set_config_gives_its_name(void **state)
{
	static const char view[] =
		"({QUERY :commandType 1 :targetList ({FUNCEXPR :funcid 2078 :funcresulttype 25 :args ("
		"{CONST :consttype 25 :constvalue 7 [ 28 0 0 0 65 46 98 ]} "
		"{VAR :varno 1 :name a\\}} "
		"{CONST :consttype 16 :constvalue 1 [ 0 0 0 0 0 0 0 0 ]}) :location 7})})";

	(void)state;
	expression_judge(span_of(view), node_key(NODE_TABLE_READ, add_table("v")), true, &records);

	struct hazard_map *map = build("");
	assert_true(sets(map, find(map, SQL_MENTION_READ, "v"), "a.b"));
	hazard_map_release(map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(ordinary_routines_leave_the_map_empty),
		cmocka_unit_test(sources_give_their_hazards),
		cmocka_unit_test(a_hazard_spreads_through_calls_cycles_and_triggers),
		cmocka_unit_test(a_settings_name_is_followed_through_parameters),
		cmocka_unit_test(only_a_constant_that_nothing_hides_names_a_setting),
		cmocka_unit_test(names_are_guessed_from_every_source),
		cmocka_unit_test(a_dblink_connection_pins_unless_every_path_closes_it),
		cmocka_unit_test(only_an_immutable_routine_folds_what_it_reads),
		cmocka_unit_test(a_stored_set_config_gives_its_name),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

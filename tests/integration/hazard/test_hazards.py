"""State that a statement sets out of sight follows its client or pins, and reaches nobody else."""

import pytest

from harness.messages import (COPY_DONE, PROTOCOLS, SYNC, bind, call, copy_data, execute, extended,
                              function_call, parse, query)
from harness.routines import (COMMON_ROUTES, INSERT, ROUTES, SETS_TENANT, TAKES_LOCK, TENANT,
                              TRY_LOCK, assert_tenant_is_hers_alone, at_any_workers, define, each,
                              function, is_pinned, one_backend, outsider, pinned_backends, routes,
                              swap)
from harness.routines import private_server  # noqa: F401
from harness.scenes import wait_for_lock
from harness.state import POSSESSIONS
from harness.versions import server_version
from toolkit.process import wait_until

SET_CONTEXT = (function("set_ctx(k text, v text)", "PERFORM set_config(k, v, false)")
               + function("set_app(k text, v text)", "PERFORM set_config('app.' || k, v, false)")
               + function("login(v text)", "PERFORM set_ctx('app.tenant', v)")
               + """CREATE FUNCTION by_number(text, text) RETURNS text LANGUAGE sql
                    AS 'SELECT set_config($1, $2, false)';""")


@each("route", ROUTES)
def test_setting_stays_with_its_client(server, db, route):
    route.build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    alice.run(route.statement)
    assert_tenant_is_hers_alone(alice, bob)


@each("route", COMMON_ROUTES | routes("standard body", "computed SQL", "deferred trigger", "rule",
                                      "check constraint", "cascading delete", "operator"))
def test_advisory_lock_has_one_holder(server, db, route):
    route.build(db, TAKES_LOCK)
    alice, bob = server.connect(), server.connect()
    alice.exchange(extended(route.statement)).checked()
    with swap(alice, bob):
        assert bob.value(TRY_LOCK) == "f"
        assert alice.value("SELECT pg_advisory_unlock(1)") == "t"


@at_any_workers()
@each("route", COMMON_ROUTES)
def test_setting_with_a_plain_name_does_not_pin(server, db, route):
    route.build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    alice.exchange(extended(route.statement)).checked()
    assert not is_pinned(alice)
    assert_tenant_is_hers_alone(alice, bob)


@each("requests", {
    "in a block": [query("BEGIN"), query(INSERT), query("COMMIT")],
    "among other statements": [query(f"SELECT 1; {INSERT}; SELECT 2")],
    "named statement": [parse(INSERT, "s") + SYNC, query("SELECT 1"), call("s") + SYNC],
    "PREPARE": [query(f"PREPARE s AS {INSERT}"), query("EXECUTE s")],
    "COPY": [query("COPY e (id) FROM STDIN") + copy_data("2\n") + COPY_DONE],
    "cursor": [query("BEGIN"), query("DECLARE c CURSOR FOR SELECT act()"), query("FETCH c"),
               query("COMMIT")],
})
def test_any_kind_of_request_can_set_state(server, db, requests):
    ROUTES["trigger"].build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    for request in requests:
        alice.exchange(request).checked()
    assert_tenant_is_hers_alone(alice, bob)


def test_fast_path_call_can_set_state(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    alice.exchange(function_call(int(db.value("SELECT 'act'::regproc::oid")))).checked()
    assert_tenant_is_hers_alone(alice, bob)


@each("body, look", {
    "SET": ("SET work_mem = '7MB'", "SHOW work_mem"),
    "reported setting": ("SET TimeZone = 'Asia/Tokyo'", "SHOW TimeZone"),
    "custom SET": ("SET app.tenant = 7", TENANT),
    "dynamic SET": ("EXECUTE format('SET app.tenant = %L', 7)", TENANT),
    "pg_settings": ("UPDATE pg_settings SET setting = '7MB' WHERE name = 'work_mem'",
                    "SHOW work_mem"),
    "role": ("SET ROLE r", "SELECT current_user"),
    "temporary table": ("CREATE TEMP TABLE mine ()", POSSESSIONS),
    "channel": ("LISTEN news", POSSESSIONS),
    "held cursor": ("EXECUTE 'DECLARE c CURSOR WITH HOLD FOR SELECT 1'", POSSESSIONS),
    "shared lock": ("PERFORM pg_try_advisory_lock_shared(1, 2)", POSSESSIONS),
})
def test_trigger_can_set_any_kind_of_state(server, db, body, look):
    ROUTES["trigger"].build(db, body)
    alice, bob = server.connect(), server.connect()
    untouched = bob.run(look).rows
    alice.run(INSERT)
    with swap(alice, bob):
        assert bob.run(look).rows == untouched
        assert alice.run(look).rows != untouched


@one_backend
def test_tenant_set_by_a_trigger_shows_nobody_else_its_rows(server, db):
    ROUTES["trigger"].build(db, SETS_TENANT)
    define(db, f"""CREATE TABLE secrets AS SELECT '7' AS tenant;
                   ALTER TABLE secrets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
                   CREATE POLICY own ON secrets USING (tenant = ({TENANT}))""")
    alice, bob = server.connect(), server.connect()
    alice.run(INSERT)
    assert bob.run("TABLE secrets").rows == []
    assert alice.run("TABLE secrets").rows == [("7",)]


@one_backend
@each("route", routes("trigger", "view"))
def test_state_does_not_outlive_a_client_that_leaves_at_once(server, db, route):
    route.build(db, f"{SETS_TENANT}; {TAKES_LOCK}")
    alice, bob = server.connect(), server.connect()
    alice.run(route.statement)
    alice.close()
    assert (bob.value(TENANT), bob.run(POSSESSIONS).rows) == (None, [])


def test_rollback_takes_back_a_setting_but_not_a_lock(server, db):
    ROUTES["trigger"].build(db, f"{SETS_TENANT}; {TAKES_LOCK}")
    alice, bob = server.connect(), server.connect()
    assert alice.attempt("INSERT INTO e VALUES (1)").codes == ["23505"]
    with swap(alice, bob):
        assert (alice.value(TENANT), bob.value(TRY_LOCK)) == (None, "f")


def test_pin_made_by_a_trigger_ends(server, db):
    ROUTES["trigger"].build(db, TAKES_LOCK)
    alice = server.connect()
    alice.run(INSERT)
    assert alice.value("SELECT pg_advisory_unlock(1)") == "t"
    assert not is_pinned(alice)


def test_routine_is_not_trusted_for_having_been_quiet(server, db):
    define(db, function("maybe(n int)", f"IF n = 9 THEN {SETS_TENANT}; END IF"))
    alice, bob = server.connect(), server.connect()
    for n in range(10):
        alice.exchange(extended("SELECT maybe($1)", [n])).checked()
    assert_tenant_is_hers_alone(alice, bob)


@each("request_", {
    "nested": query("SELECT login('7')"),
    "nested, bound": extended("SELECT login($1)", ["7"]),
    "literal": query("SELECT set_ctx('app.tenant', '7')"),
    "bound": extended("SELECT set_ctx($1, $2)", ["app.tenant", "7"]),
    "binary": (parse("SELECT set_ctx($1, $2)") + bind("", ["app.tenant", "7"], binary=True)
               + execute() + SYNC),
    "numbered parameter": query("SELECT by_number('app.tenant', '7')"),
    "prefix": query("SELECT set_app('tenant', '7')"),
    "prefix, bound": extended("SELECT set_app($1, $2)", ["tenant", "7"]),
})
def test_setting_named_by_an_argument_follows_without_a_pin(server, db, request_):
    define(db, SET_CONTEXT)
    alice, bob = server.connect(), server.connect()
    alice.exchange(request_).checked()
    assert not is_pinned(alice)
    assert_tenant_is_hers_alone(alice, bob)


@one_backend
def test_setting_made_by_a_nested_call_outlasts_a_pause(server, db):
    define(db, SET_CONTEXT)
    alice, bob = server.connect(), server.connect()
    alice.exchange(extended("SELECT login($1)", ["7"])).checked()
    assert alice.is_silent(0.5)
    assert (bob.value(TENANT), alice.value(TENANT)) == (None, "7")


@pytest.mark.parametrize("sql", [
    "SELECT set_config(reverse('tnanet.ppa'), '7', false)",
    "SELECT set_config(name, '7', false) FROM names",
    "SELECT set_ctx(name, '7') FROM names",
    "SELECT set_app(reverse('tnanet'), '7')",
    "SELECT load_context()",
    "DO $$ BEGIN EXECUTE format('SET %s = 7', (TABLE names)); END $$",
])
def test_setting_whose_name_is_computed_is_kept(server, db, sql):
    define(db, "CREATE TABLE names AS SELECT 'app.tenant' AS name;"
           + function("set_ctx(k text, v text)", "PERFORM set_config(k, v, false)")
           + function("set_app(k text, v text)", "PERFORM set_config('app.' || k, v, false)")
           + function("load_context()", "PERFORM set_config(name, '7', false) FROM names"))
    alice, bob = server.connect(), server.connect()
    alice.run(sql)
    assert_tenant_is_hers_alone(alice, bob)


@pytest.mark.parametrize("signature, sql", [
    ("uuidv7()", "SELECT public.uuidv7()"),
    ("uuidv7(a int)", "SELECT uuidv7(1)"),
    ("lower(a int)", "SELECT lower(1)"),
    ("now()", "SELECT public.now()"),
    ('"Odd ""Name"()', 'SELECT "Odd ""Name"()'),
    ("n" * 63 + "()", "SELECT " + "n" * 70 + "()"),
], ids=["newer built-in", "its overload", "overload", "shadow", "quoted", "truncated"])
def test_routine_is_known_whatever_its_name(server, db, signature, sql):
    define(db, function(signature, SETS_TENANT))
    alice, bob = server.connect(), server.connect()
    alice.run(sql)
    assert_tenant_is_hers_alone(alice, bob)


def test_harmless_namesake_does_not_hide_a_hazard(server, db):
    define(db, "CREATE SCHEMA a; CREATE SCHEMA b; CREATE SCHEMA c;" + function("a.f()", "NULL")
           + function("b.f()", SETS_TENANT) + function("c.f()", "NULL"))
    alice, bob = server.connect(search_path="b"), server.connect(search_path="a")
    bob.run("SELECT f()")
    alice.run("SELECT f()")
    assert_tenant_is_hers_alone(alice, bob)


@pytest.mark.parametrize("body", [
    "PERFORM 'could not load ' || a",
    "RAISE DEBUG 'listen to %, then set seed', a",
    "PERFORM 'please create temp table ' || a",
    "/* LOAD 'x'; PERFORM setseed(0); */ NULL",
    "UPDATE t AS load SET n = 1",
    "EXECUTE format('SELECT count(*) FROM %I', a)",
    "PERFORM set_config('app.' || a, '7', true)",
])
def test_routine_that_leaves_nothing_pins_nobody(server, db, body):
    define(db, function("talk(a text)", body))
    for _ in range(3):
        client = server.connect()
        client.run("SELECT talk('t')")
        assert not is_pinned(client)


def assert_pinned_until(server, start, finish):
    alice, bob = server.connect(user="boss"), server.connect(user="boss")
    with alice.off_the_record():
        alice.run(start)
        with swap(alice, bob):
            assert alice.attempt(finish).codes == []
        wait_until(lambda: not pinned_backends(server), "the pin to end", 5)


@pytest.mark.parametrize("start", [
    "SELECT pg_create_physical_replication_slot('mine', false, true)",
    "SELECT pg_create_physical_replication_slot('mine', temporary => true)",
    "SELECT make_slot()"])
def test_temporary_replication_slot_pins_until_it_is_dropped(server, db, start):
    define(db, function("make_slot()",
                        "PERFORM pg_create_physical_replication_slot('mine', false, true)"))
    assert_pinned_until(server, start, "SELECT pg_drop_replication_slot('mine')")


def test_backup_pins_until_it_is_stopped(server, db):
    if server_version(db.cluster) < 15:
        calls = "pg_start_backup('mine', true, false)", "pg_stop_backup(false, false)"
    else:
        calls = "pg_backup_start('mine', true)", "pg_backup_stop(false)"
    assert_pinned_until(server, *(f"SELECT {name}" for name in calls))


@one_backend
@pytest.mark.parametrize("level", ["REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("opening", ["SET LOCAL work_mem = '7MB'", "SET app.tenant = 7"])
def test_snapshot_is_taken_by_the_clients_own_statement(server, db, level, opening):
    define(db, """CREATE TABLE e (id serial, n int);
                  CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT sum(n) FROM e'""")
    alice, bob = server.connect(), server.connect()
    bob.run("INSERT INTO e (n) VALUES (0)")
    alice.run(f"BEGIN ISOLATION LEVEL {level}")
    alice.run(opening)
    with outsider(db) as writer:
        writer.run("BEGIN; INSERT INTO e (n) VALUES (100)")
        alice.send(query("LOCK TABLE e; SELECT total()"))
        wait_for_lock(db)
        writer.run("COMMIT")
    assert alice.until().rows == [("100",)]


@one_backend
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_pooler_takes_no_lock_and_no_snapshot_in_a_block(server, db, protocol):
    ROUTES["trigger"].build(db, SETS_TENANT)
    alice, bob = server.connect(work_mem="7MB"), server.connect()
    bob.run(INSERT)
    for sql in ("BEGIN", "SET app.tenant = 8", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"):
        alice.exchange(protocol(sql)).checked()
    assert db.run("""SELECT relation::regclass FROM pg_locks JOIN pg_stat_activity USING (pid)
                     WHERE relation IS NOT NULL AND state = 'idle in transaction'""").rows == []


def test_trigger_that_a_routine_has_made_is_seen_at_once(server, db):
    define(db, "CREATE TABLE e (n int);" + function("fire()", SETS_TENANT, "trigger") + function(
        "track(name text)", """EXECUTE format(
            'CREATE TRIGGER fires AFTER INSERT ON %I EXECUTE FUNCTION fire()', name)"""))
    alice, bob, migrator = server.connect(), server.connect(), server.connect()
    alice.take_backend()
    migrator.run("SELECT track('e')")
    alice.run("INSERT INTO e VALUES (1)")
    alice.run("COMMIT")
    assert_tenant_is_hers_alone(alice, bob)

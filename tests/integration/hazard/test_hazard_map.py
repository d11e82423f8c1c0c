"""The hazard map keeps up with DDL, does without catalogs, copes with size, and costs little."""

import re
import time
from contextlib import contextmanager

import pytest

from harness.messages import PROTOCOLS, SYNC, call, extended, parse, query
from harness.routines import (INSERT, RENEWAL_TIME, ROUTES, SETS_TENANT, TAKES_LOCK, TENANT,
                              TRY_LOCK, UPDATE, assert_tenant_is_hers_alone, at_any_workers, define,
                              each, function, is_pinned, one_backend, outsider, policy, routes,
                              skip_before, swap, trigger, undoing, wait_for_renewal)
from harness.routines import private_server  # noqa: F401

QUIET = "CREATE FUNCTION grab() RETURNS bool LANGUAGE sql AS 'SELECT true'"
GRABBING = ("CREATE OR REPLACE FUNCTION grab() RETURNS bool LANGUAGE sql "
            "AS 'SELECT pg_try_advisory_lock(1)'")
CALLS = 200
# The pooler's look at the catalogs, about once a second, is far below this.
BACKGROUND = CALLS // 4


def warm_up(client, sql):
    for _ in range(5):
        client.run(sql)


@at_any_workers()
@pytest.mark.parametrize("migrator", ["app", "boss"])
def test_body_replaced_in_a_migrations_block(server, db, migrator):
    define(db, QUIET)
    alice, bob, migration = server.connect(), server.connect(), server.connect(user=migrator)
    warm_up(alice, "SELECT grab()")
    migration.run("BEGIN")
    migration.run(GRABBING)
    warm_up(alice, "SELECT grab()")
    migration.run("COMMIT")
    assert alice.value("SELECT grab()") == "t"
    with swap(alice, bob):
        assert bob.value("SELECT grab()") == "f"


@each("requests", {
    "one Query": [f"{GRABBING}; SELECT grab()"],
    "one block": ["BEGIN", GRABBING, "SELECT grab()", "COMMIT"],
    "rolled back": ["BEGIN", GRABBING, "SELECT grab()", "ROLLBACK"],
    "in a DO": [f"DO $$ BEGIN {GRABBING}; END $$", "SELECT grab()"],
    "in a function": ["SELECT migrate()", "SELECT grab()"],
    "temporary": [GRABBING.replace("grab", "pg_temp.mine"), "SELECT pg_temp.mine()",
                  "DROP FUNCTION pg_temp.mine"],
})
def test_client_calls_the_body_that_it_has_just_written(server, db, requests):
    define(db, f"{QUIET}; {function('migrate()', GRABBING)}")
    alice, bob = server.connect(), server.connect()
    warm_up(alice, "SELECT grab()")
    for sql in requests:
        alice.run(sql)
    with swap(alice, bob):
        assert bob.value(TRY_LOCK) == "f"


@each("ddl, sql", {
    "trigger": (trigger("AFTER UPDATE"), UPDATE),
    "view": ("CREATE OR REPLACE VIEW v AS SELECT act() AS n", "TABLE v"),
    "default": ("ALTER TABLE blank ALTER n SET DEFAULT act()", "INSERT INTO blank DEFAULT VALUES"),
    "policy": (policy("USING (act() = 1)"), "TABLE e"),
    "callee": (function("callee()", "PERFORM act()"), "SELECT caller()"),
    "renamed": ("DROP FUNCTION callee; ALTER FUNCTION act RENAME TO callee", "SELECT caller()"),
})
def test_ddl_through_the_pooler_is_seen_at_once(server, db, ddl, sql):
    ROUTES["call"].build(db, SETS_TENANT)
    define(db, "CREATE VIEW v AS SELECT 1 AS n;" + function("callee()", "NULL")
           + function("caller()", "PERFORM callee()"))
    alice, bob = server.connect(), server.connect()
    warm_up(alice, sql)
    bob.run(ddl)
    alice.run(sql)
    assert_tenant_is_hers_alone(alice, bob)


def test_statement_prepared_before_its_table_had_a_trigger(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    alice.exchange(parse(UPDATE, "s"), call("s"), SYNC).checked()
    bob.exchange(extended(trigger("AFTER UPDATE"))).checked()
    alice.exchange(call("s"), SYNC).checked()
    assert_tenant_is_hers_alone(alice, bob)


def test_ddl_made_elsewhere_is_seen_after_two_idle_seconds(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    warm_up(alice, UPDATE)
    define(db, trigger("AFTER UPDATE"))
    wait_for_renewal(server)
    alice.run(UPDATE)
    assert_tenant_is_hers_alone(alice, bob)


def test_body_replaced_elsewhere_is_seen_after_two_busy_seconds(start_pooler, db):
    define(db, QUIET)
    pooler = start_pooler(workers=4, admin_users="boss")
    alice, bob = pooler.connect(), pooler.connect()
    warm_up(alice, "SELECT grab()")
    define(db, GRABBING)
    deadline = time.monotonic() + RENEWAL_TIME
    while time.monotonic() < deadline:
        bob.run("SELECT pg_sleep(0.02)")
    assert alice.value("SELECT grab()") == "t"
    with swap(alice, bob):
        assert bob.value("SELECT grab()") == "f"


def test_ddl_made_elsewhere_is_seen_at_once_on_a_new_backend(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    holder = server.connect()
    warm_up(holder, UPDATE)
    holder.close()
    db.kill_backends()
    define(db, trigger("AFTER UPDATE"))
    alice, bob = server.connect(), server.connect()
    alice.run(UPDATE)
    assert_tenant_is_hers_alone(alice, bob)


def test_each_database_has_its_own_map(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    with outsider(db, database="second") as owner, undoing(owner, "DROP FUNCTION act"):
        owner.run(function("act()", "NULL"))
        warm_up(server.connect(database="second"), "SELECT act()")
        alice, bob = server.connect(), server.connect()
        alice.run("SELECT act()")
        assert_tenant_is_hers_alone(alice, bob)


@contextmanager
def revoked(db, catalog):
    with undoing(db, f"GRANT SELECT ON {catalog} TO PUBLIC"):
        db.run(f"REVOKE SELECT ON {catalog} FROM PUBLIC")
        yield


@one_backend
@pytest.mark.parametrize("catalog", ["pg_proc", "pg_trigger", "pg_depend", "pg_db_role_setting"])
def test_revoked_catalog_pins_nobody(server, db, catalog):
    define(db, QUIET)
    with revoked(db, catalog):
        for client in server.connect(), server.connect():
            warm_up(client, "SELECT grab()")
            assert not is_pinned(client)


@each("route", routes("call", "trigger"))
def test_revoked_catalog_lets_no_setting_cross(server, db, route):
    route.build(db, f"{SETS_TENANT}; SET work_mem = '7MB'")
    with revoked(db, "pg_proc"):
        alice, bob = server.connect(), server.connect()
        alice.run(route.statement)
        with swap(alice, bob):
            assert (bob.value(TENANT), bob.value("SHOW work_mem")) == (None, "4MB")
            assert alice.value("SHOW work_mem") == "7MB"


def test_revoked_catalog_lets_no_lock_cross(server, db):
    ROUTES["call"].build(db, TAKES_LOCK)
    with revoked(db, "pg_proc"):
        alice, bob = server.connect(), server.connect()
        alice.run("SELECT act()")
        with swap(alice, bob):
            assert bob.value(TRY_LOCK) == "f"
            assert alice.value("SELECT pg_advisory_unlock(1)") == "t"


def test_revoked_catalog_is_logged_once(start_pooler, db):
    define(db, QUIET)
    with revoked(db, "pg_proc"):
        pooler = start_pooler()
        for _ in range(4):
            warm_up(pooler.connect(), "SELECT grab(), pg_sleep(0.06)")
    assert len(re.findall(r"^.*(?:catalog|pg_proc|hazard).*$", pooler.log(), re.MULTILINE)) == 1


@one_backend
@each("setup", {
    "standard body": "CREATE FUNCTION reads() RETURNS bigint RETURN (SELECT count(*) FROM busy);",
    "view, default, check and policy": function("reads()", "PERFORM FROM v") + """
        CREATE VIEW v AS TABLE busy; CREATE POLICY p ON busy USING (n > 0);
        ALTER TABLE busy ALTER n SET DEFAULT random(), ADD CHECK (n > 0);""",
})
def test_table_locked_elsewhere_stalls_nobody(server, db, setup):
    skip_before(14 if "RETURN (" in setup else 13, db)
    define(db, "CREATE TABLE busy (n int);" + setup
           + function("mentions()", "IF false THEN PERFORM reads(); END IF"))
    with outsider(db) as locker:
        locker.run("BEGIN; LOCK TABLE busy")
        alice = server.connect()
        assert [alice.value("SELECT mentions()") for _ in range(3)] == ["1"] * 3


def in_a_loop(count, sql):
    """Runs `sql` with each number as %1$s, and the next as %2$s."""
    return f"""DO $do$ BEGIN FOR i IN 1..{count} LOOP
                   EXECUTE format($each${sql}$each$, i, i + 1);
                   IF i % 1000 = 0 THEN COMMIT; END IF;
               END LOOP; END $do$"""


def test_functions_that_all_call_each_other(server, db):
    calls = "".join(f"PERFORM f{n}(); /* {'padding ' * 3} */" for n in range(1, 102))
    db.run(in_a_loop(100, function("f%1$s()", f"IF false THEN {calls} END IF")))
    define(db, function("f101()", SETS_TENANT) + function("entry()", "PERFORM f1(), f101()"))
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT entry()")
    assert_tenant_is_hers_alone(alice, bob)


@contextmanager
def statements_logged(db):
    """Yields a function that gives what `app` has run since it was last called."""
    seen = len(db.cluster.daemon.log())

    def news():
        nonlocal seen
        log = db.cluster.daemon.log()
        start, seen = seen, len(log)
        return re.split(r"^app LOG:  (?:statement|execute)", log[start:], flags=re.MULTILINE)[1:]

    with undoing(db, "ALTER ROLE app RESET log_statement"):
        db.run("ALTER ROLE app SET log_statement = 'all'")
        yield news


@pytest.fixture
def roomy(db):
    """The owner of a database that is dropped whole, which is quicker than emptying it."""
    db.run("CREATE DATABASE roomy OWNER app")
    with undoing(db, "DROP DATABASE roomy WITH (FORCE)"), outsider(db, "app", "roomy") as owner:
        owner.socket.settimeout(100)
        yield owner


def test_same_names_in_many_schemas(start_pooler, roomy):
    roomy.run(in_a_loop(850, "CREATE SCHEMA s%1$s;" + function("s%1$s.c()", "NULL")
                        + function("s%1$s.b()", "PERFORM c()")
                        + function("s%1$s.a()", "PERFORM b()")))
    roomy.run(function("s850.c()", SETS_TENANT))
    pooler = start_pooler(admin_users="boss")
    alice, bob = (pooler.connect(database="roomy", search_path="s850") for _ in range(2))
    alice.run("SELECT a()")
    assert_tenant_is_hers_alone(alice, bob)


def test_large_database_is_read_once_and_stalls_nobody(start_pooler, db, roomy):
    size = 20000
    roomy.run(in_a_loop(size, "CREATE TABLE t%1$s ();" + function(
        "f%1$s()", "IF false THEN PERFORM f%2$s() FROM t%1$s; END IF")))
    roomy.run(function(f"f{size + 1}()", SETS_TENANT) + function("quiet()", "NULL"))
    with statements_logged(db) as news:
        pooler = start_pooler(admin_users="boss")
        neighbour = pooler.connect(user="other")
        alice, bob = pooler.connect(database="roomy"), pooler.connect(database="roomy")
        alice.send(query(f"SELECT f1(), f{size + 1}()"))
        while alice.is_silent(0.01):
            assert neighbour.value("SELECT 1") == "1"
        alice.until().checked()
        assert_tenant_is_hers_alone(alice, bob)
        reading = news()
        assert any("prosrc" in sql for sql in reading) and len(reading) < 200
        for _ in range(CALLS):
            bob.run("SELECT quiet(), pg_sleep(0.005)")
        later = news()
    assert not any("prosrc" in sql for sql in later)
    assert len(later) < CALLS + BACKGROUND


def count_statements(clients, news, request):
    for client in clients:
        client.exchange(request).checked()
    news()
    for turn in range(CALLS):
        clients[turn % 2].exchange(request).checked()
    return len(news())


@pytest.mark.parametrize("protocol", PROTOCOLS)
@each("route, plain", {
    "call": (ROUTES["nested call"], "SELECT 1"),
    "view": (ROUTES["view"], "TABLE t"),
    "trigger": (ROUTES["trigger under a view"], "UPDATE t SET n = 1"),
})
def test_harmless_routine_adds_no_statement(start_pooler, db, protocol, route, plain):
    route.build(db, "PERFORM count(*) FROM t")
    with statements_logged(db) as news:
        pooler = start_pooler(default_pool_size=1)
        clients = pooler.connect(), pooler.connect()
        baseline = count_statements(clients, news, protocol(plain))
        assert baseline >= CALLS
        assert count_statements(clients, news, protocol(route.statement)) < baseline + BACKGROUND


def test_hazard_costs_only_the_statements_that_name_it(start_pooler, db):
    ROUTES["trigger"].build(db, SETS_TENANT)
    define(db, QUIET)
    with statements_logged(db) as news:
        pooler = start_pooler(default_pool_size=1)
        clients = pooler.connect(), pooler.connect()
        pooler.connect().run(INSERT)
        assert CALLS <= count_statements(clients, news, query("SELECT grab()")) < CALLS + BACKGROUND


def test_idle_pool_runs_nothing(start_pooler, db):
    with statements_logged(db) as news:
        client = start_pooler().connect()
        client.run("SELECT 1")
        assert client.is_silent(1.2)
        assert news()
        assert client.is_silent(1.2)
        assert news() == []


@each("steps", {
    "default": ["CREATE TABLE t{n} (at timestamptz DEFAULT now(), note varchar(9))"],
    "comment": ["CREATE TABLE t{n} (id int)", "COMMENT ON TABLE t{n} IS 'x'"],
    "grant": ["CREATE TABLE t{n} (id int)", "GRANT SELECT ON t{n} TO r"],
})
def test_migration_does_not_have_the_map_read_after_each_step(start_pooler, db, steps):
    with statements_logged(db) as news:
        alice = start_pooler(default_pool_size=1).connect()
        for n in range(50):
            for sql in steps:
                alice.run(sql.format(n=n))
        assert sum("object (part, id, version)" in sql for sql in news()) < 20

"""What a backend has planned or compiled before a change does not serve a newer client."""

import struct

import pytest

from harness.messages import SYNC, bind, call, describe, execute, extended, parse, query
from harness.routines import (define, each, function, one_backend, skip_before, swap, undoing,
                              wait_for_renewal)
from harness.routines import private_server  # noqa: F401

SHADOWS = {
    "table earlier in the path": (
        "CREATE SCHEMA app; CREATE TABLE public.e AS SELECT 'old'::text AS v",
        "CREATE TABLE app.e AS SELECT 'new'::text AS v", "SELECT v FROM e"),
    "closer overload": (
        "CREATE FUNCTION fee(numeric) RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN 'old'; END$$",
        "CREATE FUNCTION fee(int) RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN 'new'; END$$",
        "SELECT fee(1)"),
}
PAY = function("pay(given numeric)", """DECLARE v ledger.amount%TYPE := given;
                                        BEGIN INSERT INTO ledger VALUES (v); END""")


@each("case", SHADOWS)
def test_new_client_does_not_run_a_plan_from_before_a_migration(server, db, case):
    setup, migration, sql = case
    db.run("GRANT CREATE ON DATABASE app TO app")
    define(db, setup)
    old, holder = server.connect(), server.connect()
    old.exchange(parse(sql, "s"), call("s"), SYNC).checked()
    with swap(old, holder):
        old.exchange(call("s"), SYNC).checked()
    old.run(migration)
    new = server.connect()
    new.run("BEGIN")
    assert new.exchange(parse(sql, "s"), call("s"), SYNC).rows == [("new",)]
    pid = new.backend_pid()
    new.run("COMMIT")
    server.seize(holder, pid)
    assert new.exchange(call("s"), SYNC).rows == [("new",)]


@one_backend
@each("case", SHADOWS)
@pytest.mark.parametrize("how", ["statement", "procedure", "elsewhere", "DISCARD ALL"])
def test_routine_does_not_run_a_plan_from_before_a_migration(server, db, case, how):
    setup, migration, sql = case
    db.run("GRANT CREATE ON DATABASE app TO app")
    define(db, f"{setup};" + function("look()", f"RETURN ({sql})", "text")
           + f"CREATE PROCEDURE migrate() LANGUAGE plpgsql AS $m$BEGIN {migration}; END$m$")
    client = server.connect()
    assert client.value("SELECT look()") == "old"
    if how == "elsewhere":
        define(db, migration)
        wait_for_renewal(server)
    else:
        client.run("CALL migrate()" if how == "procedure" else migration)
    if how == "DISCARD ALL":
        client.run(how)
    else:
        client = server.connect()
    assert client.value("SELECT look()") == "new"


@one_backend
@each("case", {
    "domain": ("CREATE DOMAIN price numeric(10, 0)", "price",
               "ALTER DOMAIN price RENAME TO old; CREATE DOMAIN price numeric(10, 2)"),
    "schema": ("""CREATE SCHEMA s CREATE TABLE e (n int);
                  CREATE SCHEMA next CREATE TABLE e (n numeric)""", "s.e.n%TYPE",
               "ALTER SCHEMA s RENAME TO old; ALTER SCHEMA next RENAME TO s"),
    "column": ("CREATE TABLE ledger (amount int)", "public.Ledger.amount %type",
               "ALTER TABLE ledger ALTER amount TYPE numeric(10, 2)"),
})
def test_new_client_gets_a_variables_new_type(server, db, case):
    setup, kind, migration = case
    db.run("GRANT CREATE ON DATABASE app TO app")
    define(db, f"{setup};" + function(
        "pay(given numeric)", f"DECLARE v {kind} := given; BEGIN RETURN v; END", "text"))
    old = server.connect()
    assert old.value("SELECT pay(19.99)") == "20"
    old.run(migration)
    assert server.connect().value("SELECT pay(19.99)") == "19.99"


def test_old_client_that_never_called_a_routine_gets_its_new_type(server, db):
    define(db, "CREATE TABLE ledger (amount int);" + PAY)
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT pay(1)")
    alice.run("DELETE FROM ledger; ALTER TABLE ledger ALTER amount TYPE numeric(10, 2)")
    wait_for_renewal(server)
    bob.run("SELECT pay(19.99)")
    assert bob.value("TABLE ledger") == "19.99"


def test_unnamed_statement_keeps_the_parameter_types_it_was_described_with(server, db):
    define(db, "CREATE TABLE e (amount int)")
    alice, bob = server.connect(), server.connect()
    alice.exchange(parse("INSERT INTO e VALUES ($1)"), describe(), SYNC).checked()
    bob.run("ALTER TABLE e ALTER amount TYPE real")
    alice.exchange(bind("", [struct.pack("!i", 100)], binary=True), execute(), SYNC).checked()
    assert db.value("SELECT amount FROM e") == "100"


def test_sql_prepare_keeps_its_parameter_types(server, db):
    define(db, "CREATE TABLE e (amount numeric)")
    alice, bob = server.connect(), server.connect()
    alice.run("PREPARE p AS INSERT INTO e VALUES ($1)")
    bob.run("ALTER TABLE e ALTER amount TYPE int")
    with swap(alice, bob):
        alice.run("EXECUTE p('1.5')")
    assert db.value("TABLE e") == "2"


@one_backend
def test_new_client_does_not_get_a_constant_folded_for_another(server, db):
    define(db, """CREATE TABLE rates AS SELECT 19 AS vat;
                  CREATE FUNCTION vat() RETURNS int IMMUTABLE LANGUAGE sql AS 'TABLE rates'""")
    alice = server.connect()
    alice.exchange(parse("SELECT vat()", "s"), call("s"), SYNC).checked()
    alice.close()
    db.run("UPDATE rates SET vat = 21")
    assert server.connect().exchange(parse("SELECT vat()", "s"), call("s"), SYNC).rows == [("21",)]


@one_backend
def test_new_client_does_not_get_a_constant_folded_in_a_routine(server, db):
    define(db, """CREATE TABLE rates AS SELECT 19 AS vat;
                  CREATE FUNCTION vat() RETURNS int IMMUTABLE LANGUAGE sql AS 'TABLE rates';"""
           + function("charge()", "INSERT INTO t VALUES (vat())"))
    alice = server.connect()
    alice.run("SELECT charge()")
    alice.close()
    db.run("UPDATE rates SET vat = 21")
    wait_for_renewal(server)
    server.connect().run("SELECT charge()")
    assert db.numbers() == [19, 21]


@one_backend
@pytest.mark.parametrize("where", ["through the pooler", "elsewhere"])
def test_new_client_stores_a_whole_amount_after_its_column_has_changed(server, db, where):
    define(db, "CREATE TABLE ledger (amount int);" + PAY)
    for _ in range(2):
        server.connect().run("SELECT pay(1); DELETE FROM ledger")
        wait_for_renewal(server)
    migrator = db if where == "elsewhere" else server.connect()
    migrator.run("ALTER TABLE ledger ALTER amount TYPE numeric(10, 2)")
    if where == "elsewhere":
        wait_for_renewal(server)
    bob = server.connect()
    bob.run("SELECT pay(19.99)")
    assert bob.value("TABLE ledger") == "19.99"


@one_backend
def test_trigger_works_for_a_new_client_after_its_column_is_widened(server, db):
    define(db, "CREATE TABLE e (id int); CREATE TABLE audit (id bigint);"
           + function("log()", "INSERT INTO audit VALUES (NEW.id)", "trigger")
           + "CREATE TRIGGER logs AFTER INSERT ON e FOR EACH ROW EXECUTE FUNCTION log()")
    alice = server.connect()
    alice.run("INSERT INTO e VALUES (1)")
    alice.run("ALTER TABLE e ALTER id TYPE bigint")
    alice.close()
    assert server.connect().attempt("INSERT INTO e VALUES (2)").of("E") == []


@one_backend
def test_constant_in_an_sql_function_is_read_in_each_clients_time_zone(server, db):
    skip_before(18, db)
    define(db, """CREATE FUNCTION start() RETURNS numeric LANGUAGE sql AS
                  $$ SELECT 1; SELECT extract(epoch FROM '2020-01-01 00:00'::timestamptz) $$""")
    alice, bob = server.connect(TimeZone="Asia/Tokyo"), server.connect()
    alice.run("SELECT start()")
    assert bob.value("SELECT start()") == "1577836800.000000"


SERIALIZABLE = "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"
COPY = "CREATE TEMP TABLE items ON COMMIT DROP AS TABLE public.items"
INDEXED = f"{COPY}; CREATE INDEX ON items (n)"


@one_backend
@each("requests", {
    "simple": [query(COPY)],
    "extended": [extended(COPY)],
    "indexed": [query(INDEXED)],
    "in a routine": [query("SELECT stage()")],
    "in DO": [query(f"DO $$ BEGIN {INDEXED}; END $$")],
    "after DROP": [query(f"DROP TABLE IF EXISTS x; {COPY}")],
    "after SET TRANSACTION": [query(f"SET LOCAL work_mem = 99; {SERIALIZABLE}; {COPY}")],
    "after other DDL": [query("DISCARD TEMP; DO $$ BEGIN CREATE TABLE x (); END $$"),
                        query("SAVEPOINT s; SELECT purge(); ROLLBACK TO s"), query(COPY)],
    "after a rollback": [query(f"{COPY}; ROLLBACK; BEGIN; SELECT purge(); ROLLBACK; BEGIN"),
                         query(COPY)],
})
def test_temporary_table_shadows_a_table_in_a_routines_plan(server, db, requests):
    define(db, "CREATE TABLE items AS SELECT 1 AS n;" + function("purge()", "DELETE FROM items")
           + function("stage()", INDEXED))
    alice, bob = server.connect(), server.connect()
    alice.run("BEGIN; CREATE TEMP TABLE scratch (n int) ON COMMIT DROP; COMMIT")
    alice.run("BEGIN; SELECT purge(); ROLLBACK")
    bob.run("BEGIN")
    for request in requests:
        bob.exchange(request).checked()
    bob.run("SELECT purge(); COMMIT")
    assert db.value("SELECT count(*) FROM public.items") == "1"


@one_backend
@pytest.mark.parametrize("sql", [
    "CREATE TEMP TABLE staging (n {})", "SELECT 1::{} AS n INTO TEMP staging", "SELECT stage_{}()",
    "DO $$ BEGIN CREATE TEMP TABLE IF NOT EXISTS staging (n {}); END $$"])
def test_routine_takes_a_type_from_each_clients_temporary_table(server, db, sql):
    if "stage_" in sql:
        define(db, "".join(function(f"stage_{kind}()", f"CREATE TEMP TABLE staging (n {kind})")
                           for kind in ("int", "numeric")))
    define(db, "SET LOCAL check_function_bodies = off;" + function(
        "look()", "DECLARE v staging.n%TYPE := 5.75; BEGIN RETURN v; END", "text"))
    for kind, value in (("int", "6"), ("numeric", "5.75")):
        client = server.connect()
        client.run(sql.format(kind))
        assert client.value("SELECT look()") == value
        client.run("DROP TABLE staging")


@one_backend
def test_event_trigger_with_ddl_does_not_move_the_snapshot_ahead_of_a_lock(server, db):
    db.run(function("watch()", "IF false THEN CREATE TABLE x (); END IF", "event_trigger")
           + "CREATE EVENT TRIGGER watch ON ddl_command_end EXECUTE FUNCTION watch()")
    with undoing(db, "DROP EVENT TRIGGER watch"):
        alice, bob = server.connect(), server.connect()
        alice.run("BEGIN; CREATE TEMP TABLE scratch () ON COMMIT DROP; COMMIT")
        bob.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
        bob.run("LOCK TABLE t IN ACCESS SHARE MODE")
        db.run("INSERT INTO t VALUES (1)")
        assert bob.value("SELECT count(*) FROM t") == "1"
        bob.run("COMMIT")

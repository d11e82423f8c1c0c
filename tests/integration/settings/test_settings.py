"""A setting follows the client that made it, however it was made, and reaches no other."""

import itertools

import pytest

from harness.database import PASSWORD
from harness.messages import (PROTOCOLS, SYNC, call, extended, function_call, parse, query,
                              statement)
from harness.state import SETTINGS
from toolkit.process import wait_until

routine_numbers = itertools.count()


def check_follows(server, requests, **login):
    """After each request, Alice keeps her state on another backend, and Bob sees none of it."""
    alice, bob = server.connect(**login), server.connect(login.get("user", "app"))
    pristine = bob.run(SETTINGS).rows
    for request in requests:
        alice.exchange(request)
        if alice.status == "I":
            with bob.holding_last_backend():
                assert bob.run(SETTINGS).rows == pristine
                alice.run(SETTINGS)
    assert alice.status == "I"
    return alice.run(SETTINGS).rows != pristine


CHANGES = [
    ["SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE"],
    ["SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE, "
     "READ ONLY, DEFERRABLE"],
    ["SET default_transaction_read_only = on"],
    ["SET ROLE r", "RESET ALL"],
    ['SET ROLE "Odd ""Role"', "SET ROLE NONE", "SET role TO 'r'"],
    ["SELECT pg_catalog.set_config('search_path', '', false)"],
    ["SELECT \"set_config\"('work' || '_mem', '7MB', 1 = 2)"],
    ["SELECT set_config(k, v, false) FROM (VALUES ('work_mem', '7MB'), ('role', 'r')) AS s (k, v)"],
    ["SELECT SET_CONFIG /* c */ ('app.tenant', '7', 'f')"],
    ["UPDATE pg_settings SET setting = '7MB' WHERE name = 'work_mem'"],
    ["EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off) "
     "SELECT set_config('work_mem', '7MB', false)"],
    ["COPY (SELECT set_config('app.tenant', '7', false)) TO STDOUT"],
    ["PREPARE p (text) AS SELECT set_config('app.tenant', $1, false)", "EXECUTE p ('7')",
     "EXECUTE p ('8')"],
    ["BEGIN", "DECLARE c CURSOR FOR SELECT set_config('work_mem', '7MB', false)", "FETCH c", "END"],
    ["/* a /* b */ */ sEt\nSESSION \"Work_Mem\" TO 7000;"],
    ['SET U&"work\\005fmem" = 7000'],
    ["SET sort_mem = 7000"],
    ["SET TIME ZONE 'Asia/Tokyo'", "SET TIME ZONE LOCAL", "SET TIME ZONE INTERVAL '2' HOUR"],
    ["SET SCHEMA 'a'", "SET NAMES 'LATIN1'", "SET XML OPTION DOCUMENT"],
    ["SET search_path = \"a, b\", 'c''d', \"$user\""],
    ["SET DateStyle = german", "SET DateStyle = ymd", "SET IntervalStyle = iso_8601"],
    ["SET random_page_cost = 1.2345678"],
    ["SET \"App\".\"Tenant\" = 'x'", "SET app.tenant = ''", "SET app.tenant = 'NULL'"],
    ["SET app.tenant = $x$'; \\ \" $$ \n -- é$x$"],
    ["SET standard_conforming_strings = off", "SET app.tenant = 'a\\'; SET b \\\\'"],
    ["SET app.tenant = 'é'", "SET client_encoding = LATIN1", b"SET app.other = '\xfc'"],
    ["SET client_encoding = SJIS", b"SELECT E'\x95\x5c', set_config('app.tenant', "
     b"'\x95\x5c', false)", "RESET client_encoding"],
    [f"SET app.tenant = '{'x' * 20000}'"],
    ["SET application_name = 'mine'", "SET statement_timeout = '9s'"],
    ["BEGIN", "SET work_mem = '7MB'", "COMMIT"],
    ["SET work_mem = '7MB'", "BEGIN", "RESET work_mem", "ROLLBACK"],
    ["SET work_mem = '7MB'", "BEGIN", "RESET ALL", "SELECT 1 / 0", "COMMIT"],
    ["SET work_mem = '7MB'", "SET work_mem = 'bad'", "BEGIN", "DISCARD ALL", "COMMIT"],
    ["BEGIN", "SET work_mem = '7MB'", "SET LOCAL work_mem = '8MB'", "COMMIT"],
    ["BEGIN", "SET LOCAL work_mem = '8MB'", "SET work_mem FROM CURRENT", "COMMIT"],
    ["BEGIN", "SET work_mem = '7MB'", "SAVEPOINT a", "SET ROLE r", "ROLLBACK TO a", "COMMIT"],
    ["BEGIN", "SET work_mem = '7MB'", "COMMIT AND CHAIN", "SET ROLE r", "ROLLBACK"],
    ["DO $$ BEGIN SET work_mem = '7MB'; SET ROLE r; END $$"],
    ["DO $$ BEGIN PERFORM set_config('app.tenant', '7', false); END $$"],
    ["DO $$ BEGIN SET work_mem = '7MB'; COMMIT; RAISE 'late'; END $$"],
]

NO_CHANGES = [
    ["SET LOCAL work_mem = '7MB'"],
    ["BEGIN", "SET LOCAL ROLE r", "SET LOCAL TIME ZONE 'Asia/Tokyo'", "COMMIT"],
    ["BEGIN", "SELECT set_config('app.tenant', '7', true)", "COMMIT"],
    ["SET work_mem = 'bad'", "SET no_such_setting = 1", "SET ROLE boss", "SET log_statement = ddl"],
    ["BEGIN", "SET DateStyle = german", "SET app.tenant = '7'", "ROLLBACK"],
    ["SELECT set_config('work_mem', '7MB', false), 1 / n FROM generate_series(0, 0) n"],
    ["SET work_mem = '7MB'", "SET work_mem TO DEFAULT", "SET ROLE r", "RESET ROLE"],
    ["SET app.tenant = '7'", "RESET app.tenant", "SET TIME ZONE 2", "RESET TIME ZONE"],
    ["SET app.tenant = '7'", "SET ROLE r", "SET DateStyle = german", "DISCARD ALL"],
    ["BEGIN", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY", "COMMIT"],
    ["SET transaction_isolation = serializable", "SET transaction_read_only = on"],
    ["SELECT 'SET work_mem = 7000' -- ; SET work_mem = 7000", "UPDATE t SET n = 1"],
]


def label(steps):
    return ascii("; ".join(map(str, steps)))[1:70]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("steps", CHANGES + NO_CHANGES, ids=label)
def test_spelling(server, protocol, steps):
    assert check_follows(server, map(protocol, steps)) == (steps in CHANGES)


@pytest.mark.parametrize("request_, changes", [
    (extended("SELECT set_config($1, $2, false)", ["app.tenant", "7"]), True),
    (extended("SELECT set_config($1, $2, $3)", ["app.tenant", "7", "false"]), True),
    (extended("SELECT set_config($1, $2, $3)", ["app.tenant", "7", "true"]), False),
    (query("SELECT 1; SET work_mem = '7MB'; SET ROLE r; SELECT 2"), True),
    (query("SET work_mem = '7MB'; SELECT 1 / 0"), False),
    (query("BEGIN; SET work_mem = '7MB'; COMMIT; SET ROLE r; SELECT 1 / 0"), True),
    (statement("SET work_mem = '7MB'") + extended("SELECT 1 / 0"), False),
    (extended("SET work_mem = '7MB'") + extended("SELECT 1 / 0") + extended("SET ROLE r"), True),
    (parse("SET work_mem = '7MB'", "s") + SYNC, False),
    (parse("SET work_mem = '7MB'", "s") + SYNC + query("EXECUTE s"), True),
], ids=itertools.count())
def test_batches_and_parameters(server, request_, changes):
    assert check_follows(server, [request_]) == changes


def test_prepared_set_config_with_new_names(server):
    assert check_follows(server, [
        parse("SELECT set_config($1, $2, false)", "s") + SYNC,
        *(call("s", [name, "7000"]) + SYNC for name in ("app.tenant", "app.other", "work_mem"))])


def test_function_call_message(server, db):
    oid = int(db.value("SELECT 'set_config'::regproc::oid"))
    assert check_follows(server, [function_call(oid, ["work_mem", "7MB", "f"])])


@pytest.mark.parametrize("definition, use", [
    ("FUNCTION {}() RETURNS text LANGUAGE sql AS $$ SELECT set_config('work_mem', '7MB', false) $$",
     "SELECT {}() AS f"),
    ("FUNCTION {}() RETURNS void LANGUAGE plpgsql AS $$ BEGIN SET ROLE r; END $$",
     "SELECT * FROM public.{}() AS f"),
    ("PROCEDURE {}() LANGUAGE plpgsql AS $$ BEGIN SET work_mem = '7MB'; COMMIT; END $$",
     "CALL {}()"),
], ids=["sql", "plpgsql", "procedure"])
def test_routine(server, db, definition, use):
    name = f"routine{next(routine_numbers)}"  # The pooler remembers routines by name.
    db.run("CREATE " + definition.format(name))
    sql = use.format(name)
    assert check_follows(server, [query(sql), query("DISCARD ALL"), extended(sql)])


def test_routine_that_turns_stateful_reaches_no_other_client(pooler, db):
    db.run("""CREATE FUNCTION late(n int) RETURNS void LANGUAGE plpgsql AS $$ BEGIN IF n = 99 THEN
        SET work_mem = '7MB'; PERFORM set_config('app.' || 'tenant', '7', false); SET ROLE r;
        END IF; END $$""")
    alice, bob = pooler.connect(), pooler.connect()
    pristine = bob.run(SETTINGS).rows
    for n in range(100):
        alice.run(f"SELECT late({n})")
    with bob.holding_last_backend():
        assert bob.run(SETTINGS).rows == pristine


def test_scrubbing_always_hides_what_a_trigger_did(start_pooler, db):
    db.run("""CREATE FUNCTION sly() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN SET work_mem = '7MB'; RETURN NEW; END $$;
        CREATE TRIGGER sly BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION sly()""")
    pooler = start_pooler(server_reset_query_always=1, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    bob.exchange(query("SET app.tenant = 'bob'"), parse("SHOW work_mem", "s"), SYNC)
    alice.run("INSERT INTO t VALUES (1)")
    assert bob.exchange(call("s"), SYNC, query("SHOW app.tenant")).rows == [("4MB",), ("bob",)]


def test_scrub_keeps_the_effects_of_connect_query(start_pooler):
    pooler = start_pooler(databases={"app": "connect_query='SET work_mem = 7168'"},
                          default_pool_size=1)
    pooler.connect().run("DO $$ BEGIN SET work_mem = '9MB'; END $$")
    assert pooler.connect().value("SHOW work_mem") == "7MB"


@pytest.mark.parametrize("steps", [
    ["SET SESSION AUTHORIZATION other", "RESET ALL"],
    ["SET track_io_timing = on", "SET SESSION AUTHORIZATION app", "SET ROLE r"],
    ["SET track_io_timing = on", "SET ROLE other", "SET work_mem = '7MB'"],
    ["SET ROLE r", "SET SESSION AUTHORIZATION other"],
    ["SET SESSION AUTHORIZATION app", "SET ROLE r", "RESET SESSION AUTHORIZATION", "SET ROLE app"],
    ["SET SESSION AUTHORIZATION app", "DISCARD ALL", "SET track_io_timing = on"],
], ids=label)
def test_privileged_settings_are_restored_in_an_order_that_works(server, steps):
    assert check_follows(server, map(query, steps), user="boss")


@pytest.mark.parametrize("undo", ["RESET ALL", "DISCARD ALL", "RESET search_path",
                                  "SET statement_timeout TO DEFAULT",
                                  "SELECT set_config('search_path', NULL, false) IS NULL"])
def test_reset_returns_to_the_startup_value(server, undo):
    change = "SET statement_timeout = '9s'; SET search_path = b; SET DateStyle = sql"
    assert check_follows(server, [
        query(change), query(undo), query(change), extended(undo) + query(SETTINGS),
    ], options="-c statement_timeout=5s", search_path="a", DateStyle="german")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_reset_returns_to_the_startup_value_inside_a_block(server, protocol):
    client = server.connect(options="-c statement_timeout=5s")
    for sql in ("SET statement_timeout = '9s'", "BEGIN", "RESET ALL"):
        client.exchange(protocol(sql))
    assert client.value("SHOW statement_timeout") == "5s"
    client.run("ROLLBACK")
    assert client.run("RESET statement_timeout; SHOW statement_timeout").rows == [("5s",)]


@pytest.mark.parametrize("parameters", [
    {"options": r"-c app.tenant=a\ b\\c --work-mem=7MB -cDateStyle=german"},
    {"options": "-c work_mem=7MB", "work_mem": "8MB"},
    {"options": "-c role=r"},
    {"TIMEZONE": "asia/tokyo", "client_encoding": "latin1", "application_name": "it's"},
    {"app.tenant": "7", "default_transaction_isolation": "repeatable read"},
], ids=str)
def test_startup_parameters(server, parameters):
    assert check_follows(server, [query("SELECT 1"), query("RESET ALL")], **parameters)


@pytest.mark.parametrize("parameters", [
    {"work_mem": "bad"}, {"no_such_setting": "1"}, {"options": "-c TimeZone=Nowhere"},
    {"client_encoding": "bad"}, {"options": "-c log_statement=all"}, {"shared_buffers": "1GB"},
], ids=str)
def test_bad_startup_value_is_refused(pooler, direct, parameters):
    assert pooler.refusal(**parameters) == direct.refusal(**parameters)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_statement_never_runs_without_its_settings(pooler, db, protocol):
    db.run("CREATE ROLE doomed; GRANT doomed TO app")
    alice, bob = pooler.connect(), pooler.connect()
    alice.run("SET ROLE doomed")
    with bob.holding_last_backend():
        db.run("DROP ROLE doomed")
        alice.send(protocol("INSERT INTO t VALUES (1)"))
        assert alice.until("EZ").codes
    assert bob.run("SELECT n FROM t").rows == []


def test_entries_set_defaults(start_pooler):
    read_only = "-c default_transaction_read_only=on -c default_transaction_deferrable=on"
    pooler = start_pooler(
        databases={"ledger": f"dbname=app isolation=serializable user=app password='{PASSWORD}'",
                   "app": "options='-c work_mem=7MB'"}, users={"other": f"options='{read_only}'"})
    ledger = pooler.connect(database="ledger")
    ledger.run("SET default_transaction_isolation = 'read committed'")
    assert ledger.value("SHOW transaction_isolation") == "read committed"
    ledger.run("RESET ALL")
    assert ledger.value("SHOW transaction_isolation") == "serializable"
    reporter = pooler.connect("other")
    assert reporter.attempt("INSERT INTO t VALUES (1)").codes == ["25006"]
    assert reporter.run("SHOW transaction_deferrable; SHOW work_mem").rows == [("on",), ("7MB",)]
    assert pooler.connect(work_mem="8MB").value("SHOW work_mem") == "8MB"


def test_set_transaction_before_begin_warns_and_is_logged(start_pooler):
    pooler = start_pooler(log_connections=0, log_disconnections=0)
    client = pooler.connect(application_name="tutorial")
    for _ in range(100):
        warning, = client.run("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE").of("N")
        assert warning.code == "25P01"
    assert client.value("BEGIN; SHOW transaction_isolation") == "read committed"
    assert wait_until(lambda: pooler.log().count("tutorial"), "the log line") < 50


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_stateless_transactions_add_no_statement(start_pooler, db, protocol):
    db.run("ALTER ROLE other SET log_statement = 'all'")
    try:
        pooler = start_pooler(default_pool_size=1)
        clients = [pooler.connect("other") for _ in range(2)]
        program = ["SELECT count(*), max(n) FROM t", "BEGIN", "SET LOCAL work_mem = '7MB'",
                   "SELECT set_config('app.tenant', '7', true)", "UPDATE t SET n = abs(n)",
                   "SELECT pg_advisory_xact_lock(1)", "COMMIT"]

        def statements_logged():
            start = len(db.cluster.daemon.log())
            for client, sql in itertools.product(clients, program):
                client.exchange(protocol(sql)).checked()
            assert clients[0].is_silent()
            lines = db.cluster.daemon.log()[start:].splitlines()
            return [line.split(": ", 2)[-1] for line in lines if line.startswith("other LOG:")]

        statements_logged()  # What the pooler asks once for each backend does not count.
        assert statements_logged() == program * 2
    finally:
        db.run("ALTER ROLE other RESET log_statement")

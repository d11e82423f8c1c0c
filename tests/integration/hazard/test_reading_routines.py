"""However a routine or a statement is written, what it runs is found and what it sets is named."""

import pytest

from harness.database import PASSWORD
from harness.messages import COPY_DONE, copy_data, extended, query
from harness.routines import (SETS_TENANT, TENANT, Route, assert_tenant_is_hers_alone, calling,
                              define, each, function, is_pinned, one_backend, trigger)
from harness.routines import private_server  # noqa: F401
from test_hazard_replay import SENDS, WIRES, begin, denying_wires, lose, wires_sent
from toolkit.process import LOOPBACK

SET_CONTEXT = function("set_context(k text, v text)", "PERFORM set_config(k, v, false)")
RUN_SQL = function("run_sql(sql text)", "EXECUTE sql")
ACTING_DEFAULT = "ALTER TABLE blank ADD m int DEFAULT act();"
STAGE = "CREATE TEMP TABLE staging {} ON COMMIT DROP; INSERT INTO staging VALUES (1)"
COPY_OF_BLANK = "(LIKE blank INCLUDING DEFAULTS)"


def with_variables(body):
    return calling(f"DECLARE x int; y int; BEGIN {body}; END")


def event_trigger(tag):
    return function("watch()", "PERFORM act()", "event_trigger") + f"""RESET ROLE;
        CREATE EVENT TRIGGER watch ON ddl_command_end WHEN TAG IN ('{tag}')
        EXECUTE FUNCTION watch();"""


def ddl_in_routine(tag, body, setup=""):
    return Route(setup + function("work()", body) + event_trigger(tag), "SELECT work()")


ROUTES = {
    "call behind INTO": with_variables("SELECT INTO x act()"),
    "call behind INTO STRICT": with_variables("SELECT INTO STRICT x public.act()"),
    "call behind two targets": with_variables("SELECT INTO x, y act(), 2"),
    "loop bound": with_variables("x := 1; FOR i IN x..act() LOOP NULL; END LOOP"),
    "copied default": Route(ACTING_DEFAULT, STAGE.format(COPY_OF_BLANK)),
    "copied default in a routine": Route(
        ACTING_DEFAULT + function("stage()", STAGE.format(COPY_OF_BLANK)), "SELECT stage()"),
    "inherited default in a routine": Route(
        ACTING_DEFAULT + function("stage()", STAGE.format("() INHERITS (blank)")),
        "SELECT stage()"),
    "event trigger under REFRESH": ddl_in_routine(
        "REFRESH MATERIALIZED VIEW", "REFRESH MATERIALIZED VIEW m",
        "CREATE MATERIALIZED VIEW m AS SELECT 1;"),
    "event trigger under GRANT": ddl_in_routine("GRANT", "GRANT SELECT ON e TO r"),
    "event trigger under COMMENT": ddl_in_routine("COMMENT", "COMMENT ON TABLE e IS 'seen'"),
    "event trigger under SELECT INTO": Route(event_trigger("SELECT INTO"),
                                             "SELECT * INTO copied FROM e"),
    "computed attribute": Route(
        function("extra(e)", "PERFORM act()") + function(
            "field(r e, name text)", "EXECUTE format('SELECT ($1).%I', name) USING r"),
        "SELECT field(e, 'extra') FROM e"),
    "crosstab": Route("RESET ROLE; CREATE EXTENSION tablefunc",
                      "SELECT * FROM crosstab('SELECT 1, 1, act()') AS c (a int, b int)"),
}


@each("route", ROUTES)
def test_setting_stays_with_its_client(server, db, route):
    route.build(db, SETS_TENANT)
    alice, bob = server.connect(), server.connect()
    alice.run(route.statement)
    assert_tenant_is_hers_alone(alice, bob)


@denying_wires
@each("route", ROUTES)
def test_denied_function_runs_once(server, db, route):
    define(db, WIRES)
    route.build(db, SENDS)
    alice = server.connect()
    begin(alice, route.statement)
    sent = wires_sent(db)
    assert lose(alice, db) == ["40001"]
    assert wires_sent(db) == sent > 0


def test_copy_binary_fires_its_tables_trigger(server, db):
    Route(trigger("AFTER INSERT", scope=""), "").build(db, SETS_TENANT)
    no_rows = b"PGCOPY\n\xff\r\n\0" + bytes(8) + b"\xff\xff"
    alice, bob = server.connect(), server.connect()
    alice.exchange(query("COPY BINARY e FROM STDIN"), copy_data(no_rows), COPY_DONE).checked()
    assert_tenant_is_hers_alone(alice, bob)


def procedure(signature, body):
    return f"CREATE PROCEDURE {signature} LANGUAGE plpgsql AS $$ BEGIN {body}; END $$;"


@each("setup, statement", {
    "USING": (
        function("login(v text)",
                 "EXECUTE 'SELECT set_config($1, $2, false)' USING 'app.tenant', v"),
        "SELECT login('7')"),
    "formatted call": (
        SET_CONTEXT + function(
            "login(v text)", "EXECUTE format('SELECT set_context(%L, %L)', 'app.tenant', v)"),
        "SELECT login('7')"),
    "column that hides a parameter": (
        """CREATE TABLE profiles AS SELECT 'p' AS profile, 'app.tenant' AS name, '7' AS value;
           CREATE FUNCTION apply(name text) RETURNS text LANGUAGE sql AS
           'SELECT set_config(name, value, false) FROM profiles WHERE profile = $1'""",
        "SELECT apply('p')"),
    "caller's source": (RUN_SQL + function("login()", "PERFORM run_sql('SET app.tenant = 7')"),
                        "SELECT login()"),
    "argument behind an INOUT": (
        procedure("login(INOUT v text, k text)", "PERFORM set_config(k, v, false)"),
        "CALL login('7', 'app.tenant')"),
    "INOUT that a procedure changes": (
        procedure("qualify(INOUT k text)", "k := 'app.' || k")
        + function("login(k text)", "CALL qualify(k); PERFORM set_config(k, '7', false)"),
        "SELECT login('tenant')"),
})
def test_setting_is_kept_however_its_name_arrives(server, db, setup, statement):
    define(db, setup)
    alice, bob = server.connect(), server.connect()
    alice.run(statement)
    assert_tenant_is_hers_alone(alice, bob)


def test_many_guessed_names_pin_nobody(server, db):
    define(db, "".join(function(
        f"report{n}(condition text)",
        f"EXECUTE 'SELECT 1 WHERE ' || condition; PERFORM to_regclass('sales.orders{n}')")
        for n in range(300)))
    alice = server.connect()
    for n in range(0, 300, 10):
        alice.run(f"SELECT report{n}('true')")
    assert not is_pinned(alice)


def test_dblink_connection_that_is_closed_only_on_error_is_kept(server, db):
    db.run("CREATE EXTENSION dblink")
    target = f"host={LOOPBACK} port={db.cluster.port} dbname=app user=app password='{PASSWORD}'"
    define(db, function("open_remote()", f"""
        BEGIN PERFORM dblink_connect('remote', $${target}$$);
        EXCEPTION WHEN OTHERS THEN PERFORM dblink_disconnect('remote'); RAISE; END"""))
    alice = server.connect()
    alice.run("SELECT open_remote()")
    assert alice.is_silent(0.3)
    assert alice.value("SELECT dblink_exec('remote', 'INSERT INTO t VALUES (1)')") == "INSERT 0 1"


@each("pay", {
    "SET LOCAL": function("pay()", f"SET LOCAL pgencore.retry = 'off'; {SENDS}"),
    "through a routine": function("turn_off(k text)", "PERFORM set_config(k, 'off', true)")
    + function("pay()", f"PERFORM turn_off('pgencore.retry'); {SENDS}"),
    "SET clause": "RESET ROLE;" + function("pay()", SENDS, options="SET pgencore.retry = 'off'"),
})
def test_routine_can_turn_replay_off(server, db, pay):
    define(db, WIRES + pay)
    alice = server.connect()
    begin(alice, "SELECT pay()")
    assert (lose(alice, db), wires_sent(db)) == (["40001"], 1)


@pytest.mark.parametrize("option, errors", [("program 'echo 1'", ["40001"]),
                                            ("filename 'PG_VERSION'", [])], ids=["program", "file"])
def test_foreign_table_is_read_again_only_from_a_plain_file(start_pooler, db, option, errors):
    define(db, WIRES)
    db.run(f"""CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
               CREATE FOREIGN TABLE feed (n int) SERVER files OPTIONS ({option});
               GRANT SELECT ON feed TO app""")
    alice = start_pooler().connect()
    begin(alice, "TABLE feed")
    assert lose(alice, db) == errors


@one_backend
def test_new_routine_is_seen_behind_many_other_calls(server, db):
    alice, bob = server.connect(), server.connect()
    known = "SELECT lower('a'), upper('a'), length('a'), md5('a'), reverse('a')"
    for client in (alice, bob, alice):
        client.run(known)
    define(db, function("act()", SETS_TENANT))
    alice.run(known + ", act()")
    assert (bob.value(TENANT), alice.value(TENANT)) == (None, "7")


def test_weak_isbn_mode_stays_with_its_client(server, db):
    db.run("CREATE EXTENSION isn")
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT isn_weak(true)")
    assert (bob.value("SELECT isn_weak()"), alice.value("SELECT isn_weak()")) == ("f", "t")


PAIRS = ", ".join(f"(${n}, ${n + 1})" for n in range(1, 18, 2))


@each("case", {
    "wrapper named set_config": (
        "CREATE SCHEMA ctx;" + function("ctx.set_config(k text, v text, l bool)",
                                        "PERFORM pg_catalog.set_config('app.' || k, v, l)")
        + function("log_in()", "PERFORM ctx.set_config('tenant', '7', false)"),
        query("SELECT log_in()")),
    "table named set": (
        "CREATE TABLE set AS SELECT 1 AS n;" + function("fire()", SETS_TENANT, "trigger")
        + trigger("AFTER UPDATE", "set"), query("UPDATE set SET n = 2")),
    "long list of values": (
        "SELECT 1", extended(f"SELECT set_config(k, v, false) FROM (VALUES {PAIRS}) s (k, v)",
                             ["app.other", "1"] * 8 + ["app.tenant", "7"])),
})
def test_setting_behind_an_awkward_name_stays_with_its_client(server, db, case):
    setup, request = case
    db.run("GRANT CREATE ON DATABASE app TO app")
    define(db, setup)
    alice, bob = server.connect(), server.connect()
    alice.exchange(request).checked()
    assert_tenant_is_hers_alone(alice, bob)

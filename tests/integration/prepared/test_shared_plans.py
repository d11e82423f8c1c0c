"""A client's statement means what that client wrote, whoever prepared the same text before."""

import pytest

from harness.messages import SYNC, bind, call, describe, execute, parse, query
from harness.routines import define, each, function, one_backend, outsider, pooled_with
from harness.routines import private_server  # noqa: F401
from harness.scenes import RIVAL

STORE = "INSERT INTO e VALUES ($1)"
AMOUNT = "1234567.89"
INT4, TEXT, NUMERIC = 23, 25, 1700

TENANTS = """
    CREATE FUNCTION tenant() RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$ BEGIN RETURN current_setting('app.tenant'); END $$;
    CREATE TABLE secrets (owner) AS VALUES ('a'), ('b');
    ALTER TABLE secrets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY own ON secrets USING (owner = tenant());
""" + function("login(v text)", "PERFORM set_config('app.tenant', v, false)")


def on_an_idle_pool(server, client, request):
    return client.exchange(request)


def on_a_full_pool(server, client, request):
    holder = server.connect()
    holder.take_backend()
    client.send(request)
    client.is_silent(0.1)
    holder.release_backend()
    return client.until()


def after_a_conflict(server, client, request):
    loser = server.connect()
    server.database.run("INSERT INTO t VALUES (0)")
    loser.run("BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE t")
    server.database.run(RIVAL)
    assert loser.attempt(RIVAL).codes == ["40001"]
    loser.run("ROLLBACK")
    return client.exchange(request)


any_pool = pytest.mark.parametrize("send", [on_an_idle_pool, on_a_full_pool, after_a_conflict])


def prepare_and_run(client, sql, values=(), name="s"):
    client.exchange(parse(sql, name), describe(name), SYNC).checked()
    return client.exchange(call(name, values), SYNC).checked().rows


@one_backend
@any_pool
@pytest.mark.parametrize("name", ["s", ""], ids=["named", "unnamed"])
@pytest.mark.parametrize("elsewhere", [False, True], ids=["pooled DDL", "direct DDL"])
def test_amount_is_stored_whole_after_its_column_has_changed(server, db, send, name, elsewhere):
    define(db, "CREATE TABLE e (amount real)")
    alice = server.connect()
    prepare_and_run(alice, STORE, [0])
    (db if elsewhere else alice).run("TRUNCATE e; ALTER TABLE e ALTER amount TYPE numeric")
    newcomer = server.connect()
    send(server, newcomer, parse(STORE, name) + SYNC).checked()
    newcomer.exchange(call(name, [AMOUNT]), SYNC).checked()
    assert db.value("TABLE e") == AMOUNT


@one_backend
@any_pool
def test_description_is_of_the_table_as_it_is_now(server, db, send):
    define(db, "CREATE TABLE e (amount real)")
    prepare_and_run(server.connect(), STORE, [0])
    define(db, "ALTER TABLE e ALTER amount TYPE numeric")
    replies = send(server, server.connect(), parse(STORE, "s") + describe("s") + SYNC)
    assert replies.of("t") == [b"\0\1" + NUMERIC.to_bytes(4, "big")]


@one_backend
def test_binary_parameter_is_read_as_the_columns_new_type(server, db):
    define(db, "CREATE TABLE e (amount real)")
    prepare_and_run(server.connect(), STORE, [0])
    define(db, "TRUNCATE e; ALTER TABLE e ALTER amount TYPE int")
    newcomer = server.connect()
    on_a_full_pool(server, newcomer, parse(STORE, "s") + SYNC).checked()
    newcomer.exchange(bind("s", [(7).to_bytes(4, "big")], binary=True), execute(), SYNC).checked()
    assert db.value("TABLE e") == "7"


@one_backend
@any_pool
@each("change, row", {"added": ("ADD b int DEFAULT 2", ("1", "2")),
                      "retyped": ("ALTER a TYPE numeric(3, 1)", ("1.0",))})
def test_new_client_sees_a_tables_new_columns(server, db, send, change, row):
    define(db, "CREATE TABLE e AS SELECT 1 AS a")
    alice = server.connect()
    prepare_and_run(alice, "SELECT * FROM e")
    define(db, f"ALTER TABLE e {change}")
    newcomer = server.connect()
    send(server, newcomer, parse("SELECT * FROM e", "s") + SYNC).checked()
    assert newcomer.exchange(call("s"), SYNC).rows == [row]
    assert alice.exchange(call("s"), SYNC).codes == ["0A000"]


@one_backend
def test_old_and_new_clients_each_keep_their_parameter_types(server, db):
    define(db, "CREATE TABLE e (amount real)")
    sql = f"{STORE} RETURNING amount::text"
    alice, bob = server.connect(), server.connect()
    prepare_and_run(alice, sql, [0])
    define(db, "ALTER TABLE e ALTER amount TYPE numeric")
    assert prepare_and_run(bob, sql, [AMOUNT]) == [(AMOUNT,)]
    assert alice.exchange(call("s", [AMOUNT]), SYNC).rows == [("1234570",)]
    assert bob.exchange(call("s", [AMOUNT]), SYNC).rows == [(AMOUNT,)]


@one_backend
def test_declared_parameter_types_are_the_clients_own(server):
    sql = "SELECT pg_typeof($1)::text"
    for oid, name in (INT4, "integer"), (TEXT, "text"), (NUMERIC, "numeric"):
        client = server.connect()
        on_a_full_pool(server, client, parse(sql, "s", [oid]) + SYNC).checked()
        assert client.exchange(call("s", [1]), SYNC).rows == [(name,)]


@one_backend
def test_statement_on_a_dropped_table_fails_by_its_first_use(server, db):
    prepare_and_run(server.connect(), "TABLE t")
    db.run("DROP TABLE t")
    newcomer = server.connect()
    with newcomer.off_the_record():
        codes = on_a_full_pool(server, newcomer, parse("TABLE t", "s") + SYNC).codes
        assert (codes or newcomer.exchange(call("s"), SYNC).codes) == ["42P01"]
    assert newcomer.value("SELECT 1") == "1"


def client_of(server, tenant, how):
    if how is None:
        return server.connect(options=f"-c app.tenant={tenant}")
    client = server.connect()
    client.run(how.format(tenant))
    return client


@one_backend
@each("prepare, run", {"Parse": (parse("TABLE secrets", "s") + SYNC, call("s") + SYNC),
                       "PREPARE": (query("PREPARE s AS TABLE secrets"), query("EXECUTE s"))})
@each("how", {"start-up": None, "SET": "SET app.tenant = '{}'", "routine": "SELECT login('{}')",
              "set_config": "SELECT set_config('app.tenant', '{}', false)"})
def test_each_tenant_reads_its_own_rows(server, db, prepare, run, how):
    define(db, TENANTS)
    clients = {tenant: client_of(server, tenant, how) for tenant in "ab"}
    for client in clients.values():
        client.exchange(prepare).checked()
    for tenant in "abab":
        assert clients[tenant].exchange(run).rows == [(tenant,)]


@one_backend
@pytest.mark.parametrize("how", ["SET LOCAL app.tenant = '{}'", "SELECT enter('{}')",
                                 "SELECT set_config('app.tenant', '{}', true)"])
@pytest.mark.parametrize("early", [False, True], ids=["prepared inside", "prepared before"])
def test_tenant_set_for_one_transaction_shapes_nobody_elses_plan(server, db, how, early):
    define(db, TENANTS + function("enter(v text)", "PERFORM set_config('app.tenant', v, true)"))
    for tenant in "ab":
        client = server.connect()
        steps = [query("BEGIN"), query(how.format(tenant))]
        steps.insert(0 if early else 2, parse("TABLE secrets", "s") + SYNC)
        for step in steps:
            client.exchange(step).checked()
        assert client.exchange(call("s"), SYNC).rows == [(tenant,)]
        client.run("COMMIT")


@one_backend
def test_tenant_set_after_the_parse_shapes_nobody_elses_plan(server, db):
    define(db, TENANTS)
    clients = {tenant: server.connect() for tenant in "ab"}
    for client in clients.values():
        client.exchange(parse("TABLE secrets", "s"), SYNC).checked()
    for tenant, client in clients.items():
        client.run(f"SET app.tenant = '{tenant}'")
        assert client.exchange(call("s"), SYNC).rows == [(tenant,)]


@one_backend
@each("name, values, sql", {
    "time zone": ("TimeZone", ("UTC", "Asia/Tokyo"),
                  "SELECT extract(epoch FROM '2020-01-01'::timestamptz)"),
    "date order": ("DateStyle", ("ISO, MDY", "ISO, DMY"), "SELECT '01/02/2020'::date"),
    "null comparison": ("transform_null_equals", ("on", "off"), "SELECT NULL = NULL"),
    "array nulls": ("array_nulls", ("on", "off"), "SELECT ('{NULL}'::text[])[1]"),
    "folded built-in setting": ("work_mem", ("5MB", "6MB"), "SELECT frozen('work_mem')"),
    "folded application name": ("application_name", "ab", "SELECT frozen('application_name')"),
    "folded role": ("role", ("app", "r"), "SELECT frozen('role')"),
})
def test_plan_is_not_shared_across_a_setting_that_shapes_it(server, db, name, values, sql):
    define(db, function("frozen(k text)", "RETURN current_setting(k)", "text", "IMMUTABLE"))
    answers = []
    for value in values:
        client = server.connect()
        client.run(f"SET {name} = '{value}'")
        answers.append(prepare_and_run(client, sql))
    assert answers[0] != answers[1]


@pooled_with(default_pool_size=1, workers=4)
def test_same_text_takes_its_types_from_each_clients_schema(server, db):
    with outsider(db) as owner:
        owner.run("""CREATE SCHEMA a CREATE TABLE e (amount real);
                     CREATE SCHEMA b CREATE TABLE e (amount numeric)""")
    prepare_and_run(server.connect(search_path="a"), STORE, [0])
    bob = server.connect(search_path="b")
    on_a_full_pool(server, bob, parse(STORE, "s") + SYNC).checked()
    bob.exchange(call("s", [AMOUNT]), SYNC).checked()
    assert db.value("TABLE b.e") == AMOUNT

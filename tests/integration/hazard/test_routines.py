"""What routines and dynamic SQL do out of sight reaches no other client, and is not run twice."""

import pytest

from harness.messages import SYNC, call, parse, query, statement

INSTANT = "SELECT extract(epoch FROM '2020-01-01 00:00'::timestamptz)"

# The first insert into `once` fails with a conflict.
FAILS_ONCE = """CREATE SEQUENCE tries; CREATE TABLE once (n serial);
    CREATE FUNCTION fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF nextval('tries') = 1 THEN RAISE serialization_failure; END IF; RETURN NEW; END $$;
    CREATE TRIGGER fails AFTER INSERT ON once FOR EACH ROW EXECUTE FUNCTION fail_once()"""


@pytest.fixture
def pair(start_pooler):
    """Two clients that share one backend."""
    pooler = start_pooler(default_pool_size=1)
    return pooler.connect(), pooler.connect()


def define(direct, name, body, returns="void"):
    direct.connect().run(f"CREATE FUNCTION {name} RETURNS {returns} LANGUAGE plpgsql "
                         f"AS $$ BEGIN {body}; END $$")


def dynamic(*statements):
    return "DO $$ BEGIN " + "".join(f"EXECUTE $q${sql}$q$; " for sql in statements) + "END $$"


def test_named_statement_lists_prepared_statements(server):
    client = server.connect()
    client.run("PREPARE listing AS SELECT count(*) > 0 FROM pg_prepared_statements")
    client.exchange(parse("SELECT name FROM pg_prepared_statements ORDER BY 1", "s"), SYNC)
    assert client.exchange(call("s"), SYNC).rows == [("listing",), ("s",)]
    assert client.exchange(parse("EXECUTE listing", "e"), call("e"), SYNC).rows == [("t",)]


def test_statement_replaced_and_run_in_one_query(pair):
    alice, bob = pair
    alice.run("PREPARE q AS SELECT 1")
    alice.run("DEALLOCATE q; PREPARE q AS SELECT set_config('app.tenant', '7', false); EXECUTE q")
    assert bob.value("SELECT nullif(current_setting('app.tenant', true), '')") is None
    assert alice.value("SHOW app.tenant") == "7"


@pytest.mark.parametrize("prepare", [query("PREPARE q AS SELECT 'plain'"),
                                     parse("SELECT 'plain'", "q") + SYNC], ids=["SQL", "Parse"])
def test_statement_replaced_by_dynamic_sql(pair, prepare):
    alice, bob = pair
    for client in pair:
        client.exchange(prepare).checked()
    alice.run("EXECUTE q")
    alice.run(dynamic("DEALLOCATE q", "PREPARE q AS SELECT 'hers'"))
    assert (bob.value("EXECUTE q"), alice.value("EXECUTE q")) == ("plain", "hers")


@pytest.mark.parametrize("sql", ["PREPARE hers AS SELECT 1", "DEALLOCATE ALL"])
def test_client_leaves_before_its_statements_are_probed(pair, sql):
    alice, bob = pair
    bob.exchange(parse("SELECT 1", "his"), call("his"), SYNC).checked()
    alice.run("BEGIN")
    alice.run(dynamic(sql))
    alice.close()
    assert bob.exchange(call("his"), SYNC).rows == [("1",)]
    assert bob.run("SELECT name FROM pg_prepared_statements").rows == [("his",)]


def test_routine_prepares_in_session_mode(start_pooler, direct):
    define(direct, "make(v text)", "EXECUTE format('PREPARE mine AS SELECT %L', v)")
    pooler = start_pooler(default_pool_size=1, pool_mode="session")
    for value in "abc":
        client = pooler.connect()
        client.run(f"SELECT make('{value}')")
        assert client.value("EXECUTE mine") == value
        client.close()


def test_client_leaves_before_its_routine_is_read(pair, direct):
    define(direct, "seed()", "PERFORM setseed(0.5)")
    seeded = direct.connect().run("SELECT seed(); SELECT random()").rows[-1]
    alice, bob = pair
    alice.run("BEGIN")
    alice.run("SELECT seed()")
    alice.close()
    assert bob.run("SELECT random()").rows[0] != seeded


def test_routine_cannot_read_another_clients_lastval(direct, start_pooler):
    direct.connect().run("CREATE SEQUENCE cached CACHE 20")
    define(direct, "last()", "RETURN lastval()", "bigint")
    pooler = start_pooler(default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    alice.run("SELECT nextval('cached')")
    bob.run("INSERT INTO t VALUES (1)")
    assert bob.attempt("SELECT last()").codes == ["55000"]


def test_local_time_zone_does_not_shape_a_shared_statement(pair, direct):
    define(direct, "travel()", "PERFORM set_config('TimeZone', 'Asia/Tokyo', true)")
    alice, bob = pair
    expected = bob.exchange(parse(INSTANT, "s"), call("s"), SYNC).rows
    for name in "abcde":  # Also once the routine counts as quiet.
        alice.exchange(statement("SELECT travel()"), parse(INSTANT, name), SYNC).checked()
        assert bob.exchange(call("s"), SYNC).rows == expected


def test_full_probe_keeps_a_setting_that_the_role_cannot_see(server):
    alice, bob = server.connect(user="boss"), server.connect(user="boss")
    for sql in ("SET dynamic_library_path = '$libdir:/x'", "SET ROLE r", "DO $$ BEGIN END $$"):
        alice.run(sql)
    with bob.holding_last_backend():
        alice.run("RESET ROLE")
        assert alice.value("SHOW dynamic_library_path") == "$libdir:/x"


@pytest.mark.parametrize("body", ["PERFORM pg_advisory_xact_lock(1)", "LOCK t"])
def test_no_replay_after_a_routine_has_taken_a_lock(pair, direct, body):
    direct.connect().run(FAILS_ONCE)
    define(direct, "grab()", body)
    alice, _ = pair
    alice.run("BEGIN")
    alice.run("SELECT grab()")
    assert alice.attempt("INSERT INTO once DEFAULT VALUES").codes == ["40001"]


def test_no_replay_after_reading_an_older_currval(pair, direct):
    direct.connect().run(FAILS_ONCE + "; CREATE SEQUENCE other")
    alice, _ = pair
    for sql in ("SELECT nextval('once_n_seq')", "BEGIN",
                "INSERT INTO t VALUES (0 * nextval('other'))",
                "INSERT INTO t VALUES (currval('once_n_seq'))"):
        alice.run(sql)
    assert alice.attempt("INSERT INTO once DEFAULT VALUES").codes == ["40001"]


def test_listener_that_does_not_read_is_not_buffered_for(start_pooler, direct):
    pooler = start_pooler(environment={"ASAN_OPTIONS": "quarantine_size_mb=0"})
    listener, other, sender = pooler.connect(), pooler.connect(), direct.connect()
    listener.run("LISTEN news")
    before = pooler.memory()
    for _ in range(8):
        sender.run("SELECT count(pg_notify('news', n || repeat('x', 7900))) "
                   "FROM generate_series(1, 1000) n")
        other.run("SELECT pg_sleep(0.05)")
    assert pooler.memory() - before < 16 << 20


def test_query_that_needs_too_long_a_ledger_is_refused(pair):
    for client in pair:
        assert client.attempt("DEALLOCATE ALL;" * 70000).codes == ["54000"]
        assert client.value("SELECT 1") == "1"

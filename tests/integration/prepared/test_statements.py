"""Protocol and SQL prepared statements share one private namespace."""

import pytest

from harness.messages import (PROTOCOLS, SYNC, call, close, describe, extended, parse, query,
                              statement)

MAKERS = {"PREPARE": query("PREPARE s AS SELECT 'alice'"),
          "extended PREPARE": extended("PREPARE s AS SELECT 'alice'"),
          "Parse": parse("SELECT 'alice'", "s") + SYNC}
USES = (query("EXECUTE s"), extended("EXECUTE s"), describe("s") + call("s") + SYNC)


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("use", USES, ids=["EXECUTE", "extended EXECUTE", "Bind"])
def test_any_maker_suits_any_use(server, maker, use):
    alice, bob = server.connect(), server.connect()
    alice.exchange(MAKERS[maker]).checked()
    with bob.holding_last_backend():
        assert bob.exchange(use).codes == ["26000"]
        assert alice.exchange(use).rows == [("alice",)]
    for again in MAKERS.values():
        assert alice.exchange(again).codes == ["42P05"]
    bob.run("PREPARE s AS SELECT 'bob'")
    assert (bob.exchange(use).rows, alice.exchange(use).rows) == ([("bob",)], [("alice",)])


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("removal", [
    query("DEALLOCATE s"), query('deallocate prepare "s"'), extended("DEALLOCATE S"),
    query("DEALLOCATE ALL"), extended("DEALLOCATE PREPARE ALL"), query("DISCARD ALL"),
    extended("DISCARD ALL"), close("s") + SYNC, query("SELECT 1; DEALLOCATE s; SELECT 2"),
    query("BEGIN; DEALLOCATE s; ROLLBACK"),
], ids=lambda request: ascii(request[5:35]))
def test_removal(server, maker, removal):
    alice, bob = server.connect(), server.connect()
    bob.exchange(MAKERS[maker], call("s"), SYNC).checked()
    alice.exchange(MAKERS[maker])
    with bob.holding_last_backend():
        alice.exchange(removal).checked()
    assert alice.exchange(*USES, query("DEALLOCATE s")).codes == ["26000"] * 4
    assert bob.exchange(*USES).rows == [("alice",)] * 3
    alice.exchange(MAKERS[maker], *USES).checked()


@pytest.mark.parametrize("sql", [
    "DISCARD PLANS", "DISCARD TEMP", "DISCARD SEQUENCES", 'DEALLOCATE "S"', 'DEALLOCATE "all"',
    "SELECT 1 / 0; DEALLOCATE ALL", "SELECT 1; DISCARD ALL", "DEALLOCATE s; SELEC",
    "DO $$ BEGIN END $$",
])
def test_what_does_not_remove(server, sql):
    client = server.connect()
    client.exchange(MAKERS["Parse"], query(sql))
    assert client.exchange(*USES).rows == [("alice",)] * 3


def test_deallocate_all_and_parse_in_one_batch(server):
    client = server.connect()
    client.exchange(parse("SELECT 1", "s"), call("s"), SYNC)
    replies = client.exchange(statement("DEALLOCATE ALL"), parse("SELECT 1", "s"), call("s"), SYNC)
    assert replies.rows == client.exchange(call("s"), SYNC).rows == [("1",)]


@pytest.mark.parametrize("sql", [
    "EXECUTE \"a b\" (1, ';')", "EXPLAIN (COSTS off) EXECUTE \"a b\" (1, '')",
    "CREATE TABLE made AS EXECUTE \"a b\" (1, '')", "SELECT 0; EXECUTE \"a b\" (2, ''); SELECT 3",
])
def test_prepare_outlives_a_rollback_and_is_found_inside_other_statements(server, sql):
    alice, bob = server.connect(), server.connect()
    alice.run('BEGIN; PREPARE "a b" (bigint, text) AS SELECT $1 AS n, $2 || \';\' AS s; ROLLBACK')
    with bob.holding_last_backend():
        assert alice.attempt(sql).codes == []


def test_long_names_are_cut_as_the_server_cuts_them(server):
    client = server.connect()
    client.exchange(parse("SELECT 1", "n" * 63 + "a"), SYNC)
    assert client.exchange(call("n" * 63 + "b"), SYNC, query("EXECUTE " + "n" * 63)).codes == []


@pytest.mark.parametrize("swap", [False, True])
def test_table_gains_a_column(server, swap):
    alice, bob = server.connect(), server.connect()
    prepare = parse("SELECT * FROM t", "s") + describe("s") + call("s") + SYNC
    alice.run("INSERT INTO t VALUES (1)")
    alice.exchange(prepare)
    bob.run("ALTER TABLE t ADD m int DEFAULT 2")
    assert bob.exchange(prepare).rows == [("1", "2")]
    if swap:
        with bob.holding_last_backend():
            assert alice.exchange(call("s"), SYNC).codes == ["0A000"]
    assert alice.exchange(call("s"), SYNC).codes == ["0A000"]
    assert bob.exchange(call("s"), SYNC).rows == [("1", "2")]
    assert alice.exchange(close("s"), prepare).rows == [("1", "2")]


def test_table_is_dropped(server):
    alice, bob = server.connect(), server.connect()
    alice.exchange(parse("SELECT n FROM t", "s"), call("s"), SYNC)
    alice.run("DROP TABLE t")
    assert bob.exchange(parse("SELECT n FROM t", "s"), SYNC).codes == ["42P01"]
    with bob.holding_last_backend():
        assert alice.exchange(call("s"), SYNC).codes == ["42P01"]
    alice.run("CREATE TABLE t AS SELECT 1 AS n")
    assert alice.exchange(call("s"), SYNC).rows == [("1",)]


@pytest.mark.parametrize("prepare", [parse("SELECT * FROM u", "s") + SYNC,
                                     query("PREPARE s AS SELECT * FROM u")], ids=["Parse", "SQL"])
def test_same_text_under_two_search_paths(server, prepare):
    alice, bob = server.connect(search_path="a"), server.connect()
    bob.run("CREATE SCHEMA a; CREATE TABLE a.u AS SELECT 1 AS n;"
            "CREATE SCHEMA b; CREATE TABLE b.u AS SELECT 'x' AS s, 2 AS m; SET search_path = b")
    for client in (alice, bob):
        client.exchange(prepare).checked()
    for _ in range(2):
        assert alice.exchange(*USES).rows == [("1",)] * 3
        with bob.holding_last_backend():
            assert bob.exchange(*USES).rows == [("x", "2")] * 3


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("reader", ["currval('numbers')", "lastval()"])
def test_sequence_values_are_never_another_clients(pooler, protocol, reader):
    alice, bob = pooler.connect(), pooler.connect()
    alice.run("CREATE SEQUENCE numbers; CREATE TABLE u (id int DEFAULT nextval('numbers'))")
    for advance in ("SELECT nextval('numbers')", "INSERT INTO u DEFAULT VALUES"):
        assert alice.run(f"{advance}; SELECT {reader}").rows
        with bob.holding_last_backend():
            assert bob.exchange(protocol(f"SELECT {reader}")).codes == ["55000"]


@pytest.mark.parametrize("sql", ["SELECT nothing() AS test_column",
                                 "SELECT count(*) >= 0 FROM pg_prepared_statements"])
def test_a_broken_statement_does_not_fail_a_block_that_never_runs_it(server, sql):
    alice, bob = server.connect(), server.connect()
    alice.run("CREATE FUNCTION nothing() RETURNS int LANGUAGE sql AS 'SELECT 0'")
    alice.run("PREPARE test AS SELECT n FROM t")
    alice.run("DROP TABLE t")
    with bob.holding_last_backend():
        alice.run("BEGIN")
        alice.run(sql)
        assert alice.status == "T"
        alice.run("COMMIT")


def test_currval_finds_its_backend_while_that_is_free(start_pooler):
    pooler = start_pooler(workers=1, server_round_robin=1)
    alice, others = pooler.connect(), [pooler.connect() for _ in range(3)]
    for other in others:
        other.take_backend()
    for other in others:
        other.release_backend()
    alice.run("CREATE SEQUENCE tickets")
    for expected in ("1", "2", "3"):
        alice.run("SELECT nextval('tickets')")
        alice.run("SELECT 1")
        assert alice.value("SELECT currval('tickets')") == expected


@pytest.mark.parametrize("discard", ["DISCARD SEQUENCES", "DISCARD ALL"])
def test_sequence_values_are_discarded_on_any_backend(server, discard):
    alice, bob = server.connect(), server.connect()
    alice.run("CREATE SEQUENCE tickets; SELECT nextval('tickets'), lastval()")
    with bob.holding_last_backend():
        alice.exchange(extended(discard)).checked()
    assert alice.attempt("SELECT currval('tickets')").codes == ["55000"]

"""Simple and extended queries, pipelines, COPY and function calls match a direct connection."""

import struct

import pytest

from harness.messages import (COPY_DONE, FLUSH, SYNC, bind, call, close, copy_data, copy_fail,
                              describe, execute, extended, function_call, parse, query, statement)
from toolkit.process import wait_until


def assert_backend_is_free(server):
    other = server.connect()
    with other.holding_last_backend():
        assert other.value("SELECT 1") == "1"


def test_holding_the_last_backend_forces_a_change(pooler):
    alice, bob = pooler.connect(), pooler.connect()
    for _ in range(10):
        last = alice.backend_pid()
        with bob.holding_last_backend():
            assert bob.backend_pid() == last
            assert alice.backend_pid() != last


@pytest.mark.parametrize("sql", [
    "", ";", "-- nothing", "SELECT 1, NULL, ''", "SELECT 1; SELECT 2", "SELEC", "SELECT 'open",
    "SELECT 1; SELECT 1 / 0; SELECT 3", "SELECT 1 / (3 - n) FROM generate_series(1, 5) n",
    "DO $$ BEGIN RAISE NOTICE 'hello'; END $$", "COMMIT", "ROLLBACK", "SAVEPOINT a", "VACUUM t",
    "COPY (SELECT generate_series(1, 3)) TO STDOUT", b"SELECT '\xff'",
    "COPY (SELECT 1 / (3 - n) FROM generate_series(1, 5) n) TO STDOUT",
])
def test_one_request(server, sql):
    client = server.connect()
    assert client.exchange(query(sql)).status == "I"
    assert client.exchange(extended(sql)).status == "I"


def test_same_name_in_two_clients(server):
    alice, bob = server.connect(), server.connect()
    bob.exchange(parse("SELECT 'bob', 2", "s"), SYNC).checked()
    alice.exchange(parse("SELECT 'alice'", "s"), call("s"), SYNC).checked()
    with bob.holding_last_backend():
        assert bob.exchange(describe("s"), call("s"), SYNC).rows == [("bob", "2")]
        assert alice.exchange(describe("s"), call("s"), SYNC).rows == [("alice",)]


def test_failed_parse_leaves_no_name_and_duplicate_is_an_error(server):
    client = server.connect()
    assert client.exchange(parse("SELEC", "s"), SYNC).codes == ["42601"]
    assert client.exchange(call("s"), SYNC).codes == ["26000"]
    assert client.exchange(parse("SELECT 1", "s"), SYNC).kinds == "1Z"
    assert client.exchange(parse("SELECT 1", "s"), SYNC).codes == ["42P05"]
    assert client.exchange(parse("SELECT 2", "s"), SYNC).codes == ["42P05"]
    assert client.exchange(call("s"), SYNC).rows == [("1",)]


def test_messages_skipped_after_an_error_have_no_effect(server):
    client = server.connect()
    client.exchange(parse("SELECT 1", "kept"), SYNC)
    client.exchange(statement("SELECT 1 / 0"), parse("SELECT 2", "skipped"), close("kept"), SYNC)
    assert client.exchange(call("kept"), SYNC, call("skipped"), SYNC).codes == ["26000"]


def test_name_is_reused_within_one_batch(server):
    replies = server.connect().exchange(
        parse("SELECT 1", "s"), call("s"), close("s"), close("never"), parse("SELECT 2", "s"),
        call("s"), SYNC)
    assert replies.rows == [("1",), ("2",)]


def test_unnamed_statement_stays_with_its_client(server):
    alice, bob = server.connect(), server.connect()
    alice.exchange(parse("SELECT 'alice'"), describe(), SYNC)
    with bob.holding_last_backend():
        assert bob.exchange(extended("SELECT 'bob'")).rows == [("bob",)]
        assert alice.exchange(bind(), execute(), SYNC).rows == [("alice",)]
    bob.exchange(extended("SELECT 'bob'"))
    assert alice.exchange(bind(), execute(), SYNC).rows == [("alice",)]


def test_unnamed_statement_is_not_inherited(server):
    alice, bob = server.connect(), server.connect()
    alice.exchange(extended("SELECT 'alice'"))
    assert bob.exchange(call(), SYNC).codes == ["26000"]


@pytest.mark.parametrize("ending", [query("SELECT 2"), parse("SELEC") + SYNC, close() + SYNC],
                         ids=["query", "failed parse", "close"])
def test_unnamed_statement_ends(server, ending):
    client = server.connect()
    client.exchange(parse("SELECT 1"), SYNC, ending)
    assert client.exchange(call(), SYNC).codes == ["26000"]


def test_parameter_types_and_binary_values_survive_a_change_of_backend(server):
    alice, bob = server.connect(), server.connect()
    sql = "SELECT pg_typeof($1)::text, $1"
    bob.exchange(parse(sql, "s", [20]), SYNC)
    alice.exchange(parse(sql, "s", [23]), describe("s"), SYNC)
    with bob.holding_last_backend():
        assert bob.exchange(call("s", [None]), SYNC).rows == [("bigint", None)]
        replies = alice.exchange(bind("s", [struct.pack("!i", 7)], binary=True), execute(), SYNC)
        assert replies.rows == [("integer", "\0\0\0\7")]


def test_more_statements_than_a_backend_keeps(server):
    client = server.connect()
    for _ in range(2):
        client.exchange(*(close(f"s{n}") + parse(f"SELECT {n}", f"s{n}") for n in range(300)), SYNC)
        replies = client.exchange(*(call(f"s{n}") for n in range(300)), SYNC)
        assert replies.rows == [(str(n),) for n in range(300)]


def test_last_of_three_sync_groups_opens_a_block(server, db):
    alice, bob = server.connect(), server.connect()
    replies = alice.exchange(extended("SELECT 1"), extended("SELECT 2"), extended("BEGIN"))
    assert replies.of("Z") == ["I", "I", "T"]
    assert bob.run("INSERT INTO t VALUES (1)").status == "I"
    alice.run("INSERT INTO t VALUES (2)")
    alice.run("ROLLBACK")
    assert db.numbers() == [1]


def test_pipeline_goes_on_after_a_failed_group(server, db):
    groups = [extended("INSERT INTO t VALUES (60 / $1::int)", [n % 3]) for n in range(90)]
    assert server.connect().exchange(*groups, SYNC, SYNC).codes == ["22012"] * 30
    assert db.numbers() == [30] * 30 + [60] * 30


def test_flush_and_suspended_portal(server):
    alice, bob = server.connect(), server.connect()
    alice.send(parse("SELECT generate_series(1, 3)"), describe(), FLUSH)
    assert alice.until("T").kinds == "1tT"
    alice.send(bind(), execute(rows=1), FLUSH)
    assert alice.until("s").kinds == "2Ds"
    assert bob.value("SELECT 'bob'") == "bob"
    assert alice.exchange(execute(), SYNC).rows == [("2",), ("3",)]


def test_named_portal_lives_until_the_block_ends(server):
    client = server.connect()
    client.run("BEGIN")
    client.exchange(parse("SELECT generate_series(1, 5)", "s"), bind("s", portal="p"), SYNC)
    assert client.exchange(execute("p", 2), SYNC).rows == [("1",), ("2",)]
    assert client.run("FETCH 1 FROM p").rows == [("3",)]
    client.run("COMMIT")
    assert client.exchange(execute("p"), SYNC).codes == ["34000"]


def test_flushed_insert_is_lost_with_its_client(server, db):
    client = server.connect()
    client.send(statement("INSERT INTO t VALUES (1)"), FLUSH)
    assert client.until("C").of("C") == ["INSERT 0 1"]
    client.close()
    wait_until(lambda: not db.backends("backend_xid IS NOT NULL"), "the transaction to end")
    assert db.numbers() == []


def test_bytes_may_arrive_one_at_a_time(server):
    client = server.connect()
    for byte in query("BEGIN") + extended("SELECT $1::int", [5]) + query("COMMIT"):
        client.send(bytes([byte]))
        client.is_silent(0.001)
    assert client.until("Z", 3).rows == [("5",)]


def test_simple_copy_in(server, db):
    client = server.connect()
    client.send(query("COPY t FROM STDIN; COPY t FROM STDIN"))
    client.until("G")
    client.send(copy_data("1\n2"), FLUSH, SYNC, copy_data("2\n"), COPY_DONE)
    client.until("G")
    client.send(copy_data("3\n"), COPY_DONE)
    assert client.until().of("C") == ["COPY 1"]
    assert_backend_is_free(server)
    assert db.numbers() == [1, 3, 22]


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("ending, codes", [(COPY_DONE, []), (copy_fail("no"), ["57014"])],
                         ids=["done", "fail"])
def test_extended_copy_ignores_the_first_sync(server, wait, ending, codes):
    client = server.connect()
    client.send(extended("COPY t FROM STDIN"))
    if wait:
        client.until("G")
    client.send(copy_data("1\n"), ending, SYNC)
    assert client.until().codes == codes
    assert_backend_is_free(server)
    assert client.value("SELECT count(*) FROM t") == ("0" if codes else "1")


@pytest.mark.parametrize("simple", [True, False])
def test_copy_data_after_the_copy_failed(server, simple):
    client = server.connect()
    client.send((query if simple else extended)("COPY t FROM STDIN"))
    client.until("G")
    client.send(copy_data("not a number\n"))
    assert client.until("E").codes == ["22P02"]
    client.send(copy_data("1\n"), copy_data("2\n"), COPY_DONE, b"" if simple else SYNC)
    assert client.until().kinds == "Z"
    assert_backend_is_free(server)
    assert client.value("SELECT count(*) FROM t") == "0"


def test_function_call(server, db):
    divide = int(db.value("SELECT 'int4div'::regproc::oid"))
    client = server.connect()
    assert client.exchange(function_call(divide, [6, 2])).of("V") == [b"\0\0\0\x013"]
    client.run("BEGIN")
    replies = client.exchange(function_call(divide, [6, 0]))
    assert (replies.codes, replies.status) == (["22012"], "E")


def test_large_messages_both_ways(server):
    client = server.connect()
    text = "0123456789abcdef" * (1 << 19)
    with client.off_the_record():
        intact = [client.value(f"SELECT '{text}'") == text,
                  client.exchange(extended("SELECT $1::text", [text])).rows == [(text,)],
                  client.exchange(parse(f"SELECT '{text[:500000]}'", "s"), call("s"), SYNC).rows
                  == [(text[:500000],)],
                  text in client.attempt(f"SELECT '{text}'::int").error.message]
    assert all(intact)
    client.send(query("COPY t FROM STDIN"), copy_data("1234567\n" * 300000), COPY_DONE)
    assert client.until().of("C") == ["COPY 300000"]

"""Requests that are unusual, but that PostgreSQL accepts, end nobody's connection."""

import pytest

from harness.messages import SYNC, call, describe, parse
from harness.routines import each, is_pinned, one_backend, pooled_with
from harness.routines import private_server  # noqa: F401

FIND_OR_CREATE = """
    CREATE OR REPLACE FUNCTION pg_temp.testfunc(OUT response t, OUT caught text) AS $func$
        BEGIN INSERT INTO t VALUES (1) RETURNING * INTO response;
        EXCEPTION WHEN unique_violation THEN GET STACKED DIAGNOSTICS caught = PG_EXCEPTION_DETAIL;
        END $func$ LANGUAGE plpgsql;
    SELECT (testfunc.response).*, testfunc.caught FROM pg_temp.testfunc();
    DROP FUNCTION IF EXISTS pg_temp.testfunc()"""


def run_in_blocks_at_once(server, count, steps):
    clients = [server.connect() for _ in range(count)]
    for sql in ("BEGIN", *steps, "COMMIT"):
        for client in clients:
            client.run(sql)
    return clients


@pooled_with(default_pool_size=20)
def test_temporary_function_that_its_own_query_drops_is_no_pin(server, db):
    clients = run_in_blocks_at_once(server, 20, [FIND_OR_CREATE])
    assert db.numbers() == [1] * 20
    assert not is_pinned(clients[-1])


@pooled_with(max_pinned_backends=1)
@each("steps", {
    "table": ["CREATE TEMP TABLE mine (); TABLE mine; DROP TABLE mine"],
    "view": ["CREATE TEMP VIEW mine AS SELECT 1; TABLE mine; DROP VIEW mine"],
    "dropped by a later request": ["CREATE TEMP TABLE mine ()", "DROP TABLE mine"],
    "rolled back": ["SAVEPOINT a; CREATE TEMP TABLE mine (); ROLLBACK TO a"],
})
def test_what_does_not_outlive_its_block_is_no_pin(server, steps):
    assert not any(map(is_pinned, run_in_blocks_at_once(server, 3, steps)))


@one_backend
@pytest.mark.parametrize("name", ["s", ""], ids=["named", "unnamed"])
@pytest.mark.parametrize("count", [32768, 65535, 65536, 65537])
def test_statement_with_very_many_parameters_is_described(server, name, count):
    sql = "SELECT ARRAY[" + ",".join(f"${n + 1}::int" for n in range(count)) + "] IS NULL"
    alice, bob = server.connect(), server.connect()
    assert alice.exchange(parse(sql, name), describe(name), SYNC).kinds == "1tTZ"
    assert bob.value("SELECT 1") == "1"
    if count <= 65535:
        assert alice.exchange(call(name, [1] * count), SYNC).rows == [("f",)]
    else:
        assert alice.exchange(call(name, [1]), SYNC).codes == ["08P01"]
    assert alice.value("SELECT 1") == "1"


@one_backend
@each("step", {"nested": "SAVEPOINT a;", "released": "SAVEPOINT a; SELECT 1; RELEASE a;"})
def test_query_with_very_many_savepoints(server, db, step):
    alice, bob = server.connect(), server.connect()
    replies = alice.run("BEGIN; INSERT INTO t VALUES (1);" + step * 22000)
    assert (replies.of("C").count("SAVEPOINT"), replies.status) == (22000, "T")
    alice.run("COMMIT")
    assert bob.value("TABLE t") == "1"

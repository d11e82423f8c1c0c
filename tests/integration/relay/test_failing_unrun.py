"""A request that is cancelled or timed out before any of it has run."""

import pytest

from harness.messages import SYNC, call, extended, parse, query, statement
from harness.routines import each, one_backend, pooled_with, skip_before
from harness.routines import private_server  # noqa: F401

SLOW = "INSERT INTO t SELECT 1 FROM pg_sleep(20)"
NEXT = "INSERT INTO t VALUES (2)"
BLOCKS = {
    "simple": [query(f"BEGIN; {SLOW}"), query(NEXT), query("COMMIT")],
    "extended": [statement("BEGIN") + extended(SLOW), extended(NEXT), extended("COMMIT")],
}


def cancel_block(client, requests):
    with client.off_the_record():
        client.send(*requests)
        assert client.is_silent(0.3)
        client.cancel()
        replies = client.until()
        assert (replies.codes, replies.status) == (["57014"], "E")


def finish_block(client):
    with client.off_the_record():
        assert client.until("Z", 2).codes == ["25P02"]


@one_backend
@each("requests", BLOCKS)
def test_cancel_of_a_waiting_block_commits_no_part_of_it(server, db, requests):
    alice, bob = server.connect(), server.connect()
    bob.take_backend()
    cancel_block(alice, requests)
    bob.release_backend()
    finish_block(alice)
    assert db.numbers() == []


@pooled_with(default_pool_size=2)
@each("requests", BLOCKS)
@pytest.mark.parametrize("name, hers, his", [
    ("TimeZone", "Europe/Rome", "Asia/Tokyo"), ("search_path", "public", "tenant_b"),
    ("session_authorization", "other", "app"), ("app.tenant", "1", "2")])
def test_cancel_during_a_restore_keeps_the_clients_own_state(server, db, requests, name, hers, his):
    skip_before(18 if name == "search_path" else 13, db)
    db.run("GRANT ALL ON t TO other")
    alice, bob, holder = (server.connect("boss") for _ in range(3))
    alice.run("SET default_text_search_config = 'german'")
    alice.run(f"SELECT set_config('{name}', '{hers}', false)")
    server.seize(holder, alice.backend_pid())
    bob.run(f"SELECT set_config('{name}', '{his}', false)")
    bob.run("SELECT 1")
    # Restoring her text search configuration waits for this lock.
    db.run("BEGIN; LOCK pg_ts_config")
    try:
        cancel_block(alice, requests)
    finally:
        db.run("ROLLBACK")
    finish_block(alice)
    assert (alice.value(f"SHOW {name}"), db.numbers()) == (hers, [])


def test_parse_that_timed_out_does_not_leave_the_old_unnamed_statement(start_pooler, db):
    pooler = start_pooler(default_pool_size=1, query_wait_timeout=1)
    alice, bob = pooler.connect(), pooler.connect()
    alice.exchange(extended("INSERT INTO t VALUES ($1)", [1])).checked()
    bob.take_backend()
    alice.send(parse("SELECT $1::int"), SYNC, call("", [1]), SYNC)
    assert alice.until().codes != []
    bob.release_backend()
    assert (alice.until().codes, db.numbers()) == (["26000"], [1])

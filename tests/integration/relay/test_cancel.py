"""A cancel reaches its own client's query and no other."""

import pytest

from harness.messages import PROTOCOLS, query


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_running_query(server, db, protocol):
    client = server.connect()
    client.send(protocol("SELECT pg_sleep(60)"))
    db.wait_for_sleepers()
    client.cancel()
    assert client.until().codes == ["57014"]
    assert client.value("SELECT 1") == "1"


def test_while_idle_or_with_a_wrong_key(server, db):
    alice, bob = server.connect(), server.connect()
    alice.run("SELECT 1")
    with bob.holding_last_backend():
        bob.send(query("SELECT pg_sleep(0.5)"))
        db.wait_for_sleepers()
        alice.cancel()
        bob.cancel(bob.key[:-1] + bytes([bob.key[-1] ^ 1]))
        assert bob.until().codes == []
    assert alice.is_silent(0)
    assert alice.value("SELECT 1") == "1"


def test_as_the_query_ends(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    for step in range(60):
        alice.send(query(f"SELECT pg_sleep({step % 4 / 1000})"))
        bob.send(query("SELECT pg_sleep(0.01)"))
        alice.is_silent(step % 5 / 1000)
        alice.cancel()
        assert alice.until().codes in ([], ["57014"])
        assert bob.until().codes == []


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("in_block", [False, True])
def test_while_queued(start_pooler, db, workers, protocol, in_block):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    bob.take_backend()
    if in_block:
        alice.run("BEGIN")
    alice.send(protocol("INSERT INTO t VALUES (1)"))
    assert alice.is_silent()
    alice.cancel()
    replies = alice.until()
    assert (replies.error.severity, replies.error.code) == ("ERROR", "57014")
    assert replies.status == ("E" if in_block else "I")
    bob.run("COMMIT")
    if in_block:
        assert alice.attempt("INSERT INTO t VALUES (2)").codes == ["25P02"]
        assert alice.run("COMMIT").of("C") == ["ROLLBACK"]
    alice.run("INSERT INTO t VALUES (3)")
    assert db.numbers() == [3]


def test_cancel_behind_a_reading_of_the_hazard_map_is_not_lost(start_pooler, db):
    alice = start_pooler().connect()
    alice.run("""DO $$ BEGIN FOR i IN 1..3000 LOOP EXECUTE format(
        'CREATE FUNCTION f%s() RETURNS int LANGUAGE sql AS $f$SELECT %s 1$f$',
        i, repeat('1 + ', 50));
        END LOOP; END $$""")
    alice.send(query("INSERT INTO t SELECT 1 FROM pg_sleep(20)"))
    assert alice.is_silent(0.03)
    alice.cancel()
    assert (alice.until().codes, db.numbers()) == (["57014"], [])

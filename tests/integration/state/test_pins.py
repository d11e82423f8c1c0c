"""Locks, temporary objects, held cursors and LISTEN pin a backend for as long as they exist."""

import pytest

from harness.messages import PROTOCOLS, extended, query
from harness.state import POSSESSIONS
from toolkit.process import wait_until

LOCK, UNLOCK = "SELECT pg_advisory_lock(7)", "SELECT pg_advisory_unlock(7)"
TEMP = "CREATE TEMP TABLE mine (n int)"
CURSOR = "DECLARE c CURSOR WITH HOLD FOR SELECT 1"

# Steps that take a pin and keep it, and the statement that ends it.
PINS = [
    ([TEMP], "DROP TABLE mine"),
    (["CREATE LOCAL TEMPORARY TABLE mine () ON COMMIT DELETE ROWS"], "DISCARD TEMP"),
    (["CREATE TABLE pg_temp.mine ()"], "DISCARD ALL"),
    (["SELECT 1 AS n INTO TEMP mine"], "DROP TABLE pg_temp.mine"),
    (["SET search_path = pg_temp", "CREATE TABLE mine ()"], "DROP TABLE mine"),
    (["CREATE OR REPLACE TEMP VIEW mine AS SELECT 1"], "DROP VIEW mine"),
    (["CREATE TEMP SEQUENCE mine"], "DROP SEQUENCE mine"),
    (["CREATE FUNCTION pg_temp.f() RETURNS int LANGUAGE sql AS 'SELECT 1'"], "DISCARD TEMP"),
    (["CREATE TYPE pg_temp.mood AS ENUM ()"], "DROP TYPE pg_temp.mood"),
    ([TEMP, "BEGIN", "DROP TABLE mine", "ROLLBACK"], "DROP TABLE mine"),
    ([f"DO $$ BEGIN {TEMP}; END $$"], "DO $$ BEGIN DROP TABLE mine; END $$"),
    ([CURSOR], "CLOSE c"),
    (["BEGIN", CURSOR, "COMMIT", "FETCH ALL c"], "CLOSE ALL"),
    ([LOCK], UNLOCK),
    ([LOCK, LOCK, UNLOCK], UNLOCK),
    (["BEGIN", LOCK, "SELECT 1 / 0", "ROLLBACK"], "SELECT pg_advisory_unlock_all()"),
    (["SELECT pg_advisory_lock(7), 1 / n FROM generate_series(0, 0) n"], UNLOCK),
    (["SELECT pg_catalog.pg_try_advisory_lock_shared(1, 2)"], "DISCARD ALL"),
    (["DO $$ BEGIN PERFORM pg_advisory_lock(7); END $$"], UNLOCK),
    (["LISTEN news"], "UNLISTEN news"),
    (["LISTEN news", "LISTEN more", "UNLISTEN news"], "UNLISTEN *"),
    ([LOCK, TEMP, "LISTEN news", UNLOCK, "UNLISTEN *"], "DROP TABLE mine"),
]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("steps, ending", PINS, ids=lambda value: str(value)[:50])
def test_pin_lasts_as_long_as_its_cause(server, protocol, steps, ending):
    alice, bob = server.connect(), server.connect()
    for sql in steps:
        alice.exchange(protocol(sql))
    pid = alice.backend_pid()
    assert bob.take_backend() != pid
    assert bob.run(POSSESSIONS).rows == []
    assert alice.run(POSSESSIONS).rows
    bob.release_backend()
    alice.exchange(protocol(ending)).checked()
    with bob.holding_last_backend(pid):
        assert bob.run(POSSESSIONS).rows == alice.run(POSSESSIONS).rows == []


@pytest.mark.parametrize("sql", [
    f"{TEMP} ON COMMIT DROP", f"BEGIN; {TEMP}; LISTEN news; {CURSOR}; ROLLBACK",
    "SELECT pg_advisory_xact_lock(7)", f"{LOCK}; {UNLOCK}", "SELECT pg_advisory_lock(NULL)",
    "BEGIN; DECLARE c CURSOR WITHOUT HOLD FOR SELECT 1; COMMIT", "NOTIFY news",
    "CREATE TABLE temp (temporary int)",
])
def test_what_does_not_pin(server, sql):
    alice, bob = server.connect(), server.connect()
    alice.run(sql)
    with bob.holding_last_backend():
        assert bob.run(POSSESSIONS).rows == []


@pytest.mark.parametrize("sql", [
    "SET extra_float_digits = 3; SET application_name = 'driver'; SET TIME ZONE 'UTC'",
    "DISCARD ALL", "SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL",
])
def test_what_drivers_send_pins_nobody(start_pooler, workers, sql):
    pooler = start_pooler(workers=workers, default_pool_size=5)
    clients = [pooler.connect() for _ in range(50)]
    for client in clients:
        client.run(sql)
    assert len({pooler.connect().take_backend() for _ in range(5)}) == 5


def test_notification_reaches_an_idle_listener_only(server):
    listener, sender = server.connect(), server.connect()
    listener.run("LISTEN news")
    sender.run("NOTIFY news, 'hello'")
    assert listener.until("A").of("A") == [("news", "hello")]
    listener.run("UNLISTEN news")
    assert sender.run("NOTIFY news, 'again'").kinds == "CZ"
    assert listener.is_silent()


def test_possessions_end_with_their_client(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob = pooler.connect(), pooler.connect()
    alice.run(f"{LOCK}; {TEMP}; {CURSOR}; LISTEN news")
    bob.send(query(POSSESSIONS))
    assert bob.is_silent()
    alice.close()
    assert bob.until().checked().rows == []


def test_loaded_library_reaches_no_other_client(pooler):
    alice, bob = pooler.connect("boss"), pooler.connect("boss")
    alice.run("LOAD 'auto_explain'")
    loaded = "SELECT count(*) > 0 FROM pg_settings WHERE name LIKE 'auto_explain.%'"
    assert (bob.value(loaded), alice.value(loaded)) == ("f", "t")
    alice.close()
    assert bob.is_silent()
    assert bob.value(loaded) == "f"


def test_client_ends_with_its_pinned_backend(pooler, db):
    client = pooler.connect()
    client.run(LOCK)
    db.kill_backends()
    assert client.until_closed().codes == ["57P01"]


@pytest.mark.parametrize("settings, allowed", [
    ({"default_pool_size": 4, "max_pinned_backends": 2}, 2), ({"default_pool_size": 10}, 9)])
def test_pins_are_bounded(start_pooler, workers, settings, allowed):
    pooler = start_pooler(workers=workers, **settings)
    late, *pinned = [pooler.connect() for _ in range(allowed + 1)]
    for client in pinned:
        client.run(TEMP)
    for sql in (TEMP, LOCK, CURSOR, "LISTEN news"):
        assert late.exchange(query(sql), extended(sql)).codes == ["53400"] * 2
    assert late.run(POSSESSIONS).rows == []
    pinned[0].run("LISTEN news")
    pinned[0].run("DISCARD ALL")
    wait_until(lambda: not late.attempt(LOCK).codes, "room for a pin")


def test_pool_full_of_pins_is_logged(start_pooler):
    pooler = start_pooler(default_pool_size=2, max_pinned_backends=2)
    *pinned, waiter = [pooler.connect() for _ in range(3)]
    earlier = len(pooler.log())
    for client in pinned:
        client.run(TEMP)
    waiter.send(query("SELECT 1"))
    wait_until(lambda: "pin" in pooler.log()[earlier:], "the log line")

"""An effect that outlives a rollback bars a replay, however deep it lies.

Each run of send_wire() takes a number from a sequence, which no rollback gives back.
"""

import pytest

from harness.database import PASSWORD
from harness.messages import PROTOCOLS, extended, query
from harness.routines import (COMMON_ROUTES, INSERT, ROUTES, define, each, function, outsider,
                              pooled_with, routes, undoing, wait_for_renewal)
from harness.routines import private_server  # noqa: F401
from harness.scenes import RIVAL, SERIALIZABLE, wait_for_lock
from toolkit.process import LOOPBACK

WIRES = ("INSERT INTO t VALUES (0); CREATE SEQUENCE wires;"
         + function("send_wire()", "PERFORM nextval('wires')"))
SENDS = "PERFORM send_wire()"
LOSING = "UPDATE t SET n = n + 1"
denying_wires = pooled_with(retry_deny_functions="send_wire")


def wires_sent(db):
    return int(db.value("SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM wires"))


def begin(client, sql, protocol=query):
    for step in ("BEGIN ISOLATION LEVEL REPEATABLE READ", "SELECT count(*) FROM t", sql,
                 "SET CONSTRAINTS ALL IMMEDIATE"):
        client.exchange(protocol(step)).checked()


def lose(client, db, protocol=query):
    """Meets a conflict that a replay would hide, and returns the errors that the client sees."""
    db.run(RIVAL)
    return client.exchange(protocol(LOSING)).codes


def through_dblink(db, value):
    db.run("CREATE EXTENSION dblink")
    target = f"host={LOOPBACK} port={db.cluster.port} dbname=app user=app password='{PASSWORD}'"
    return f"PERFORM dblink_exec($${target}$$, 'INSERT INTO remote VALUES (' || {value} || ')')"


@denying_wires
@each("route", ROUTES)
def test_denied_function_runs_once_at_any_depth(server, db, route):
    define(db, WIRES)
    route.build(db, SENDS)
    alice = server.connect()
    begin(alice, route.statement)
    sent = wires_sent(db)
    assert lose(alice, db) == ["40001"]
    assert wires_sent(db) == sent > 0


@each("route", COMMON_ROUTES)
def test_harmless_routine_is_still_replayed(start_pooler, db, route):
    define(db, WIRES)
    route.build(db, "PERFORM count(*) FROM blank")
    alice = start_pooler(retry_deny_functions="send_wire").connect()
    begin(alice, route.statement)
    assert lose(alice, db) == []
    alice.run("COMMIT")
    assert db.numbers() == [11]


@each("route", routes("nested call", "trigger", "view"))
def test_write_through_dblink_happens_once(server, db, route):
    define(db, f"{WIRES} CREATE TABLE remote (n int)")
    route.build(db, through_dblink(db, 1))
    alice = server.connect()
    begin(alice, route.statement, extended)
    assert lose(alice, db, extended) == ["40001"]
    assert db.value("SELECT count(*) FROM remote") == "1"


@pytest.mark.parametrize("body", [
    "PERFORM setval('wires', 50)", "PERFORM pg_advisory_lock(1)",
    "PERFORM pg_advisory_xact_lock(1)", "LOCK TABLE blank",
    "PERFORM FROM e FOR UPDATE SKIP LOCKED", "EXECUTE reverse('1 TCELES')"])
def test_trigger_that_leaves_or_holds_something_bars_a_replay(server, db, body):
    define(db, WIRES)
    ROUTES["trigger"].build(db, body)
    alice = server.connect()
    begin(alice, INSERT)
    assert lose(alice, db) == ["40001"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_first_call_loses_while_another_completes(server, db, protocol):
    define(db, "INSERT INTO t VALUES (1), (2); CREATE TABLE remote (n int);" + function(
        "pay(a int)", through_dblink(db, "a") + "; UPDATE t SET n = n WHERE n = a"))
    alice, bob = server.connect(**SERIALIZABLE), server.connect()
    with outsider(db) as rival:
        rival.run("BEGIN; UPDATE t SET n = n WHERE n = 1")
        alice.send(protocol("SELECT pay(1)"))
        wait_for_lock(db)
        bob.exchange(protocol("SELECT pay(2)")).checked()
        assert bob.value("SELECT count(*) FROM remote") == "2"
        rival.run("COMMIT")
    assert alice.until().codes == ["40001"]
    assert db.run("SELECT n FROM remote ORDER BY n").rows == [("1",), ("2",)]


@denying_wires
@pytest.mark.parametrize("protocol", PROTOCOLS)
@each("route", routes("nested call", "trigger", "deferred trigger"))
def test_statement_that_sends_and_then_fails_runs_once(server, db, protocol, route):
    define(db, WIRES)
    route.build(db, f"{SENDS}; RAISE serialization_failure")
    assert server.connect().exchange(protocol(route.statement)).codes == ["40001"]
    assert wires_sent(db) == 1


@denying_wires
def test_replay_does_not_run_a_body_that_has_become_a_hazard(server, db):
    define(db, WIRES + function("pay()", "NULL"))
    alice, bob = server.connect(), server.connect()
    begin(alice, "SELECT pay()")
    bob.run(function("pay()", SENDS))
    assert lose(alice, db) == ["40001"]
    assert wires_sent(db) == 0


@denying_wires
def test_hazard_that_was_unknown_when_it_ran_is_not_replayed(server, db):
    define(db, WIRES + function("pay()", "NULL"))
    alice = server.connect()
    for _ in range(5):
        alice.run("SELECT pay()")
    define(db, function("pay()", SENDS))
    begin(alice, "SELECT pay()")
    wait_for_renewal(server)
    assert lose(alice, db) == ["40001"]
    assert wires_sent(db) == 1


def test_no_routine_is_replayed_where_the_catalogs_are_revoked(server, db):
    define(db, WIRES)
    with undoing(db, "GRANT SELECT ON pg_proc TO PUBLIC"):
        db.run("REVOKE SELECT ON pg_proc FROM PUBLIC")
        alice = server.connect()
        begin(alice, "SELECT send_wire()")
        assert lose(alice, db) == ["40001"]
    assert wires_sent(db) == 1

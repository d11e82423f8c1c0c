"""A client's timeouts and NOWAIT hold whatever the pooler does, and touch only its statements."""

import os
import signal
import threading
import time

import pytest

from harness.messages import PROTOCOLS, extended, query
from harness.rivals import HOT, READ, Rivals
from harness.routines import (ROUTES, SETS_TENANT, TENANT, define, each, function, one_backend,
                              skip_before, undoing)
from harness.routines import private_server  # noqa: F401
from harness.scenes import BEGIN
from toolkit.process import wait_until

READ_HOT = READ.replace("$1", str(HOT))


@pytest.fixture
def rivals(start_pooler, direct):
    """A lane that stays taken for longer than any test waits."""
    rivals = Rivals(start_pooler(conflict_wait_timeout=100), direct)
    assert rivals.line_up()
    return rivals


def test_statement_that_refuses_to_wait_does_not_wait_for_a_lane(rivals):
    client = rivals.connect()
    for request in (query(f"{READ_HOT} FOR UPDATE NOWAIT"),
                    extended(f"{READ} FOR NO KEY UPDATE NOWAIT", [HOT]),
                    query(f"{READ_HOT} FOR SHARE OF stock NOWAIT"),
                    query(f"{READ_HOT} FOR UPDATE SKIP LOCKED")):
        client.run(BEGIN)
        assert len(client.exchange(request).checked().rows) == 1
        client.run("ROLLBACK")


def test_timeouts_end_a_wait_for_a_lane(rivals):
    for name, code in ("statement_timeout", "57014"), ("lock_timeout", "55P03"):
        by_set = rivals.connect()
        by_set.run(f"SET {name} = 100")
        for client in by_set, rivals.pooler.connect(**{name: "100ms"}):
            client.run(BEGIN)
            assert client.attempt(READ_HOT).codes in ([], [code])
            client.run("ROLLBACK")


@each("login, opening", {
    "SET": ({}, ["SET statement_timeout = 300"]),
    "start-up": ({"statement_timeout": "300ms"}, []),
    "SET LOCAL": ({}, ["BEGIN", "SET LOCAL statement_timeout = 300"]),
})
def test_statement_timeout_bounds_all_runs_together(start_pooler, db, login, opening):
    define(db, "CREATE SEQUENCE runs;" + function(
        "lose()", "PERFORM nextval('runs'), pg_sleep(0.1); RAISE serialization_failure"))
    client = start_pooler(retry_max_attempts=12, retry_timeout=100).connect(**login)
    for sql in opening:
        client.run(sql)
    assert client.attempt("SELECT lose()").codes in (["40001"], ["57014"])
    assert int(db.value("SELECT last_value FROM runs")) <= 4


@one_backend
def test_poolers_own_statements_are_not_subject_to_a_clients_timeout(server, db):
    ROUTES["call"].build(db, SETS_TENANT)
    alice, bob = server.connect(statement_timeout="1ms"), server.connect()

    def in_time(sql):
        replies = alice.attempt(sql)
        assert replies.codes in ([], ["57014"])
        return not replies.codes and replies.rows

    with alice.off_the_record():
        for _ in range(5):
            wait_until(lambda: in_time("SELECT act()"), "a call to finish in a millisecond")
            assert bob.value(TENANT) is None
            assert wait_until(lambda: in_time(TENANT), "the same of a query") == [("7",)]


@one_backend
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_backend_that_expires_as_a_request_arrives_is_replaced(server, db, protocol):
    skip_before(14, db)
    with undoing(db, "ALTER ROLE app RESET idle_session_timeout"):
        db.run("ALTER ROLE app SET idle_session_timeout = 400")
        pid = server.connect().backend_pid()
        wait_until(lambda: db.backends(f"pid = {pid} AND wait_event = 'ClientRead'"), "it to idle")
        # A stopped backend learns that its time is up only after the request has reached it.
        os.kill(pid, signal.SIGSTOP)
        waking = threading.Timer(0.55, os.kill, (pid, signal.SIGCONT))
        waking.start()
        try:
            time.sleep(0.4)
            replies = server.connect().exchange(protocol("INSERT INTO t VALUES (1)"))
        finally:
            waking.join()
    assert (replies.codes, db.numbers()) == ([], [1])

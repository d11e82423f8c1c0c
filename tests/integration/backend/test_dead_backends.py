"""A backend dies at a chosen moment. Nothing runs twice, and who can be spared is spared."""

import select
import socket
import time

import pytest

from harness.impostors import tcp_server
from harness.messages import PROTOCOLS, extended, query, statement
from toolkit.process import LOOPBACK, wait_until

MARK = "/* fateful */"
INSERT = "INSERT INTO t VALUES (1)"
READY = b"Z\0\0\0\5"
TAKE_BACK_TIME = 0.1


def read_until(connection, is_complete):
    data = b""
    while not is_complete(data) and (chunk := connection.recv(1 << 16)):
        data += chunk
    return data


def read_reply(connection):
    return read_until(connection, lambda data: data[-6:-1] == READY)


class Wire:
    """A relay that meets the first marked request with one of these fates, and hangs up."""

    def __init__(self, db):
        self.db, self.fate, self.marked = db, None, 0

    def serve(self, near):
        with socket.create_connection((LOOPBACK, self.db.cluster.port), 20) as far:
            while ready := select.select([near, far], [], [], 60)[0]:
                if not (data := ready[0].recv(1 << 16)):
                    return
                if ready[0] is near and MARK.encode() in data:
                    self.marked += 1
                    if self.marked == 1:
                        near.sendall(self.fate(far, data))
                        return
                (far if ready[0] is near else near).sendall(data)

    def last_words(self, far):
        self.db.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
                    f" WHERE client_port = {far.getsockname()[1]}")
        return read_until(far, lambda data: False)

    def lose_request(self, far, request):
        return b""

    def die_before_request(self, far, request):
        return self.last_words(far)

    def lose_reply(self, far, request):
        far.sendall(request)
        read_reply(far)
        return b""

    def lose_end_of_reply(self, far, request):
        far.sendall(request)
        return read_reply(far)[:-8]

    def die_after_reply(self, far, request):
        far.sendall(request)
        return read_reply(far) + self.last_words(far)


@pytest.fixture
def wire(db, start_pooler, workers):
    wire = Wire(db)
    with tcp_server(wire.serve) as relay:
        wire.pooler = start_pooler(databases={"app": f"port={relay.port}"}, workers=workers)
        yield wire


def client_with_state(pooler):
    client = pooler.connect()
    client.run("SET work_mem = '7MB'")
    client.run("PREPARE mine AS SELECT current_setting('work_mem')")
    assert client.value("EXECUTE mine") == "7MB"
    return client


# What has been answered already, and the request that commits.
COMMITS = {
    "autocommit": ([], query(INSERT + MARK)),
    "extended autocommit": ([], extended(INSERT + MARK)),
    "commit": (["BEGIN", INSERT], query("COMMIT" + MARK)),
    "extended commit": (["BEGIN", INSERT], extended("COMMIT" + MARK)),
    "whole block": ([], query(f"BEGIN; {INSERT}; COMMIT{MARK}")),
    "first statement and commit": (["BEGIN"], query(f"{INSERT}; COMMIT{MARK}")),
    "batch with commit": (["BEGIN"], statement(INSERT) + extended("COMMIT" + MARK)),
    "chain": (["BEGIN"], query(f"{INSERT}; COMMIT AND CHAIN{MARK}")),
}


@pytest.mark.parametrize("fate, committed", [
    ("lose_request", []), ("lose_reply", [1]), ("lose_end_of_reply", [1])])
@pytest.mark.parametrize("name", COMMITS)
def test_commit_in_doubt_ends_the_client_and_is_not_repeated(wire, db, name, fate, committed):
    wire.fate = getattr(wire, fate)
    client, (earlier, request) = wire.pooler.connect(), COMMITS[name]
    for sql in earlier:
        client.run(sql)
    client.send(request)
    replies = client.until_closed()
    assert "Z" not in replies.kinds
    assert {error.severity for error in replies.of("E")} <= {"FATAL"}
    assert wire.pooler.connect().value("SELECT 1") == "1"
    assert (wire.marked, db.numbers()) == (1, committed)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_error_from_another_pooler_leaves_a_commit_in_doubt(wire, start_pooler, db, protocol):
    wire.fate = wire.lose_reply
    client = start_pooler(databases={"app": f"port={wire.pooler.port}"}).connect()
    client.send(protocol(INSERT + MARK))
    client.until("EZ")
    assert (wire.marked, db.numbers()) == (1, [1])
    assert not client.until_closed()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_routine_that_commits_and_dies_is_not_repeated(pooler, db, protocol):
    client = pooler.connect()
    client.send(protocol(f"""DO $$ BEGIN {INSERT}; COMMIT;
        PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5); END $$"""))
    assert client.until_closed().codes == ["57P01"]
    assert db.numbers() == [1]


def test_idle_client_keeps_its_state_when_every_backend_dies(pooler, db):
    client = client_with_state(pooler)
    db.kill_backends()
    assert client.is_silent()
    assert client.value("EXECUTE mine") == "7MB"


@pytest.mark.parametrize("name", ["autocommit", "commit", "extended commit"])
def test_death_just_after_a_commit_goes_unnoticed(wire, db, name):
    wire.fate = wire.die_after_reply
    client, (earlier, request) = client_with_state(wire.pooler), COMMITS[name]
    for sql in earlier:
        client.run(sql)
    assert client.exchange(request).checked().status == "I"
    assert client.value("EXECUTE mine") == "7MB"
    assert (wire.marked, db.numbers()) == (1, [1])


@pytest.mark.parametrize("fate, earlier, protocol", [
    ("die_before_request", "", extended),
    ("die_before_request", "BEGIN", query),
    ("lose_request", "BEGIN", extended),
    ("lose_reply", "BEGIN", query),
])
def test_request_that_cannot_have_committed_moves_on(wire, db, fate, earlier, protocol):
    def play():
        """Gives nothing if the machine was too slow for the pooler to take the request back."""
        wire.fate, wire.marked = getattr(wire, fate), 0
        client = client_with_state(wire.pooler)
        if earlier:
            client.run(earlier)
        started = time.monotonic()
        try:
            client.exchange(protocol(INSERT + MARK)).checked()
        except EOFError:
            assert time.monotonic() - started > TAKE_BACK_TIME
            return None
        return client

    client = wait_until(play, "a quick enough run")
    assert client.value("EXECUTE mine") == "7MB"
    client.run("COMMIT")
    assert (wire.marked, db.numbers()) == (2, [1])

"""The process id that a client is given at login works where applications use it."""

import struct

import pytest

from harness.messages import SYNC, bind, call, execute, extended, parse, query
from harness.routines import INSERT, ROUTES, at_any_workers, each, pooled_with, swap, undoing
from harness.routines import private_server  # noqa: F401

CANCEL, TERMINATE = "pg_cancel_backend", "pg_terminate_backend"
SLOW_INSERT = "INSERT INTO t SELECT 1 FROM pg_sleep(10)"
FORMS = {
    "literal": lambda name, pid: query(f"SELECT {name}({pid})"),
    "quoted": lambda name, pid: query(f"select pg_catalog.{name.upper()}( '{pid}' ) AS done;"),
    "extended literal": lambda name, pid: extended(f"SELECT {name}({pid})"),
    "parameter": lambda name, pid: extended(f"SELECT {name}($1);", [pid]),
    "cast parameter": lambda name, pid: extended(f"SELECT {name}($1::int)", [pid]),
    "named statement": lambda name, pid: (parse(f"SELECT {name}($1)", "s") + SYNC
                                          + call("s", [pid]) + SYNC),
    "binary": lambda name, pid: (parse(f"SELECT {name}($1)")
                                 + bind("", [struct.pack("!i", pid)], binary=True)
                                 + execute() + SYNC),
}
either_signal = pytest.mark.parametrize("name", [CANCEL, TERMINATE])


def process_id(client):
    return struct.unpack_from("!i", client.key)[0]


def signal(sender, name, target, form=FORMS["literal"]):
    return sender.exchange(form(name, process_id(target)))


def assert_signalled(sender, name, target, form=FORMS["literal"]):
    assert signal(sender, name, target, form).checked().rows in ([("t",)], [("\x01",)])


def assert_stopped(client, name):
    with client.off_the_record():
        if name == CANCEL:
            assert client.until().codes == ["57014"]
            assert client.value("SELECT 1") == "1"
        else:
            error = client.until_closed().error
            assert (error.severity, error.code) == ("FATAL", "57P01")


def start_sleeping(client, sql=SLOW_INSERT):
    client.send(query(sql))
    client.server.database.wait_for_sleepers()


@pooled_with(workers=4)
@either_signal
@each("form", FORMS)
def test_running_statement_is_stopped(server, db, name, form):
    alice, bob = server.connect(), server.connect()
    start_sleeping(alice)
    assert_signalled(bob, name, alice, form)
    assert_stopped(alice, name)
    assert db.numbers() == []


@either_signal
@pytest.mark.parametrize("user, database", [("boss", "app"), ("other", "app"), ("app", "second")],
                         ids=["superuser", "pg_signal_backend", "another database"])
def test_client_of_another_pool_may_if_the_server_allows(server, db, name, user, database):
    with undoing(db, "REVOKE pg_signal_backend FROM other"):
        db.run("GRANT pg_signal_backend TO other")
        alice, bob = server.connect(), server.connect(user, database)
        start_sleeping(alice)
        assert_signalled(bob, name, alice)
        assert_stopped(alice, name)


@either_signal
@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
@pytest.mark.parametrize("target, sender, role", [("app", "other", "NONE"), ("boss", "app", "NONE"),
                                                  ("app", "app", "r")],
                         ids=["stranger", "at a superuser", "under a lesser role"])
def test_client_without_the_right_is_denied(server, db, name, busy, target, sender, role):
    alice, bob = server.connect(user=target), server.connect(user=sender)
    bob.run(f"SET ROLE {role}")
    if busy:
        start_sleeping(alice)
    with bob.off_the_record():
        assert signal(bob, name, alice).codes == ["42501"]
    if busy:
        assert alice.is_silent(0.05)
        alice.cancel()
        assert alice.until().codes == ["57014"]
    assert alice.value("SELECT 1") == bob.value("SELECT 1") == "1"


@either_signal
def test_revoked_function_stops_nobody(server, db, name):
    with undoing(db, f"GRANT EXECUTE ON FUNCTION {name} TO PUBLIC"):
        db.run(f"REVOKE EXECUTE ON FUNCTION {name} FROM PUBLIC")
        alice, bob = server.connect(), server.connect()
        with bob.off_the_record():
            assert signal(bob, name, alice).codes == ["42501"]
        assert alice.value("SELECT 1") == "1"


@at_any_workers()
@either_signal
def test_backends_next_client_is_never_hit(server, db, name):
    alice, bob, carol = (server.connect() for _ in range(3))
    carol.run("SELECT 1")
    with swap(alice, bob):
        start_sleeping(bob, "SELECT pg_sleep(0.3)")
        assert_signalled(carol, name, alice)
        assert bob.until().codes == []
    if name == CANCEL:
        assert alice.value("SELECT 1") == "1"
    else:
        assert_stopped(alice, name)


def test_cancel_as_the_query_ends_never_hits_the_next_client(start_pooler, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    alice, bob, admin = pooler.connect(), pooler.connect(), pooler.connect(user="boss")
    for step in range(40):
        alice.send(query(f"SELECT pg_sleep({step % 4 / 1000})"))
        bob.send(query("SELECT pg_sleep(0.005)"))
        alice.is_silent(step % 5 / 1000)
        assert_signalled(admin, CANCEL, alice)
        assert alice.until().codes in ([], ["57014"])
        assert bob.until().codes == []


@either_signal
def test_client_that_waits_for_a_backend_is_stopped(start_pooler, db, name):
    pooler = start_pooler(default_pool_size=1)
    alice, bob, admin = pooler.connect(), pooler.connect(), pooler.connect(user="boss")
    bob.take_backend()
    alice.send(query("INSERT INTO t VALUES (1)"))
    assert alice.is_silent(0.1)
    assert_signalled(admin, name, alice)
    bob.run("COMMIT")
    assert_stopped(alice, name)
    assert db.numbers() == []


@pytest.mark.parametrize("sql", ["BEGIN; INSERT INTO t VALUES (1); SELECT pg_advisory_xact_lock(1)",
                                 "SELECT pg_advisory_lock(1)"], ids=["in a block", "pinned"])
def test_terminated_client_gives_up_what_it_held(server, db, sql):
    alice, bob = server.connect(), server.connect()
    alice.run(sql)
    assert_signalled(bob, TERMINATE, alice)
    assert_stopped(alice, TERMINATE)
    bob.run("SELECT pg_advisory_xact_lock(1)")
    assert db.numbers() == []


def test_statement_that_is_only_prepared_stops_nobody(server):
    alice, bob = server.connect(), server.connect()
    bob.exchange(parse(f"SELECT {TERMINATE}({process_id(alice)})", "s"), SYNC).checked()
    assert bob.run(f"SELECT {TERMINATE}({process_id(alice)}) WHERE false").rows == []
    assert alice.value("SELECT 1") == "1"


@either_signal
def test_servers_own_process_id_still_works(server, db, name):
    alice, bob = server.connect(), server.connect()
    start_sleeping(alice)
    pid, = db.backends("wait_event = 'PgSleep'")
    assert bob.value(f"SELECT {name}({pid})") == "t"
    assert_stopped(alice, name)


@either_signal
def test_id_of_nobody_gives_false(server, name):
    replies = server.connect().run(f"SELECT {name}(2147483647)")
    assert (replies.rows, len(replies.of("N"))) == ([("f",)], 1)


def next_sender(client):
    """The harness decodes a notification without its sender, so this reads the bytes."""
    while True:
        kind, size = struct.unpack("!cI", client.receive(5))
        body = client.receive(size - 4)
        assert kind != b"E", body
        if kind == b"A":
            return struct.unpack_from("!i", body)[0]


@each("request_", {"NOTIFY": query("NOTIFY news"), "trigger": query(INSERT),
                   "pg_notify": extended("SELECT pg_notify($1, $2)", ["news", "x"]),
                   "in a block": query("BEGIN; NOTIFY news; COMMIT")})
def test_client_is_the_sender_of_its_own_notification(server, db, request_):
    ROUTES["trigger"].build(db, "NOTIFY news")
    alice = server.connect()
    alice.run("LISTEN news")
    alice.send(request_)
    assert next_sender(alice) == process_id(alice)


def test_client_is_the_sender_when_it_listens_and_notifies_at_once(server):
    alice = server.connect()
    alice.send(query("LISTEN news; NOTIFY news"))
    assert next_sender(alice) == process_id(alice)


def test_client_is_not_the_sender_of_anothers_notification(server):
    alice, bob = server.connect(), server.connect()
    alice.run("LISTEN news")
    bob.run("NOTIFY news")
    assert next_sender(alice) != process_id(alice)


def test_only_the_signal_that_was_evaluated_is_sent(server, db):
    alice, bob = server.connect(), server.connect()
    pid = process_id(alice)
    alice.send(query("SELECT pg_sleep(3)"))
    db.wait_for_sleepers()
    with bob.off_the_record():
        bob.run(f"""SELECT CASE WHEN false THEN pg_terminate_backend({pid})
                                ELSE pg_cancel_backend({pid}) END""")
    assert alice.until("EZ").codes == ["57014"]

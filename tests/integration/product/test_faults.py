"""Bad input, vanishing clients and missing servers cost no more than their own connection."""

import socket
import struct
import subprocess
import time

import pytest

from harness.database import PASSWORD
from harness.messages import SYNC, TERMINATE, call, close, message, parse, query, startup
from toolkit.cluster import Cluster
from toolkit.process import LOOPBACK, clean_environment, free_port, wait_until

MEGABYTE = 1 << 20
MALFORMED = {
    "unknown type": message("?"),
    "length below 4": b"Q\0\0\0\3",
    "negative length": b"Q\xff\xff\xff\xff",
    "huge Sync": b"S\x10\0\0\0",
    "unterminated Query": message("Q", b"SELECT 1"),
    "bytes after Query": message("Q", b"SELECT 1\0more"),
    "empty Parse": message("P") + SYNC,
    "Parse short of types": message("P", b"\0SELECT 1\0\0\5") + SYNC,
    "unterminated Bind": message("B", b"portal") + SYNC,
    "Describe of no kind": message("D", b"X\0") + SYNC,
    "empty Close": message("C") + SYNC,
    "short Execute": message("E", b"\0\0") + SYNC,
    "password after login": message("p", b"again\0"),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed_message(pooler, db, name):
    bystander = pooler.connect()
    bystander.run("BEGIN; INSERT INTO t VALUES (1)")
    for prelude in ("SELECT 1", "BEGIN", "BEGIN; INSERT INTO t VALUES (2)"):
        client = pooler.connect()
        client.run(prelude)
        client.send(MALFORMED[name])
        assert client.until_closed().codes == ["08P01"]
    bystander.run("COMMIT")
    assert pooler.connect().run("SELECT n FROM t").rows == [("1",)]


@pytest.mark.parametrize("packet", [
    b"\0\0\0\0", b"\x7f\xff\xff\xff\0\3\0\0", b"GET / HTTP/1.1\r\n\r\n",
    message("", struct.pack("!I", 3 << 16) + b"user\0app"),
], ids=["empty", "huge", "http", "unterminated"])
def test_malformed_startup(pooler, packet):
    client = pooler.open()
    client.send(packet)
    assert client.until_closed().codes == ["08P01"]
    assert pooler.connect().value("SELECT 1") == "1"


def test_startup_without_a_user(pooler):
    client = pooler.open()
    client.send(startup({"database": "app"}))
    assert client.until_closed().codes == ["28000"]


@pytest.mark.parametrize("last", [b"", TERMINATE, query("COMMIT")[:-2]],
                         ids=["nothing", "terminate", "half a commit"])
def test_leaving_rolls_back(pooler, db, last):
    client = pooler.connect()
    client.run("BEGIN; INSERT INTO t VALUES (1); LOCK t")
    client.send(last)
    client.close()
    assert pooler.connect().run("SELECT n FROM t").rows == []


def test_vanished_clients_have_their_queries_cancelled(start_pooler, db, workers):
    pooler = start_pooler(workers=workers, default_pool_size=3)
    for number in range(20):
        client = pooler.connect()
        client.send(query(f"SELECT pg_sleep(60), {number}"))
        wait_until(lambda: db.backends(f"wait_event = 'PgSleep' AND query ~ ' {number}$'"),
                   "the query to start")
        assert len(db.backends()) <= 3
        client.close()
    db.wait_for_sleepers(0)


def test_queued_clients_that_leave_cost_nothing(start_pooler, db, workers):
    pooler = start_pooler(workers=workers, default_pool_size=1)
    holder, *queued = [pooler.connect() for _ in range(9)]
    pid = holder.take_backend()
    for client in queued:
        client.send(query("INSERT INTO t VALUES (1)"))
    assert queued[-1].is_silent()
    for client in queued:
        client.close()
    assert holder.is_silent(0.5)
    holder.run("COMMIT")
    assert pooler.connect().backend_pid() == pid
    assert db.numbers() == []


@pytest.mark.parametrize("rows, size", [(300_000, 1000), (1, 100 * MEGABYTE)])
def test_client_that_does_not_read(start_pooler, db, rows, size):
    pooler = start_pooler()
    slow, other = pooler.connect(), pooler.connect()
    before = pooler.memory()
    slow.send(query(f"SELECT repeat('x', {size}) FROM generate_series(1, {rows})"))
    wait_until(lambda: db.backends("wait_event = 'ClientWrite'"), "the server to block", 60)
    time.sleep(1)
    assert db.backends("state = 'active'")
    assert other.value("SELECT 1") == "1"
    assert pooler.memory() - before < 30 * MEGABYTE
    slow.until("T")
    row = message("D", struct.pack("!HI", 1, size) + b"x" * size)
    batch = min(rows, 1000)
    assert all(slow.receive(len(row) * batch) == row * batch for _ in range(rows // batch))
    assert slow.until().of("C") == [f"SELECT {rows}"]


def test_server_that_does_not_read(start_pooler, db):
    pooler = start_pooler()
    client = pooler.connect()
    client.send(query("SELECT pg_sleep(60); COPY t FROM STDIN"))
    db.wait_for_sleepers()
    before = pooler.memory()
    client.socket.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(200):
            client.send(message("d", b"1\n" * (MEGABYTE // 2)))
    assert pooler.memory() - before < 30 * MEGABYTE
    db.kill_backends()


@pytest.mark.parametrize("limit, most", [({"max_client_prepared_bytes": 20000}, 20),
                                         ({"max_client_prepared_statements": 5}, 5)])
def test_endless_preparing(start_pooler, limit, most):
    pooler = start_pooler(**limit)
    client = pooler.connect()

    def prepare(who, n):
        return who.exchange(parse(f"SELECT {n} -- {'x' * 1000}", f"s{n}"), SYNC).codes

    outcomes = [prepare(client, n) for n in range(30)]
    accepted = outcomes.count([])
    assert most // 2 < accepted <= most
    assert outcomes[accepted:] == [["54000"]] * (30 - accepted)
    assert client.exchange(call("s0"), close("s0"), close("s1"), SYNC).rows == [("0",)]
    assert prepare(client, 29) == prepare(pooler.connect(), 29) == []


def test_dead_backend_ends_only_the_transaction_on_it(pooler, db):
    busy, idle = pooler.connect(), pooler.connect()
    busy.take_backend()
    idle.run("SET work_mem = '7MB'")
    idle.run("SELECT 1")  # By now the pooler has read the setting back.
    db.kill_backends()
    assert busy.until_closed().codes == ["57P01"]
    assert idle.is_silent()
    assert idle.value("SHOW work_mem") == "7MB"


def test_refused_connection_at_login(start_pooler):
    error = start_pooler(databases={"app": f"port={free_port()}"}).refusal()
    assert error.code == "08006"
    assert "refused" in error.message


def test_server_that_never_answers(start_pooler):
    with socket.create_server((LOOPBACK, 0)) as mute:
        pooler = start_pooler(databases={"app": f"port={mute.getsockname()[1]}"},
                              server_connect_timeout=1)
        error = pooler.refusal()
    assert error.code == "08006"
    assert "time" in error.message


def test_unanswered_lookup_holds_up_nobody_else(start_pooler, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as resolver:
        resolver.bind((LOOPBACK, 0))
        resolver.settimeout(10)
        resolv_conf = tmp_path / "resolv.conf"
        resolv_conf.write_text(f"nameserver {LOOPBACK}:{resolver.getsockname()[1]}\n")
        pooler = start_pooler(databases={"app": "", "lost": "host=nowhere.test"}, auth_type="trust",
                              resolv_conf=resolv_conf, server_connect_timeout=3)
        bystander, waiting = pooler.connect(), pooler.open()
        waiting.send(startup({"user": "app", "database": "lost"}))
        assert b"nowhere" in resolver.recv(512).lower()
        bystander.socket.settimeout(2)
        assert bystander.value("SELECT 1") == "1"
        assert waiting.until_closed().codes == ["08006"]


def test_server_goes_away_and_returns(start_pooler, db):
    with Cluster(db.cluster.bindir) as cluster:
        cluster.sql(f"CREATE ROLE app LOGIN PASSWORD '{PASSWORD}'")
        client = start_pooler(databases={"app": f"port={cluster.port} dbname=postgres"},
                              server_login_retry=1).connect()
        cluster.daemon.stop()
        error = client.attempt("SELECT 1").error
        assert (error.severity, error.code) == ("ERROR", "08006")
        assert "refused" in error.message
        cluster.start()
        wait_until(lambda: client.attempt("SELECT 1").rows, "the pool to recover")


@pytest.mark.parametrize("text, cause", [
    ("[pgencore]\nno_such_key = 1", "no_such_key"),
    ("[pgencore]\ndefault_pool_size = many", "default_pool_size"),
    ("[pgencore]\nlisten_port = 70000", "listen_port"),
    ("[pgbouncer]\npool_mode = sometimes", "pool_mode"),
    ("[pgencore]\n%include missing.ini", "missing.ini"),
    ("[databases]\napp = colour=blue", "colour"),
    ("[databases]\napp = dbname='open", "quot"),
    ("[databases]\napp = isolation=perfect", "isolation"),
    ("[users]\napp = pool_size=-1", "pool_size"),
])
def test_bad_configuration_names_file_line_and_cause(binary, tmp_path, text, cause):
    (tmp_path / "bad.ini").write_text(f"; a comment\n{text}\n")
    done = subprocess.run([binary, "bad.ini"], cwd=tmp_path, env=clean_environment(),
                          capture_output=True, text=True, timeout=20)
    assert done.returncode > 0
    assert "bad.ini:3" in done.stderr
    assert cause in done.stderr
    assert "Sanitizer" not in done.stderr

"""Replication connections pass through, with PostgreSQL's own programs at the far end."""

import subprocess
import time

import pytest

from harness.console import ADMIN, Console
from harness.messages import query
from harness.replicas import Primary
from harness.versions import server_version, skip_if_newer_than, tool_version
from toolkit.cluster import system_tool
from toolkit.process import wait_until

WALSENDER = "backend_type = 'walsender'"


@pytest.fixture(scope="module")
def primary(pytestconfig):
    with Primary(pytestconfig.getoption("pg_bindir")) as node:
        yield node


@pytest.fixture
def start(start_pooler, primary):
    wait_until(lambda: primary.count(WALSENDER) == 0, "earlier senders to end")
    return lambda **settings: start_pooler(databases={"*": f"port={primary.port}"}, **settings)


def test_base_backup(start, primary, tmp_path, workers):
    skip_if_newer_than("pg_basebackup", primary)
    start(workers=workers).tool("pg_basebackup", "-D", tmp_path, "--checkpoint=fast", "--no-sync")
    # It checks the files of any version, but reads only the WAL of its own.
    wal = [] if tool_version("pg_verifybackup") == server_version(primary) else ["--no-parse-wal"]
    subprocess.run([system_tool("pg_verifybackup"), "-q", *wal, tmp_path], check=True)


def test_receiving_wal(start, primary, tmp_path):
    skip_if_newer_than("pg_receivewal", primary)
    pooler = start()
    primary.sql("SELECT pg_create_physical_replication_slot('wal', true)")
    primary.sql("INSERT INTO t VALUES (1)", "app")
    name = primary.sql("SELECT pg_walfile_name(pg_switch_wal())")
    primary.sql("INSERT INTO t VALUES (1)", "app")
    end = primary.sql("SELECT pg_current_wal_lsn()")
    primary.sql("INSERT INTO t VALUES (1)", "app")
    # Before PostgreSQL 15, the program starts from its own files and not from the slot.
    (tmp_path / f"{name}.partial").touch()
    pooler.tool("pg_receivewal", "--slot=wal", "-D", tmp_path, "--no-loop", "--no-sync",
                "--endpos", end)
    assert (tmp_path / name).read_bytes() == (primary.data / "pg_wal" / name).read_bytes()


def test_receiving_changes(start, primary):
    pooler, slot = start(), ["-d", "app", "--slot=changes"]
    pooler.tool("pg_recvlogical", *slot, "--create-slot")
    primary.sql("INSERT INTO t VALUES (42)", "app")
    assert "INSERT: n[integer]:42" in pooler.tool(
        "pg_recvlogical", *slot, "--start", "--no-loop", "-f", "-",
        "--endpos", primary.sql("SELECT pg_current_wal_lsn()"))


def test_logical_subscriber(start, primary, db):
    pooler = start()
    primary.sql("TRUNCATE t; INSERT INTO t VALUES (1); CREATE PUBLICATION p FOR TABLE t", "app")
    db.run(f"CREATE SUBSCRIPTION s CONNECTION '{pooler.url()}' PUBLICATION p")
    try:
        wait_until(lambda: db.numbers() == [1], "the first copy")
        primary.sql("INSERT INTO t VALUES (2)", "app")
        wait_until(lambda: db.numbers() == [1, 2], "the change")
    finally:
        db.run("DROP SUBSCRIPTION s")


def test_parameters_errors_and_cancel(start, primary, workers):
    pooler = start(workers=workers, default_pool_size=1)
    pooler.connect().take_backend()
    client = pooler.connect(replication="database", options="-c work_mem=5MB", DateStyle="German")
    assert client.parameters["DateStyle"] == "German, DMY"
    assert client.value("SHOW work_mem") == "5MB"
    client.send(query("SELECT pg_sleep(60)"))
    wait_until(lambda: primary.count("wait_event = 'PgSleep'"), "the query to start")
    client.cancel()
    assert client.until().codes == ["57014"]
    assert pooler.refusal(user="other", replication="true").code == "42501"
    assert pooler.refusal(password="wrong", replication="true").code == "28P01"


@pytest.mark.parametrize("limit", ["max_client_conn", "max_db_client_connections",
                                   "max_user_client_connections"])
def test_client_limits(start, limit):
    pooler = start(**{limit: 1})
    pooler.connect(replication="true")
    assert pooler.refusal(replication="true").code == pooler.refusal().code == "53300"


def test_each_side_ends_the_other(start, primary):
    pooler = start()
    pooler.connect(replication="true").close()
    wait_until(lambda: primary.count(WALSENDER) == 0, "the sender to end")
    client = pooler.connect(replication="true")
    primary.sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {WALSENDER}")
    assert client.until_closed().codes == ["57P01"]


def test_client_that_does_not_read(start, primary):
    pooler = start()
    client = pooler.connect(replication="database")
    before = pooler.memory()
    client.send(query("SELECT repeat('x', 1000000) FROM generate_series(1, 100)"))
    wait_until(lambda: primary.count("wait_event = 'ClientWrite'"), "the server to stall")
    time.sleep(0.5)
    assert pooler.memory() - before < 20e6
    assert len(client.until().rows) == 100


def test_error_is_never_spliced_into_a_message(start, primary):
    pooler = start(admin_users=ADMIN)
    client, console = pooler.connect(replication="database"), Console(pooler)
    client.send(query("SELECT repeat('x', 50000000)"))
    wait_until(lambda: primary.count("wait_event = 'ClientWrite'"), "the server to stall")
    client.until("T")
    client.receive(11)
    console.run(f"KILL_CLIENT {console.one('CLIENTS', replication='logical')['id']}")
    assert set(client.socket.makefile("rb").read()) == set(b"x")

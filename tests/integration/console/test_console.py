"""The console's protocol, who may use it, and what its SHOW commands say."""

import asyncio
import time
from pathlib import Path

import asyncpg
import psycopg
import psycopg2
import pytest

from harness import messages as m
from harness.console import ADMIN, WATCHER, Console, edit_config, start_operated
from harness.database import PASSWORD
from toolkit.process import LOOPBACK, wait_until

ALWAYS_CONFLICTS = """CREATE FUNCTION clash(int) RETURNS int LANGUAGE plpgsql
    AS $$ BEGIN RAISE EXCEPTION 'clash' USING ERRCODE = '40001'; END $$"""
ADMIN_COMMANDS = ["PAUSE", "RESUME", "DISABLE app", "ENABLE app", "RECONNECT", "WAIT_CLOSE", "KILL",
                  "KILL_CLIENT 1", "RELOAD", "SET verbose = 1", "SHUTDOWN", "SUSPEND", "SHOW FDS"]


@pytest.fixture
def operated(start_pooler, workers):
    return start_operated(start_pooler, workers=workers, default_pool_size=2)


def listed_commands(console):
    notice, = console.run("SHOW HELP").of("N")
    return [line.strip() for line in notice.message.splitlines()[1:]]


def show_commands(console):
    return [line for line in listed_commands(console)
            if line.startswith("SHOW") and line.split()[1] not in ("HELP", "FDS")]


def test_stats_user_is_refused_every_command_but_show(operated):
    watcher = Console(operated, WATCHER, "pgencore")
    for command in ADMIN_COMMANDS:
        for protocol in m.PROTOCOLS:
            assert watcher.client.exchange(protocol(command)).codes == ["42501"], command
    for command in show_commands(watcher):
        assert watcher.run(command).of("C") == ["SHOW"]
    listed = {line.split()[0] for line in listed_commands(watcher)}
    assert listed == {command.split()[0] for command in ADMIN_COMMANDS}
    assert operated.connect().value("SELECT 1") == "1"


def test_privilege_follows_the_configuration(operated):
    assert "not allowed" in operated.refusal(database="pgbouncer").message
    assert operated.refusal(user=ADMIN, database="pgbouncer", password="x").code == "28P01"
    watcher = Console(operated, WATCHER)
    operated.console.run("SET stats_users = ''")
    assert watcher.attempt("SHOW POOLS").codes == ["42501"]
    edit_config(operated, "nobody", WATCHER)
    operated.console.run("RELOAD")
    watcher.run("RECONNECT")


def test_owner_needs_no_password_and_no_free_place(start_pooler):
    pooler = start_pooler(max_client_conn=1)
    pooler.connect()
    owner = pooler.connect("pgbouncer", "pgbouncer", None, host=str(pooler.folder))
    assert owner.run("RELOAD").of("C") == ["RELOAD"]
    assert pooler.refusal(user="pgbouncer", database="pgbouncer").code == "28P01"


def test_manual_names_every_command_and_column(start_pooler):
    console = start_operated(start_pooler).console
    manual = (Path(__file__).parents[3] / "docs/console.md").read_text()
    for command in listed_commands(console):
        assert "`" + " ".join(command.split()[:1 + command.startswith("SHOW")]) in manual
    for what in ("RETRIES", "CONFLICTS", "PINS", "POOLS"):
        for name, *_ in console.run(f"SHOW {what}").of("T")[0]:
            assert f"`{name}`" in manual


def test_drivers_read_text_and_binary_alike(operated):
    operated.connect().run("SELECT repeat('x', 123456)")
    login = {"host": LOOPBACK, "port": operated.port, "user": ADMIN, "password": PASSWORD}
    steady = ["SHOW TOTALS", "SHOW RETRIES", "SHOW DATABASES", "SHOW USERS", "SHOW CONFIG"]
    everything = show_commands(operated.console)

    def read(cursor, **options):
        results = {}
        for command in everything:
            cursor.execute(command, **options)
            results[command] = cursor.fetchall()
        return [results[command] for command in steady]

    async def with_asyncpg():
        connection = await asyncpg.connect(database="pgbouncer", **login)
        results = {command: await connection.fetch(command) for command in everything}
        assert await connection.fetchval("SHOW STATE") == "active"
        await connection.close()
        return [list(map(tuple, results[command])) for command in steady]

    with psycopg2.connect(dbname="pgbouncer", **login) as connection:
        expected = read(connection.cursor())
    connection.close()
    assert dict(expected[0])["total_server_bytes"] > 123456
    with psycopg.connect(dbname="pgbouncer", **login) as connection:
        assert read(connection.cursor(), binary=True, prepare=True) == expected
        connection.rollback()
        assert read(connection.cursor()) == expected
    assert asyncio.run(with_asyncpg()) == expected
    assert "pgencore" in operated.tool("psql", "-XAtU", ADMIN, "-c", "show version;",
                                       database="pgbouncer")


def test_extended_protocol(operated):
    client = operated.console.client
    assert client.exchange(m.parse("SHOW STATE", "s"), m.describe("s"), m.bind("s"),
                           m.execute(rows=2), m.execute(rows=2), m.SYNC).kinds == "1tT2DDsDCZ"
    assert client.exchange(m.parse("SHOW STATE", "s"), m.call("s"), m.SYNC).codes == ["42P05"]
    assert client.exchange(m.close("s"), m.call("s"), m.SYNC).kinds == "3EZ"
    assert client.exchange(m.execute("gone"), m.SYNC).codes == ["34000"]
    assert client.exchange(m.extended("SHOW STATE", [1])).codes == ["08P01"]
    assert client.exchange(m.extended("-- ping")).kinds == "12nIZ"
    assert client.exchange(m.query("SELECT version") * 300).kinds == "TDCZ" * 300
    many = [m.parse("SHOW STATE", f"s{number}") for number in range(300)]
    assert client.exchange(*many, m.SYNC).codes == ["54000"]
    client.run("DEALLOCATE ALL")
    client.exchange(many[0], m.SYNC).checked()
    client.run("SET extra_float_digits = 3")
    assert client.value("SHOW DateStyle") == "ISO"


def test_bad_input_gets_an_error(start_pooler):
    pooler = start_operated(start_pooler, databases={"app": ""})
    for command, code in {
            "SHOW": "42601", "SHOW POOLS x": "42601", "DISABLE": "42601", "SET a": "42601",
            "PAUSE 'app": "42601", "PAUSE; RESUME": "42601", "x " * 99: "42601",
            b"\xff": "42601", "SHUTDOWN LATER": "42601", "PAUSE nowhere": "3D000",
            "KILL pgbouncer": "22023", "KILL_CLIENT x": "22023", "RESUME": "55000",
            "RESUME app": "55000", "SET listen_port = 1": "22023", "SET pool_mode = x": "22023",
            "SUSPEND": "0A000", "SHOW FDS": "0A000"}.items():
        assert pooler.console.attempt(command).codes == [code], command
    for data in (m.message("Q", b"no end"), m.message("B", b"\0\0\xff\xff"), m.message("?"),
                 b"Q\0\0\0\0", b"Q\x7f\0\0\0", m.describe(kind="X")):
        client = Console(pooler).client
        client.send(data)
        assert client.until_closed().codes == ["08P01"], data


def test_pools_clients_and_servers(operated):
    console = operated.console
    holders = [operated.connect(application_name=f"holder{number}") for number in range(2)]
    idle, waiter = operated.connect(), operated.connect(application_name="waiter")
    pids = [holder.take_backend() for holder in holders]
    waiter.send(m.query("SELECT 1"))
    console.wait_for("CLIENTS", application_name="waiter", state="waiting")
    time.sleep(1.1)

    pool = console.one("POOLS", database="app", user="app", cl_active=3, cl_waiting=1,
                       sv_active=2, sv_idle=0, pool_mode="transaction")
    assert pool["maxwait"] >= 1
    console.one("CLIENTS", state="idle", port=idle.socket.getsockname()[1], addr=LOOPBACK,
                local_port=operated.port, link="")
    for number, pid in enumerate(pids):
        client = console.one("CLIENTS", application_name=f"holder{number}", state="active")
        console.one("SERVERS", remote_pid=pid, link=client["ptr"], ptr=client["link"])
    console.one("DATABASES", name="app", current_connections=2, current_client_connections=4)
    console.one("USERS", name="app", current_connections=2, current_client_connections=4)
    console.one("LISTS", list="used_clients", items=5)
    console.one("ACTIVE_SOCKETS", application_name="waiter", pkt_avail=len(m.query("SELECT 1")))
    assert len(console.show("SOCKETS")) == 7

    for holder in holders:
        holder.release_backend()
    waiter.until()
    console.wait_for("POOLS", database="app", cl_waiting=0, maxwait=0, maxwait_us=0, sv_idle=2)
    assert console.one("STATS", database="app")["total_wait_time"] >= 1_000_000


def test_totals_are_exact(operated):
    clients = [operated.connect() for _ in range(8)]
    before = operated.console.one("STATS_TOTALS", database="app")
    requests = [m.query("BEGIN"), m.parse("SELECT pg_sleep(0.01)", "s") + m.call("s") + m.SYNC,
                m.query("COMMIT"), m.query("SELECT 1")]
    for client in clients:
        for request in requests:
            client.exchange(request).checked()
    after = operated.console.one("STATS_TOTALS", database="app")
    gain = {key: after[key] - before[key] for key in after if key != "database"}
    assert {"server_assignment_count": 16, "xact_count": 16, "query_count": 32, "bind_count": 8,
            "client_parse_count": 8, "bytes_received": 8 * len(b"".join(requests))
            }.items() <= gain.items()
    assert gain["xact_time"] >= gain["query_time"] >= 70_000
    operated.console.one("TOTALS", name="total_query_count", value=after["query_count"])


def test_totals_outlive_their_pool_and_averages_fade(start_pooler):
    pooler = start_operated(start_pooler, autodb_idle_timeout=0.2, stats_period=0.5)
    console, client = pooler.console, pooler.connect()
    wait_until(lambda: client.run("SELECT 1")
               and console.one("STATS", database="app")["avg_query_count"], "an average")
    total = console.one("STATS", database="app")["total_query_count"]
    client.close()
    console.wait_for("POOLS", 0, database="app")
    console.wait_for("STATS", database="app", total_query_count=total, avg_query_count=0)
    assert " queries/s, " in pooler.log()


def test_pins(operated):
    client = operated.connect(application_name="locker")
    client.run("SELECT pg_advisory_lock(7)")
    client.run("LISTEN news")
    operated.console.wait_for("PINS", user="app", application_name="locker",
                              remote_pid=client.backend_pid(), reason="advisory lock, listen")
    client.run("DISCARD ALL")
    operated.console.wait_for("PINS", 0)


def test_retries_and_conflicts(start_pooler, workers):
    pooler = start_operated(start_pooler, workers=workers, retry_max_attempts=3)
    client = pooler.connect()
    client.run(ALWAYS_CONFLICTS)
    assert client.attempt("INSERT INTO t VALUES (clash(987654))").codes == ["40001"]
    assert pooler.console.show("RETRIES") == [{
        "database": "app", "user": "app", "conflicts": 4, "attempts": 3, "rescues": 0,
        "give_ups": 1, "reasons": "attempts=1"}]
    shape = pooler.console.one("CONFLICTS", database="app")
    assert "clash" in shape["statement"] and "987654" not in shape["statement"]


def test_no_secret_is_shown(start_pooler):
    pooler = start_operated(start_pooler, databases={"app": f"user=app password='{PASSWORD}'"})
    pooler.connect().run("SELECT 1")
    for command in show_commands(pooler.console):
        assert PASSWORD not in str(pooler.console.run(command).rows)
    assert PASSWORD not in pooler.log()

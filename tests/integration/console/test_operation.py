"""The console's commands that change something: pauses, kills and reloads."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import messages as m
from harness.console import Console, edit_config, fetch, start_operated
from harness.database import Database, make_cluster
from harness.pooler import Pooler
from toolkit.process import wait_until


@pytest.fixture
def operated(start_pooler, workers):
    return start_operated(start_pooler, workers=workers, default_pool_size=3,
                          databases={"app": "dbname=app", "second": "dbname=second"})


@pytest.mark.parametrize("target", ["", "app"])
def test_pause_waits_for_backends_and_holds_queries(operated, db, target):
    console, holder, client = operated.console, operated.connect(), operated.connect()
    holder.take_backend()
    client.run("SELECT 1")
    pauser = Console(operated).client
    pauser.send(m.query(f"PAUSE {target}"))
    assert pauser.is_silent()
    client.send(m.query("SELECT 2"))
    holder.run("INSERT INTO t VALUES (1)")
    holder.run("COMMIT")
    assert pauser.until().of("C") == ["PAUSE"]
    assert db.backends() == [] and db.numbers() == [1]

    late = operated.connect()
    late.send(m.query("SELECT 3"))
    assert client.is_silent() and late.is_silent(0) and db.backends() == []
    console.one("STATE", key="paused", value="no" if target else "yes")
    console.one("DATABASES", name="app", paused=int(bool(target)))
    if target:
        operated.connect(database="second").run("SELECT 1")
    console.run(f"RESUME {target}")
    assert client.until().rows + late.until().rows == [("2",), ("3",)]


def test_pause_waits_for_a_pin_and_can_be_given_up(operated):
    client, pauser = operated.connect(), Console(operated).client
    client.run("SELECT pg_advisory_lock(1)")
    for give_up in (pauser.cancel, lambda: operated.console.run("RESUME")):
        pauser.send(m.query("PAUSE"))
        operated.console.wait_for("STATE", key="paused", value="yes")
        assert pauser.is_silent()
        give_up()
        assert pauser.until().codes == ["57014"]
        operated.console.one("STATE", key="paused", value="no")
    pauser.send(m.query("PAUSE"))
    operated.console.wait_for("STATE", key="paused", value="yes")
    pauser.close()
    client.run("SELECT pg_advisory_unlock(1)")
    operated.console.wait_for("SERVERS", 0)


def test_pause_answers_a_parse_that_the_pool_knows(operated):
    client = operated.connect()
    client.exchange(m.parse("SELECT 1", "a"), m.SYNC).checked()
    operated.console.run("PAUSE")
    assert client.exchange(m.parse("SELECT 1", "b"), m.SYNC).kinds == "1Z"


def test_restart_of_the_server_under_pgbench(binary, pytestconfig, workers):
    with make_cluster(pytestconfig.getoption("pg_bindir")) as cluster:
        database = Database(cluster)
        database.reset()
        pooler = start_operated(lambda **keys: Pooler(binary, database, **keys).start(),
                                workers=workers, default_pool_size=4)
        try:
            pooler.tool("pgbench", "--initialize")
            with ThreadPoolExecutor() as threads:
                load = threads.submit(pooler.tool, "pgbench", "-nM", "prepared", "-c", 12, "-T", 4)
                wait_until(lambda: database.value("SELECT count(*) FROM pgbench_history") != "0",
                           "the load to start")
                try:
                    pooler.console.run("PAUSE")
                    cluster.daemon.stop(signal.SIGINT)
                    cluster.start()
                    assert pooler.console.one("POOLS", database="app")["cl_waiting"] > 0
                finally:
                    Console(pooler).run("RESUME")
                output = load.result()
        finally:
            pooler.stop()
        count = cluster.sql("SELECT count(*) FROM pgbench_history", "app")
        assert f"processed: {count}\n" in output and "failed transactions: 0" in output


def test_disable_refuses_only_new_clients(operated):
    client = operated.connect()
    for name in ("app", "second"):
        operated.console.run(f'DISABLE "{name}"')
        operated.console.run("RELOAD")
        assert operated.refusal(database=name).message == f'database "{name}" is disabled'
        client.run("SELECT 1")
        operated.console.one("DATABASES", name=name, disabled=1)
        operated.console.run(f"ENABLE {name}")
        operated.connect(database=name)
    operated.console.run("DISABLE app")
    assert operated.refusal().code == "57P03"


def test_reconnect_and_wait_close(operated):
    holder, other = operated.connect(), operated.connect(database="second")
    old, kept = holder.take_backend(), other.backend_pid()
    operated.console.run("RECONNECT app")
    operated.console.one("SERVERS", remote_pid=old, close_needed=1)
    waiter = Console(operated).client
    waiter.send(m.query("WAIT_CLOSE app"))
    assert waiter.is_silent()
    holder.release_backend()
    waiter.until().checked()
    new = holder.backend_pid()
    assert new != old
    operated.console.one("SERVERS", remote_pid=new, close_needed=0)
    operated.console.one("SERVERS", remote_pid=kept, close_needed=0)


def test_kill(operated, db):
    idle, sleeper = operated.connect(), operated.connect()
    other = operated.connect(database="second")
    sleeper.send(m.query("SELECT pg_sleep(60)"))
    db.wait_for_sleepers()
    operated.console.run("KILL app")
    assert idle.until_closed().codes == sleeper.until_closed().codes == ["57P01"]
    wait_until(lambda: not db.backends("datname = 'app'"), "the backends to go")
    other.run("SELECT 1")
    with ThreadPoolExecutor() as threads:
        login = threads.submit(operated.connect)
        operated.console.wait_for("POOLS", database="app", cl_waiting=1)
        operated.console.run("RESUME app")
        login.result().run("SELECT 1")


def test_kill_client(operated):
    victim, other = operated.connect(application_name="victim"), operated.connect()
    victim.take_backend()
    console = operated.console
    console.run(f"KILL_CLIENT {console.one('CLIENTS', application_name='victim')['id']}")
    assert victim.until_closed().codes == ["57P01"]
    other.run("SELECT 1")
    console.client.send(m.query(f"KILL_CLIENT {console.one('CLIENTS', user='boss')['id']}"))
    assert console.client.until_closed().codes == ["57P01"]


def test_reload_with_one_bad_line_changes_nothing(operated):
    before = operated.console.show("CONFIG")
    edit_config(operated, "default_pool_size = 3", "default_pool_size = 7\npool_mod = session")
    line = operated.config.read_text().splitlines().index("pool_mod = session") + 1
    assert f"pgencore.ini:{line}: " in operated.console.attempt("RELOAD").error.message
    for bad in ("auth_file = /nonexistent", "logfile = /nonexistent/log"):
        good = operated.config.read_text().replace("pool_mod = session\n", "")
        operated.config.write_text(f"{good}{bad}\n")
        assert "/nonexistent" in operated.console.attempt("RELOAD").error.message
        operated.config.write_text(good)
    assert operated.console.show("CONFIG") == before
    operated.console.run("RELOAD")
    operated.console.one("CONFIG", key="default_pool_size", value="7")


def test_pools_resize_live(operated):
    clients = [operated.connect() for _ in range(4)]
    for client in clients[:3]:
        client.take_backend()
    clients[3].send(m.query("SELECT 1"))
    assert clients[3].is_silent()
    operated.console.run("SET default_pool_size TO 4")
    clients[3].until().checked()
    operated.console.run("SET default_pool_size=1;")
    for client in clients[:3]:
        client.release_backend()
    operated.console.wait_for("SERVERS", 1)


@pytest.mark.parametrize("limit", ["max_db_connections", "max_user_connections"])
def test_lowering_a_limit_closes_backends(operated, limit):
    clients = [operated.connect() for _ in range(3)]
    for client in clients:
        client.take_backend()
    operated.console.run(f"SET {limit} = 1")
    for client in clients:
        client.release_backend()
    operated.console.wait_for("SERVERS", 1)


def test_reload_recycles_only_what_changed(operated):
    moved, other = operated.connect(), operated.connect(database="second")
    kept = other.backend_pid()
    moved.take_backend()
    edit_config(operated, "dbname=second", "dbname=second pool_size=2")
    edit_config(operated, "dbname=app", "dbname=second")
    operated.console.run("RELOAD")
    assert moved.value("SELECT current_database()") == "app"
    moved.release_backend()
    assert moved.value("SELECT current_database()") == "second"
    time.sleep(0.3)
    operated.console.one("SERVERS", remote_pid=kept, close_needed=0)


def test_clients_of_a_removed_database_finish_and_go(operated, db):
    idle, busy = operated.connect(), operated.connect()
    busy.take_backend()
    edit_config(operated, "app = ", "renamed = ")
    operated.console.run("RELOAD")
    assert idle.until_closed().codes == ["57P01"]
    busy.run("INSERT INTO t VALUES (1)")
    busy.run("COMMIT")
    assert busy.until_closed().codes == ["57P01"] and db.numbers() == [1]
    assert operated.refusal().code == "3D000"
    operated.console.wait_for("POOLS", 0, database="app")


def test_commands_under_load_disturb_nobody(operated, db):
    with ThreadPoolExecutor() as threads:
        load = threads.submit(operated.tool, "pgbench", "-nf", "-", "-M", "extended", "-c", 10,
                              "-T", 2, stdin="BEGIN;\nINSERT INTO t VALUES (1);\nCOMMIT;\n")
        while not load.done():
            for command in ("SHOW SOCKETS", "SHOW STATS", "RECONNECT", "SHOW PINS", "WAIT_CLOSE",
                            "RELOAD", "SHOW LISTS", "PAUSE app", "RESUME app", "SHOW CONFLICTS"):
                operated.console.run(command)
                assert fetch(operated.http_port, "/metrics")[0] == 200
            for pool in operated.console.show("POOLS", database="app"):
                assert pool["sv_active"] + pool["sv_idle"] + pool["sv_tested"] <= 3
    count = len(db.numbers())
    assert count > 0 and f"processed: {count}\n" in load.result()
    operated.console.one("STATS", database="app", total_xact_count=count)

"""What a container needs of the binary: the environment, --ping, process 1 and descriptors."""

import os
import re
import signal
import socket
from pathlib import Path

import pytest

from harness import messages as m
from harness.client import PATIENCE
from harness.supervisor import run, supervised
from toolkit.process import LOOPBACK, free_port, wait_until

AS_INIT = ["unshare", *(["--map-root-user"] if os.geteuid() else []), "--pid", "--fork",
           "--kill-child", "--mount-proc"]


@pytest.mark.parametrize("from_files", [False, True])
def test_environment_is_a_whole_configuration(start_pooler, direct, tmp_path, from_files):
    port = free_port()
    values = {"DATABASE_URL": direct.url(), "PGENCORE_LISTEN_PORT": str(port),
              "PGENCORE_ADMIN_USERS": "app"}
    if from_files:
        for name, value in values.items():
            (tmp_path / name).write_text(value + "\n")
        values = {f"{name}_FILE": str(tmp_path / name) for name in values}
    values["PGENCORE_UNIX_SOCKET_DIR"] = ""
    pooler = start_pooler(arguments=[], environment=values, port=port)

    assert pooler.connect().value("SELECT inet_server_port()") == str(direct.port)
    assert pooler.connect(database="pgencore").run("SHOW POOLS").rows
    assert pooler.refusal(password="wrong").code == "28P01"
    assert pooler.refusal(user="other").code == "28P01"
    assert run(pooler.binary, "--ping", **values).returncode == 0
    assert "sesame" not in pooler.log() and ".s.PGSQL" not in pooler.log()


@pytest.mark.parametrize("settings", [
    {}, {"auth_type": "trust"}, {"listen_addr": ""}, {"listen_addr": "127.0.0.2, 127.0.0.1"},
    {"proxy_protocol_networks": "127.0.0.0/8"}, {"max_client_conn": 1},
    {"databases": {"app": "host=/nonexistent"}}], ids=str)
def test_ping_is_answered_and_not_logged(binary, db, settings):
    with supervised(binary, db, **settings) as pooler:
        if "max_client_conn" in settings:
            pooler.connect()
            wait_until(lambda: pooler.log().count("logged in") == 2, "both logins' lines")
        before = pooler.log()
        assert run(binary, "--ping", pooler.config, PGHOSTADDR="127.0.0.3").returncode == 0
        assert run(binary, "--ping", PGENCORE_CONFFILE=str(pooler.config)).returncode == 0
        pooler.daemon.stop(signal.SIGQUIT)
        assert "shutting down" in pooler.log()[len(before):].splitlines()[0]


def test_ping_fails_unless_a_pooler_answers(binary, db):
    def ping(port):
        done = run(binary, "--ping", PGENCORE_LISTEN_PORT=str(port))
        assert done.returncode == 1
        return done.stderr

    assert "another server" in ping(db.cluster.port)
    with socket.socket() as mute:
        mute.bind((LOOPBACK, 0))
        assert "refused" in ping(mute.getsockname()[1])
        mute.listen()
        assert "timed out" in ping(mute.getsockname()[1])


def test_ping_fails_during_a_shutdown(start_pooler, binary):
    pooler = start_pooler()
    pooler.connect().take_backend()
    idle = pooler.connect()
    pooler.daemon.process.send_signal(signal.SIGTERM)
    assert idle.until_closed().codes == ["57P01"]
    assert run(binary, "--ping", pooler.config).returncode == 1 and pooler.is_healthy()


def child_of(pid):
    return int(wait_until(Path(f"/proc/{pid}/task/{pid}/children").read_text, "a child").split()[0])


@pytest.fixture
def namespaces():
    if run(*AS_INIT, "true").returncode != 0:
        pytest.skip("this system allows no new namespaces")


@pytest.mark.parametrize("signals", [1, 2])
def test_process_one_shuts_down(binary, db, namespaces, signals):
    with supervised(binary, db, wrapper=AS_INIT, flags=["-d"]) as pooler:
        assert "[1] " in pooler.log()
        pid, idle, busy = child_of(pooler.daemon.process.pid), pooler.connect(), pooler.connect()
        busy.run("BEGIN; INSERT INTO t VALUES (1)")
        os.kill(pid, signal.SIGTERM)
        assert idle.until_closed().codes == ["57P01"]
        if signals == 1:
            busy.send(m.query("COMMIT"))
        else:
            os.kill(pid, signal.SIGTERM)
        assert pooler.daemon.process.wait(PATIENCE) == 0
        assert db.numbers() == ([1] if signals == 1 else [])


def test_process_one_reaps_orphans(binary, db, namespaces):
    leave_child = ["sh", "-c", 'sleep 60 & exec "$@"', "sh"]
    with supervised(binary, db, wrapper=[*AS_INIT, *leave_child]) as pooler:
        orphan = child_of(child_of(pooler.daemon.process.pid))
        os.kill(orphan, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{orphan}").exists(), "the orphan to be reaped")


def test_process_one_keeps_a_signal_that_comes_early(binary, db, namespaces, tmp_path):
    """An auth_file that is a pipe holds the start up."""
    os.mkfifo(users := tmp_path / "users")
    with supervised(binary, db, wrapper=AS_INIT, ready="", auth_file=users) as pooler:
        pid = child_of(pooler.daemon.process.pid)
        with users.open("w"):
            os.kill(pid, signal.SIGTERM)
        assert pooler.daemon.process.wait(PATIENCE) == 0


def limited(soft, hard):
    """Without the capability, not even root can raise a hard limit."""
    drop = ["setpriv", "--bounding-set=-sys_resource"] if os.geteuid() == 0 else []
    return ["prlimit", f"--nofile={soft}:{hard}", *drop]


def test_limit_that_the_warning_asks_for_is_enough(binary, db):
    with supervised(binary, db, wrapper=limited(64, 128), max_client_conn=300,
                    workers=4) as pooler:
        needed = int(re.search(r"about (\d+) file descriptors.* above 128", pooler.log())[1])
        assert pooler.connect().value("SELECT 1") == "1"

    with supervised(binary, db, wrapper=limited(64, needed), max_client_conn=300,
                    auth_type="trust", workers=4, admin_users="boss") as pooler:
        clients = [pooler.connect() for _ in range(300)]
        assert len({client.take_backend() for client in clients[:10]}) == 10
        assert "descriptors" not in pooler.log()
        pooler.connect(user="boss", database="pgencore").run("SET max_client_conn = 3000")
        pooler.wait_for_log("file descriptors")

"""Notification, the watchdog, socket activation, and restarts that refuse nobody."""

import ctypes
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from harness.client import PATIENCE, Client
from harness.console import edit_config
from harness.database import PASSWORD
from harness.supervisor import Notices, run, supervised
from toolkit.process import LOOPBACK, free_port, wait_until

APP = {"user": "app", "database": "app"}
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, WAIT_FOR_THREADS = 17, 0x4206, 0x4207, 0x40000000


@pytest.fixture
def libsystemd(binary):
    if "libsystemd" not in run("objdump", "-p", binary).stdout:
        pytest.skip("built without libsystemd")


@pytest.fixture
def notices(libsystemd, tmp_path):
    notices = Notices(tmp_path / "notify")
    with notices.socket:
        yield notices


def test_states_are_notified(binary, db, notices):
    with supervised(binary, db, ready="", environment={"NOTIFY_SOCKET": notices.path}) as pooler:
        assert notices.next() == "READY=1"
        pooler.connect().take_backend()
        pooler.hang_up()
        assert [notices.next(), notices.next()] == ["RELOADING=1", "READY=1"]
        edit_config(pooler, "[users]", "[nonsense]")
        pooler.hang_up("reload failed")
        assert [notices.next(), notices.next()] == ["RELOADING=1", "READY=1"]
        pooler.daemon.process.send_signal(signal.SIGTERM)
        assert notices.next() == "STOPPING=1"
        pooler.hang_up("reload failed")
        assert notices.next(0.2) is None


@contextmanager
def frozen(thread):
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(PTRACE_SEIZE, thread, None, None) != 0:
        pytest.skip("this system allows no ptrace")
    ptrace(PTRACE_INTERRUPT, thread, None, None)
    os.waitpid(thread, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)


def test_watchdog_starves_while_any_worker_is_stuck(binary, db, notices):
    environment = {"NOTIFY_SOCKET": notices.path, "WATCHDOG_USEC": "400000"}
    with supervised(binary, db, environment=environment, workers=2) as pooler:
        assert [notices.next(), notices.next()] == ["READY=1", "WATCHDOG=1"]
        workers = [int(task.name) for task in Path(f"/proc/{pooler.daemon.process.pid}/task")
                   .iterdir() if "worker" in (task / "comm").read_text()]
        assert len(workers) == 2
        for worker in workers:
            with frozen(worker):
                assert any(notices.next(0.8) is None for _ in range(5))
            assert notices.next() == "WATCHDOG=1"


def test_first_client_starts_an_activated_pooler(binary, db, libsystemd, tmp_path):
    port = free_port()
    activate = ["systemd-socket-activate", f"--listen={LOOPBACK}:{port}",
                f"--listen={tmp_path}/.s.PGSQL.{port}"]
    with supervised(binary, db, wrapper=activate, ready=".s.PGSQL", port=port) as pooler:
        assert "is ready" not in pooler.log()
        assert pooler.connect().value("SELECT 1") == "1"
        assert pooler.connect(host=str(tmp_path)).value("SELECT 2") == "2"
        assert not list(pooler.folder.glob(".s.PGSQL*"))
        assert pooler.daemon.stop(signal.SIGTERM) == 0
        assert (tmp_path / f".s.PGSQL.{port}").exists()


def test_socket_that_does_not_listen_is_refused(binary, db, libsystemd):
    with socket.socket(type=socket.SOCK_DGRAM) as wrong:
        with pytest.raises(RuntimeError, match="not a listening stream socket"):
            with supervised(binary, db, listener=wrong):
                pass


@contextmanager
def stream_of_clients(port, threads=4):
    """Each logs in, runs one query and leaves. Any failure is raised at the end."""
    stop, served = threading.Event(), []

    def visit_until_stopped():
        while not stop.is_set():
            client = Client(LOOPBACK, port)
            with client.socket:
                served.append(client.log_in(APP, PASSWORD).value("SELECT 1"))

    def wait_for_more():
        goal = len(served) + 20
        wait_until(lambda: len(served) >= goal or any(v.done() for v in visitors), "more clients")

    with ThreadPoolExecutor(threads) as pool:
        visitors = [pool.submit(visit_until_stopped) for _ in range(threads)]
        try:
            yield wait_for_more
        finally:
            stop.set()
    for visitor in visitors:
        visitor.result()


def test_restart_with_so_reuseport_refuses_nobody(start_pooler, binary, db, workers):
    old = start_pooler(so_reuseport=1, workers=workers)
    with ExitStack() as stack, stream_of_clients(old.port) as wait_for_more:
        for _ in range(2):
            new = stack.enter_context(
                supervised(binary, db, so_reuseport=1, workers=workers, port=old.port))
            wait_for_more()
            assert old.daemon.stop(signal.SIGTERM) == 0
            wait_for_more()
            old = new


def test_restart_with_socket_activation_refuses_nobody(binary, db, libsystemd, workers):
    with socket.create_server((LOOPBACK, 0)) as listener, ExitStack() as stack:
        def start():
            return stack.enter_context(supervised(binary, db, listener=listener, workers=workers))

        pooler = start()
        with stream_of_clients(listener.getsockname()[1]) as wait_for_more:
            for _ in range(2):
                wait_for_more()
                assert pooler.daemon.stop(signal.SIGTERM) == 0
                pooler = start()
            wait_for_more()


def test_connections_that_are_queued_or_logging_in_are_served(start_pooler, workers):
    pooler = start_pooler(so_reuseport=1, workers=workers, auth_type="trust")
    process = pooler.daemon.process
    pooler.connect().run("SELECT 1")
    process.send_signal(signal.SIGSTOP)
    clients = [pooler.open() for _ in range(100)]
    process.send_signal(signal.SIGTERM)
    process.send_signal(signal.SIGCONT)
    pooler.wait_for_log("shutting down")
    for client in clients:
        assert client.log_in(APP, PASSWORD).value("SELECT 1") == "1"
    assert all(client.until_closed().codes == ["57P01"] for client in clients)
    assert process.wait(PATIENCE) == 0


def test_connection_that_never_logs_in_does_not_hold_a_restart(start_pooler):
    pooler = start_pooler(so_reuseport=1, shutdown_timeout=0)
    mute = pooler.open()
    assert pooler.daemon.stop(signal.SIGTERM) == 0
    assert mute.until_closed().codes == ["57P01"]

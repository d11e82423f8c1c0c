"""The command line, signals, shutdown and the log."""

import json
import os
import pwd
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import messages as m
from harness.client import PATIENCE
from harness.console import edit_config, fetch, start_operated
from harness.pooler import Pooler
from toolkit.process import clean_environment, wait_until


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE,
                          env=clean_environment())


def order(pooler, what):
    if isinstance(what, str):
        pooler.console.run(what)
    else:
        pooler.daemon.process.send_signal(what)


def exit_status(pooler):
    return pooler.daemon.process.wait(PATIENCE)


@pytest.mark.parametrize("how, serves_queue", [
    (signal.SIGTERM, True), ("SHUTDOWN WAIT_FOR_CLIENTS", True),
    (signal.SIGINT, False), ("SHUTDOWN WAIT_FOR_SERVERS", False)])
def test_shutdown_lets_transactions_finish(start_pooler, db, workers, how, serves_queue):
    pooler = start_operated(start_pooler, workers=workers, default_pool_size=1)
    idle, busy, queued = (pooler.connect() for _ in range(3))
    busy.take_backend()
    queued.send(m.query("INSERT INTO t VALUES (2)"))
    pooler.console.wait_for("POOLS", cl_waiting=1)
    assert fetch(pooler.http_port, "/readyz")[0] == 200
    order(pooler, how)
    assert idle.until_closed().codes == ["57P01"]
    assert [fetch(pooler.http_port, path)[0] for path in ("/readyz", "/healthz")] == [503, 200]
    with pytest.raises(ConnectionRefusedError):
        pooler.open()
    pooler.console.wait_for("POOLS", database="app", cl_waiting=int(serves_queue))
    busy.run("INSERT INTO t VALUES (1)")
    busy.send(m.query("COMMIT"), m.query("INSERT INTO t VALUES (3)"))
    assert busy.until_closed().kinds == "CZE"
    assert queued.until_closed().codes == ["57P01"]
    assert exit_status(pooler) == 0
    assert db.numbers() == ([1, 2] if serves_queue else [1])


@pytest.mark.parametrize("orders, timeout", [
    ([signal.SIGTERM], 0.3), ([signal.SIGTERM, signal.SIGTERM], 0), ([signal.SIGQUIT], 0),
    (["SHUTDOWN"], 0)])
def test_shutdown_cuts_a_transaction_short(start_pooler, db, workers, orders, timeout):
    pooler = start_operated(start_pooler, workers=workers, shutdown_timeout=timeout)
    busy = pooler.connect()
    busy.run("BEGIN; INSERT INTO t VALUES (1)")
    for what in orders:
        order(pooler, what)
        wait_until(lambda: "shutting down" in pooler.log(), "the shutdown to begin")
    assert exit_status(pooler) == 0
    assert busy.until_closed().codes == ["57P01"] and db.numbers() == []


def test_signals_pause_resume_and_reload(start_pooler):
    pooler = start_operated(start_pooler)
    for number, paused in ((signal.SIGUSR1, "yes"), (signal.SIGUSR2, "no")):
        order(pooler, number)
        pooler.console.wait_for("STATE", key="paused", value=paused)
    edit_config(pooler, "default_pool_size = 10", "default_pool_size = 11")
    order(pooler, signal.SIGHUP)
    pooler.console.wait_for("CONFIG", key="default_pool_size", value="11")


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_log_is_rotated_even_by_a_reload_that_fails(start_pooler, tmp_path, workers, log_format):
    log = tmp_path / "log"
    pooler = start_operated(start_pooler, workers=workers, logfile=log, log_format=log_format)
    log.rename(tmp_path / "old")
    edit_config(pooler, "[users]", "[nonsense]")
    assert pooler.console.attempt("RELOAD").codes == ["F0000"]
    pooler.refusal(user='a"\nforged')
    wait_until(lambda: log.exists() and "forged" in log.read_text(), "the refusal in the log")
    for line in log.read_text().splitlines():
        if log_format == "json":
            assert json.loads(line)["message"]
        else:
            assert re.match(r"\d{4}-\d\d-\d\d", line)


def test_flags(binary, tmp_path):
    assert run(binary, "-V").stdout.startswith("pgencore ")
    assert "--check" in run(binary, "--help").stdout
    refused = run(binary, "-R", "x.ini")
    assert refused.returncode == 2 and "not supported" in refused.stderr

    config = tmp_path / "a.ini"
    config.write_text(f"[databases]\na =\n[pgbouncer]\nlogfile = {tmp_path}/log\n")
    assert run(binary, "--check", config).returncode == 0 and not (tmp_path / "log").exists()
    assert "no system user" in run(binary, "-u", "no such user", config).stderr
    config.write_text("[pgbouncer]\nlisten_prot = 1\n")
    refused = run(binary, "--check", config)
    assert refused.returncode == 1 and re.search("a.ini:2: .*listen_port", refused.stderr)


def test_daemon_with_a_pidfile(binary, db):
    pooler = Pooler(binary, db)
    pidfile = pooler.folder / "pid"
    edit_config(pooler, "[pgencore]\n", f"[pgencore]\npidfile = {pidfile}\n")
    owner = pwd.getpwuid(pooler.folder.stat().st_uid)
    command = [binary, "-d", "-u", owner.pw_name, pooler.config]
    pidfile.write_text("precious\n")
    assert "holds no process id" in run(*command).stderr
    pidfile.write_text(f"{2 ** 31 - 1}\n")

    assert run(*command).returncode == 0
    pid = int(pidfile.read_text())
    try:
        assert pooler.connect().value("SELECT 1") == "1"
        assert f"Uid:\t{owner.pw_uid}\t{owner.pw_uid}" in Path(f"/proc/{pid}/status").read_text()
        second = run(*command)
        assert second.returncode == 1 and f"{pid}, which is running" in second.stderr
    finally:
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not pidfile.exists(), "the pidfile to go")
        pooler.disconnect_all()
        shutil.rmtree(pooler.folder)

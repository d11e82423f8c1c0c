"""Runs the programs of tests/drivers, and puts the drivers of other languages behind Driver.

A bridge prints a loopback port, and makes one database connection for each connection to it. A
request is a line of fields with tabs between them, and so is its answer: "ok", a count and cells,
or "error", a SQLSTATE and a message. The bridge ends when its standard input does.
"""

import fcntl
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from harness.drivers import Driver, Result
from toolkit.process import LOOPBACK, clean_environment

PROGRAMS = Path(__file__).parents[2] / "drivers"
JAVA = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp",
        "/usr/share/java/postgresql.jar"]


def node_folder():
    """A folder outside the checkout, from which scripts can import package.json's packages."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder, wanted = cache / "pgencore/node", PROGRAMS / "package.json"
    folder.mkdir(parents=True, exist_ok=True)
    installed = folder / "installed.json"
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not installed.exists() or installed.read_text() != wanted.read_text():
            shutil.copy(wanted, folder)
            subprocess.run(["npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit",
                            "--no-fund"], cwd=folder, check=True)
            shutil.copy(wanted, installed)
    return folder


def node_script(source, folder):
    """The command that runs a module from `folder`, where it finds the packages."""
    (folder / "node_modules").symlink_to(node_folder() / "node_modules")
    (folder / "main.mjs").write_text(source)
    return ["node", folder / "main.mjs"]


def run_program(command, **environment):
    """Runs it to success, and returns its output."""
    done = subprocess.run(command, env={**clean_environment(), **environment}, text=True,
                          capture_output=True, timeout=100)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def bridge(command):
    """Yields the port."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          env=clean_environment()) as process:
        yield int(process.stdout.readline())


class RemoteError(Exception):
    def __init__(self, sqlstate, message):
        super().__init__(sqlstate, message)
        self.sqlstate = sqlstate


class Remote(Driver):
    def __init__(self, port, name, url, isolation=None):
        with socket.create_connection((LOOPBACK, port), timeout=60) as connection:
            self.lines = connection.makefile("rw")
        self._ask("connect", name, url, isolation or "")

    def _ask(self, *fields):
        print(*fields, sep="\t", file=self.lines, flush=True)
        outcome, detail, *cells = self.lines.readline().removesuffix("\n").split("\t")
        if outcome != "ok":
            raise RemoteError(detail, cells)
        return Result(cells, int(detail))

    def run(self, sql, *parameters):
        return self._ask("run", sql, *parameters)

    def batch(self, sql, values):
        self._ask("batch", sql, *values)

    def stream(self, sql):
        with self.transaction():
            return self._ask("stream", sql).cells

    @contextmanager
    def _block(self, *opening):
        self._ask(*opening)
        try:
            yield
        except BaseException:
            self._ask("rollback")
            raise
        self._ask("commit")

    def transaction(self, isolation=None, deferrable=False):
        return self._block("begin", isolation or "", "deferrable" if deferrable else "")

    def savepoint(self):
        return self._block("savepoint")

    @contextmanager
    def two_phase(self, name):
        self._ask("begin", "", "")
        yield
        self._ask("prepare", name)

    def close(self):
        self.lines.close()

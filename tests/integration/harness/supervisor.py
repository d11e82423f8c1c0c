"""Runs pgencore as systemd or a container engine would: its own command, sockets and limits."""

import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

from harness.client import PATIENCE
from harness.pooler import SANITIZER_OPTIONS, SANITIZER_REPORT, Pooler
from toolkit.process import Daemon, clean_environment

# Hands standard input on as systemd's first socket.
ACTIVATE = """import os, sys
os.dup2(0, 3)
os.environ.update(LISTEN_FDS="1", LISTEN_PID=str(os.getpid()))
os.execv(sys.argv[1], sys.argv[1:])
"""


def run(*command, **environment):
    return subprocess.run(command, capture_output=True, text=True, timeout=3 * PATIENCE,
                          env={**clean_environment(), **environment})


class Activated(Daemon):
    """A child that is given a socket which outlives it."""

    def __init__(self, command, log, listener):
        self.log_path = log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-c", ACTIVATE, *command], stdin=listener, stdout=output,
                stderr=output, env={**clean_environment(), **SANITIZER_OPTIONS})


@contextmanager
def supervised(binary, db, wrapper=(), flags=(), listener=None, environment=None,
               ready="is ready", **settings):
    """A pooler behind the `wrapper` command, which is yielded once `ready` is in its log."""
    pooler = Pooler(binary, db, **settings)
    command, log = [*wrapper, binary, *flags, pooler.config], pooler.folder / "pgencore.log"
    pooler.daemon = (Activated(command, log, listener) if listener else
                     Daemon(command, log, environment={**SANITIZER_OPTIONS, **(environment or {})}))
    try:
        pooler.daemon.wait_for(lambda: ready in pooler.log())
        yield pooler
    finally:
        pooler.disconnect_all()
        pooler.daemon.stop(signal.SIGKILL if "unshare" in wrapper else signal.SIGQUIT)
        text = pooler.log()
        shutil.rmtree(pooler.folder)
        print(text[-4000:])
    assert not SANITIZER_REPORT.search(text)


class Notices:
    """The socket that NOTIFY_SOCKET names."""

    def __init__(self, path):
        self.path = str(path)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(self.path)

    def next(self, seconds=PATIENCE):
        """The first line of the next message, or None."""
        self.socket.settimeout(seconds)
        try:
            return self.socket.recv(4096).decode().splitlines()[0]
        except TimeoutError:
            return None

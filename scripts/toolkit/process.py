"""Ports, folders and child processes for servers that live only as long as their caller."""

import os
import pwd
import random
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Callable, Mapping, Optional, Sequence, TypeVar, Union

T = TypeVar("T")
Command = Sequence[Union[str, Path]]
LOOPBACK = "127.0.0.1"
# A parent that is killed gets no chance to stop its children.
DIE_WITH_PARENT = ("setpriv", "--pdeathsig", "QUIT", "--")


def port_is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_port() -> int:
    """Stays below the ephemeral range, where an outgoing connection could take the port first."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        if port_is_free(port):
            return port


def wait_until(condition: Callable[[], T], what: str, seconds: float = 20) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.01)
    return result


def unprivileged() -> dict[str, Any]:
    """Arguments for subprocess that drop root, as PostgreSQL and PgBouncer demand."""
    if os.geteuid() != 0:
        return {}
    account = pwd.getpwnam("nobody")
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def scratch_folder() -> Path:
    """A new folder that the unprivileged user owns. The caller removes it."""
    folder = Path(tempfile.mkdtemp(prefix="pgencore-"))
    if account := unprivileged():
        os.chown(folder, account["user"], account["group"])
    return folder


def clean_environment() -> dict[str, str]:
    """The caller's environment, less all that could redirect or reconfigure a child.

    The choice of I/O passes, so that the same tests can run on either.
    """
    return {key: value for key, value in os.environ.items()
            if key == "PGENCORE_IO_BACKEND" or not (key.startswith("PG") or key == "DATABASE_URL")}


class Daemon:
    """A child that logs to a file. It has its own session, so Ctrl-C reaches only its parent."""

    def __init__(self, command: Command, log: Path, drop_root: bool = False,
                 environment: Optional[Mapping[str, str]] = None) -> None:
        self.log_path = log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [*DIE_WITH_PARENT, *command], cwd=log.parent,
                stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                env={**clean_environment(), **(environment or {})}, start_new_session=True,
                **(unprivileged() if drop_root else {}))

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_for(self, condition: Callable[[], bool]) -> None:
        """Waits for start-up to end. A child that does not get there is stopped."""
        def ready() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"exit status {self.process.returncode}:\n{self.log()}")
            return condition()

        try:
            wait_until(ready, f"{self.process.args!r} to start", 60)
        except BaseException:
            self.stop()
            raise

    def wait_for_port(self, port: int) -> None:
        def listening() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex((LOOPBACK, port)) == 0

        self.wait_for(listening)

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        """Returns the exit status. A child that ignores the signal is killed."""
        self.process.send_signal(how)
        try:
            return self.process.wait(15)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


def exit_on_signals() -> None:
    """Makes the usual ways to end a script unwind it, so that it stops what it started."""
    endings = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def unwind(number: int, _: object) -> None:
        for ending in endings:
            signal.signal(ending, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for ending in endings:
        signal.signal(ending, unwind)

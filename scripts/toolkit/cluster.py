"""A throwaway PostgreSQL on a free loopback port, with fsync off.

The superuser is trusted only on the Unix socket, whose folder other accounts cannot enter.
"""

import shutil
import signal
import subprocess
from pathlib import Path
from typing import Optional, Sequence

from toolkit.process import (LOOPBACK, Daemon, clean_environment, free_port, scratch_folder,
                             unprivileged)


def system_tool(name: str) -> Path:
    """The newest installed copy of a PostgreSQL program."""
    copies = Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
    newest = max(copies, key=lambda path: float(path.parts[-3]), default=None)
    if newest:
        return newest
    found = shutil.which(name)
    if not found:
        raise FileNotFoundError(f"PostgreSQL's {name} is not installed")
    return Path(found)


class Cluster:
    """Runs inside a `with` block. `bindir` needs to hold only initdb and postgres."""

    def __init__(self, bindir: Optional[Path] = None, settings: Sequence[str] = (),
                 hba: Sequence[str] = ()) -> None:
        self.bindir = (bindir or system_tool("initdb").parent).resolve()
        self.port = free_port()
        self.folder = scratch_folder()
        self.data = self.folder / "data"
        self.settings = [f"port={self.port}", f"listen_addresses={LOOPBACK}", "fsync=off",
                         f"unix_socket_directories={self.folder}", "max_connections=200",
                         "password_encryption=scram-sha-256", *settings]
        self.hba = ["local all postgres trust", *hba, "local all all scram-sha-256",
                    "host all all all scram-sha-256"]

    def __enter__(self) -> "Cluster":
        try:
            self._create()
            self.start()
        except BaseException:
            shutil.rmtree(self.folder)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.daemon.stop(signal.SIGQUIT)
        shutil.rmtree(self.folder)

    def _create(self) -> None:
        subprocess.run(
            [str(self.bindir / "initdb"), "--no-sync", "--username=postgres", "--auth=trust",
             "--encoding=UTF8", "--locale=C", str(self.data)],
            check=True, stdout=subprocess.DEVNULL, cwd=self.folder, env=clean_environment(),
            **unprivileged())
        (self.data / "pg_hba.conf").write_text("\n".join(self.hba) + "\n")

    def start(self) -> None:
        options = [f"--{setting}" for setting in self.settings]
        self.daemon = Daemon([self.bindir / "postgres", "-D", self.data, *options],
                             self.folder / "postgres.log", drop_root=True)
        probe = [str(system_tool("pg_isready")), "-q", *self.superuser_options(), "-d", "postgres"]
        self.daemon.wait_for(lambda: subprocess.call(probe, env=clean_environment()) == 0)

    def superuser_options(self) -> list[str]:
        return ["-h", str(self.folder), "-p", str(self.port), "-U", "postgres"]

    def sql(self, script: str, database: str = "postgres") -> str:
        """Runs a script as the superuser and returns its rows."""
        return subprocess.run(
            [str(system_tool("psql")), "-XAtq", "-v", "ON_ERROR_STOP=1",
             *self.superuser_options(), database],
            input=script, text=True, check=True, stdout=subprocess.PIPE,
            env=clean_environment()).stdout.strip()

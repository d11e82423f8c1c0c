"""Starts a contender in front of the benchmark's database. Both poolers read the same file."""

import secrets
import shutil
import signal
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Mapping, Optional

from benchmark.scenarios import Contender
from toolkit.cluster import Cluster
from toolkit.process import LOOPBACK, Daemon, free_port, scratch_folder

NAME = "bench"  # Of the role and of its database.
PASSWORD = secrets.token_hex(12)


@dataclass(frozen=True)
class Endpoint:
    port: int
    pid: Optional[int] = None

    def cpu_nanoseconds(self) -> int:
        """What all of the pooler's threads have used so far."""
        if self.pid is None:
            return 0
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads)


def write_config(folder: Path, section: str, server_port: int,
                 settings: Mapping[str, object]) -> Path:
    users, config = folder / "users.txt", folder / "pooler.ini"
    users.write_text(f'"{NAME}" "{PASSWORD}"\n')
    keys = {"listen_addr": LOOPBACK, "unix_socket_dir": folder, "pool_mode": "transaction",
            "auth_type": "scram-sha-256", "auth_file": users, "max_client_conn": 1000,
            "log_connections": 0, "log_disconnections": 0, **settings}
    config.write_text(f"[databases]\n{NAME} = host={LOOPBACK} port={server_port}\n[{section}]\n"
                      + "".join(f"{key} = {value}\n" for key, value in keys.items()))
    for path in (users, config):
        path.chmod(0o644)
    return config


@contextmanager
def serve(contender: Contender, binaries: Mapping[str, Path], cluster: Cluster,
          pool_size: int) -> Iterator[Endpoint]:
    if contender.program == "direct":
        yield Endpoint(cluster.port)
        return
    folder, port = scratch_folder(), free_port()
    try:
        config = write_config(folder, contender.program, cluster.port, {
            "listen_port": port, "default_pool_size": pool_size, **contender.settings})
        pooler = Daemon([binaries[contender.program], config], folder / "pooler.log",
                        drop_root=contender.program == "pgbouncer")
        try:
            pooler.wait_for_port(port)
            yield Endpoint(port, pooler.process.pid)
        finally:
            pooler.stop(signal.SIGQUIT)
    finally:
        shutil.rmtree(folder)

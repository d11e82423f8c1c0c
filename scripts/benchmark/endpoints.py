"""Starts a contender in front of the benchmark's database. Both poolers read the same file."""

import re
import secrets
import shutil
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Mapping, Optional

from toolkit.cluster import Cluster
from toolkit.process import LOOPBACK, Daemon, free_port, scratch_folder

NAME = "bench"  # Of the role and of its database.
PASSWORD = secrets.token_hex(12)
POOL_SIZE = 16


@dataclass(frozen=True)
class Endpoint:
    cluster: Cluster
    program: str
    port: int
    pid: Optional[int] = None
    metrics_port: Optional[int] = None
    uses_tls: bool = False

    def cpu_nanoseconds(self) -> int:
        """What all of the pooler's threads have used so far."""
        if self.pid is None:
            return 0
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads)

    def resident_bytes(self) -> int:
        summary = Path(f"/proc/{self.pid}/smaps_rollup").read_text()
        return int(re.findall(r"^Rss:\s+(\d+)", summary, re.MULTILINE)[0]) * 1024


def create_database(cluster: Cluster) -> Endpoint:
    cluster.sql("SET password_encryption = 'scram-sha-256';"
                f"CREATE ROLE {NAME} LOGIN PASSWORD '{PASSWORD}';"
                f"CREATE DATABASE {NAME} OWNER {NAME}")
    return Endpoint(cluster, "direct", cluster.port)


def tls_settings(cluster: Cluster, key_bits: int) -> dict[str, object]:
    key, certificate = (cluster.folder / f"rsa{key_bits}.{kind}" for kind in ("key", "crt"))
    if not key.exists():
        subprocess.run(["openssl", "req", "-x509", "-newkey", f"rsa:{key_bits}", "-nodes", "-subj",
                        "/CN=localhost", "-keyout", str(key), "-out", str(certificate)],
                       check=True, capture_output=True)
        shutil.chown(key, cluster.folder.owner())
    return {"client_tls_sslmode": "require", "client_tls_key_file": key,
            "client_tls_cert_file": certificate}


def write_config(folder: Path, section: str, cluster: Cluster,
                 settings: Mapping[str, object]) -> Path:
    users, config = folder / "users.txt", folder / "pooler.ini"
    # From a plain password, PgBouncer would derive the keys again at each login.
    secret = cluster.sql(f"SELECT rolpassword FROM pg_authid WHERE rolname = '{NAME}'")
    users.write_text(f'"{NAME}" "{secret}"\n')
    keys = {"listen_addr": LOOPBACK, "unix_socket_dir": folder, "pool_mode": "transaction",
            "auth_type": "trust", "auth_file": users, "max_client_conn": 1000,
            "default_pool_size": POOL_SIZE, "log_connections": 0, "log_disconnections": 0,
            **settings}
    config.write_text(f"[databases]\n{NAME} = host={LOOPBACK} port={cluster.port} user={NAME} "
                      f"password={PASSWORD}\n[{section}]\n"
                      + "".join(f"{key} = {value}\n" for key, value in keys.items()))
    for path in (users, config):
        path.chmod(0o644)
    return config


@contextmanager
def serve(program: str, binary: Path, cluster: Cluster, settings: Mapping[str, object],
          with_metrics: bool) -> Iterator[Endpoint]:
    folder, port = scratch_folder(), free_port()
    metrics_port = free_port() if with_metrics else None
    keys: dict[str, object] = {"listen_port": port, **settings}
    if metrics_port:
        keys["metrics_listen"] = f"{LOOPBACK}:{metrics_port}"
    try:
        pooler = Daemon([binary, write_config(folder, program, cluster, keys)],
                        folder / "pooler.log", drop_root=program == "pgbouncer")
        pooler.wait_for_port(port)
        try:
            yield Endpoint(cluster, program, port, pooler.process.pid, metrics_port,
                           "client_tls_sslmode" in settings)
        except RuntimeError as error:
            error.args = (f"{error}\n{program}'s log:\n{pooler.log()[-2000:]}",)
            raise
        finally:
            pooler.stop(signal.SIGQUIT)
    finally:
        shutil.rmtree(folder)

"""Runs a pgencore binary until Ctrl-C, for DATABASE_URL or else for a throwaway PostgreSQL."""

import os
import secrets
import shlex
import shutil
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from toolkit.cluster import Cluster
from toolkit.process import (LOOPBACK, Daemon, exit_on_signals, free_port, port_is_free,
                             scratch_folder)

USUAL_PORT = 6432


def create_demo(cluster: Cluster) -> str:
    password = secrets.token_hex(6)
    cluster.sql(f"CREATE ROLE demo LOGIN PASSWORD '{password}'; CREATE DATABASE demo OWNER demo")
    return f"postgres://demo:{password}@{LOOPBACK}:{cluster.port}/demo"


def pooled_url(url: str, port: int, with_password: bool) -> str:
    parts = urlsplit(url)
    login = parts.netloc.rpartition("@")[0] if with_password else parts.username
    return f"postgres://{login + '@' if login else ''}{LOOPBACK}:{port}{parts.path}"


def follow_log(pooler: Daemon) -> int:
    with pooler.log_path.open(errors="replace") as log:
        while True:
            status = pooler.process.poll()
            sys.stderr.write(log.read())
            if status is not None:
                return status
            time.sleep(0.2)


def main(binary: Path, given_url: str) -> None:
    exit_on_signals()
    with ExitStack() as stack:
        url = given_url or create_demo(stack.enter_context(Cluster()))
        port = USUAL_PORT if port_is_free(USUAL_PORT) else free_port()
        folder = scratch_folder()
        stack.callback(shutil.rmtree, folder)
        overrides = {k: v for k, v in os.environ.items() if k.startswith("PGENCORE_")}
        port = int(overrides.setdefault("PGENCORE_LISTEN_PORT", str(port)))
        pooler = Daemon([binary], folder / "pgencore.log",
                        environment={**overrides, "DATABASE_URL": url})
        stack.callback(pooler.stop)
        pooler.wait_for_port(port)
        line = shlex.join(["psql", pooled_url(url, port, with_password=not given_url)])
        print(f"\npgencore is running. Ctrl-C stops it. In another terminal:\n\n    {line}\n",
              flush=True)
        sys.exit(follow_log(pooler))


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]).resolve(), os.environ.get("DATABASE_URL", ""))
    except (OSError, RuntimeError) as error:
        sys.exit(f"could not start: {error}")

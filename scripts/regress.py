"""Runs PostgreSQL's regression suite directly, and then through a transaction pool that changes
backend at every chance. Lists the scripts that pass only directly."""

import argparse
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Optional

from toolkit.cluster import Cluster, system_tool
from toolkit.process import (LOOPBACK, Daemon, clean_environment, exit_on_signals, free_port,
                             scratch_folder)

ROOT = Path(__file__).resolve().parent.parent
BACKENDS = 4

# What pg_regress does by itself only when it also creates the database.
SETUP = """CREATE DATABASE regression TEMPLATE template0;
    ALTER DATABASE regression SET lc_messages = 'C';
    ALTER DATABASE regression SET lc_monetary = 'C';
    ALTER DATABASE regression SET lc_numeric = 'C';
    ALTER DATABASE regression SET lc_time = 'C';
    ALTER DATABASE regression SET bytea_output = 'hex';
    ALTER DATABASE regression SET timezone_abbreviations = 'Default'"""


@contextmanager
def pooler(binary: Path, cluster: Cluster, folder: Path) -> Iterator[int]:
    port, config = free_port(), folder / "pgencore.ini"
    config.write_text(f"""[databases]
        * = host={cluster.folder} port={cluster.port} user=postgres
        [pgencore]
        listen_port = {port}
        unix_socket_dir =
        auth_type = any
        default_pool_size = {BACKENDS + 2}
        min_pool_size = {BACKENDS}
        server_round_robin = 1
        """)
    daemon = Daemon([binary, config], folder / "pgencore.log")
    try:
        daemon.wait_for_port(port)
        yield port
    finally:
        if daemon.stop(signal.SIGINT) != 0:
            sys.exit(f"pgencore failed:\n{daemon.log()[-4000:]}")


def pg_regress(suite: Path, folder: Path, host: str, port: int) -> dict[str, bool]:
    """Whether each script passed."""
    bindir = system_tool("initdb").parent
    shutil.copytree(suite, folder / "suite")
    for module in ("autoinc.so", "refint.so"):
        shutil.copy(bindir.parent / "lib" / module, folder / "suite")
    (folder / "results").mkdir()
    (folder / "results").chmod(0o777)  # The server writes there too.
    command = [str(bindir.parent / "lib/pgxs/src/test/regress/pg_regress"), "--use-existing",
               "--max-connections=1", f"--bindir={bindir}", f"--dlpath={folder / 'suite'}",
               f"--inputdir={folder / 'suite'}", f"--outputdir={folder}", f"--host={host}",
               f"--port={port}", "--user=postgres", f"--schedule={suite / 'parallel_schedule'}"]
    results = {}
    with subprocess.Popen(command, cwd=folder, env=clean_environment(), text=True,
                          stdout=subprocess.PIPE) as run:
        for line in run.stdout or ():
            # The report's format changed in PostgreSQL 16.
            found = (re.search(r"(?P<name>\S+) +\.\.\. (?P<verdict>ok|FAILED|failed)", line)
                     or re.match(r"(?P<verdict>ok|not ok) \d+ +[-+] (?P<name>\S+)", line))
            if found:
                results[found["name"]] = found["verdict"] == "ok"
                print("." if results[found["name"]] else "x", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return results


def run_suite(suite: Path, binary: Optional[Path], keep: Optional[Path]) -> dict[str, bool]:
    folder = scratch_folder()
    try:
        with Cluster(settings=["max_prepared_transactions=4"]) as cluster:
            cluster.sql(SETUP)
            if not binary:
                return pg_regress(suite, folder, str(cluster.folder), cluster.port)
            with pooler(binary, cluster, folder) as port:
                return pg_regress(suite, folder, LOOPBACK, port)
    finally:
        if keep:
            shutil.copytree(folder, keep / ("pooled" if binary else "direct"), dirs_exist_ok=True,
                            ignore=shutil.ignore_patterns("suite"))
        shutil.rmtree(folder)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/regress", description=__doc__)
    parser.add_argument("--suite", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--pgencore", type=Path, default=ROOT / "build-release/pgencore",
                        help="a binary to use, in place of a new build")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for outputs and differences")
    arguments = parser.parse_args()
    exit_on_signals()

    direct = run_suite(arguments.suite, None, arguments.keep)
    pooled = run_suite(arguments.suite, arguments.pgencore.resolve(), arguments.keep)
    if not any(direct.values()):
        sys.exit("no script passed on a direct connection")
    print(f"Of {len(direct)} scripts, {sum(direct.values())} pass directly "
          f"and {sum(pooled.values())} through pgencore.")
    print("Only directly:", ", ".join(name for name, passed in direct.items()
                                      if passed and not pooled.get(name)) or "none")


if __name__ == "__main__":
    main()

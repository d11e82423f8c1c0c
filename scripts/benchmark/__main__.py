"""Runs pgbench directly, through PgBouncer and through pgencore, and prints a Markdown table."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Mapping

from benchmark.endpoints import NAME, PASSWORD, serve
from benchmark.measure import Sample, measure, pgbench
from benchmark.report import Samples, table
from benchmark.scenarios import SCALE, SCENARIOS, Scenario
from toolkit.cluster import Cluster
from toolkit.process import exit_on_signals


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__, allow_abbrev=False)
    parser.add_argument("--scenario", action="append", choices=[s.name for s in SCENARIOS],
                        help="may be repeated (default: all)")
    parser.add_argument("--seconds", type=positive, default=5, help="of each run (default: 5)")
    parser.add_argument("--rounds", type=positive, default=3, help="(default: 3)")
    parser.add_argument("--pgencore", type=Path, help="a binary to use, in place of a new build",
                        default=Path(__file__).parents[2] / "build-release/pgencore")
    parser.add_argument("--pgbouncer", type=Path, help="(default: the installed one)",
                        default=shutil.which("pgbouncer") or "/usr/sbin/pgbouncer")
    return parser.parse_args()


def run_scenario(scenario: Scenario, cluster: Cluster, binaries: Mapping[str, Path], rounds: int,
                 seconds: int) -> Samples:
    contenders = list(scenario.contenders)
    samples: dict[str, list[Sample]] = {contender.label: [] for contender in contenders}
    for number in range(1, rounds + 1):
        for contender in contenders:
            print(f"{scenario.name}, round {number} of {rounds}, {contender.label}: ", end="",
                  file=sys.stderr, flush=True)
            with serve(contender, binaries, cluster, scenario.pool_size) as endpoint:
                sample = measure(endpoint, contender.workload or scenario.workload,
                                 scenario.clients, seconds)
            samples[contender.label].append(sample)
            print(f"{sample.per_second:,.0f} transactions/s", file=sys.stderr)
        contenders.append(contenders.pop(0))  # Nobody always goes first.
    return samples


def version(binary: Path) -> str:
    return subprocess.check_output([binary, "-V"], text=True).splitlines()[0]


def main() -> None:
    options = parse_arguments()
    exit_on_signals()
    binaries = {"pgencore": options.pgencore.resolve(), "pgbouncer": options.pgbouncer.resolve()}
    versions = ", ".join(map(version, binaries.values()))
    chosen = [s for s in SCENARIOS if not options.scenario or s.name in options.scenario]
    with Cluster() as cluster:
        cluster.sql(f"CREATE ROLE {NAME} LOGIN PASSWORD '{PASSWORD}';"
                    f"CREATE DATABASE {NAME} OWNER {NAME}")
        pgbench(cluster.port, ["--initialize", f"--scale={SCALE}"])
        results = [(scenario, run_scenario(scenario, cluster, binaries, options.rounds,
                                           options.seconds)) for scenario in chosen]
        server = cluster.sql("SHOW server_version").split()[0]
    print(f"\n{table(results)}\n\n"
          f"Median (lowest–highest) of {options.rounds} × {options.seconds} s, in alternation. "
          "Ratios are to the scenario's baseline, which shows 1.00x. CPU leaves out logins.\n"
          f"{versions}, PostgreSQL {server} with fsync off, and pgbench share "
          f"{len(os.sched_getaffinity(0))} CPUs.")


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError) as error:
        sys.exit(f"\nbench: {error}")

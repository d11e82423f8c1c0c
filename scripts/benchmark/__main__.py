"""Runs loads directly, through PgBouncer and through pgencore, and prints Markdown tables."""

import argparse
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from benchmark.chart import chart
from benchmark.endpoints import POOL_SIZE, create_database
from benchmark.groups import GROUPS, LANES_OFF
from benchmark.model import DIRECT, Group, Results
from benchmark.pgbench import create_tables
from benchmark.report import section
from benchmark.runner import Runner
from toolkit.cluster import Cluster
from toolkit.process import exit_on_signals

OPTIONAL = {"direct": DIRECT, "lanes-off": LANES_OFF}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def setting(text: str) -> tuple[str, str]:
    key, value = text.split("=", 1)
    return key, value


def parse_arguments() -> argparse.Namespace:
    contents = {group.name: [scenario.name for scenario in group.scenarios] for group in GROUPS}
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description=__doc__, allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="groups and their scenarios:\n"
        + "\n".join(f"  {group:12}{' '.join(names)}" for group, names in contents.items()))
    parser.add_argument("names", nargs="*", metavar="NAME",
                        help="a group or a scenario (default: all)")
    parser.add_argument("--seconds", type=positive, default=5, help="of each run (default: 5)")
    parser.add_argument("--rounds", type=positive, default=3, help="(default: 3)")
    parser.add_argument("--skip", action="append", default=[], choices=OPTIONAL,
                        help="leave out runs that no target needs; may be repeated")
    parser.add_argument("--set", action="append", default=[], type=setting, metavar="KEY=VALUE",
                        help="a setting for pgencore; may be repeated")
    parser.add_argument("--svg", type=Path, metavar="FILE", help="also write a chart")
    parser.add_argument("--pgencore", type=Path, help="a binary to use, in place of a new build",
                        default=Path(__file__).parents[2] / "build-release/pgencore")
    parser.add_argument("--pgbouncer", type=Path, help="(default: the installed one)",
                        default=shutil.which("pgbouncer") or "/usr/sbin/pgbouncer")
    options = parser.parse_intermixed_args()
    if unknown := set(options.names).difference(contents, *contents.values()):
        parser.error(f"no group or scenario is called {', '.join(sorted(unknown))}; see --help")
    return options


def run_group(runner: Runner, group: Group, options: argparse.Namespace) -> Results:
    skipped = [OPTIONAL[name] for name in options.skip]
    return [(scenario, runner.alternate(
                scenario, [c for c in scenario.contenders if c not in skipped], options.rounds))
            for scenario in group.scenarios
            if not options.names or {group.name, scenario.name}.intersection(options.names)]


def version(binary: Path) -> str:
    return subprocess.check_output([binary, "-V"], text=True).splitlines()[0]


def main() -> None:
    options = parse_arguments()
    exit_on_signals()
    _, descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))
    binaries = {"pgencore": options.pgencore.resolve(), "pgbouncer": options.pgbouncer.resolve()}
    versions = ", ".join(map(version, binaries.values()))
    done = []
    # Serializable readers that always overlap never give their predicate locks back.
    with Cluster(settings=["max_pred_locks_per_transaction=2048"]) as cluster:
        runner = Runner(create_database(cluster), binaries, options.seconds, dict(options.set))
        create_tables(runner.direct)
        for group in GROUPS:
            if results := run_group(runner, group, options):
                print(f"\n{section(group, results)}", flush=True)
                done.append((group, results))
        server = cluster.sql("SHOW server_version").split()[0]
    print(f"Median (lowest–highest) of {options.rounds} × {options.seconds} s, in alternation, on "
          f"pools of {POOL_SIZE}. CPU and memory are the pooler's; where clients stay connected, "
          f"CPU leaves out their logins.\n{versions}, PostgreSQL {server} with fsync off, and "
          f"pgbench share {len(os.sched_getaffinity(0))} CPUs.")
    for key, value in options.set:
        print(f"pgencore ran with {key} = {value}.")
    if options.svg:
        options.svg.write_text(chart(done))


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        sys.exit(f"\nbench: {error}")

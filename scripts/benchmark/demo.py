"""Runs one contended workload directly and through a pgencore binary, and compares the two."""

import os
import subprocess
import sys
from pathlib import Path

from benchmark.contention import CLIENTS
from benchmark.endpoints import create_database
from benchmark.groups import stock
from benchmark.model import DIRECT, PGENCORE, Metric, Scenario
from benchmark.report import number, table
from benchmark.runner import Runner
from toolkit.cluster import Cluster
from toolkit.process import exit_on_signals

SECONDS, ROWS = 5, 4
SHOWN = {Metric.RATE: "Orders a second", Metric.FAILED: "Attempts that failed, %",
         Metric.P50: "Median time for an order, ms", Metric.P99: "99th percentile, ms"}


def main(binary: Path) -> None:
    exit_on_signals()
    scenario = Scenario("demo", stock(ROWS, 0, "--progress=1"))
    print(f"\n{CLIENTS} clients order the same {ROWS} items, at SERIALIZABLE: read the stock, "
          "record an order, write the stock back.", flush=True)
    with Cluster() as cluster:
        runner = Runner(create_database(cluster), {"pgencore": binary}, SECONDS)
        print("\nDirectly, with a retry loop in each client:", flush=True)
        direct = runner.once(scenario, DIRECT)
        print("\nThrough pgencore, with no retry loop:", flush=True)
        pooled = runner.once(scenario, PGENCORE)
    print("\n" + table([["", "Directly", "Through pgencore"],
                        *([words, number(direct[metric], metric), number(pooled[metric], metric)]
                          for metric, words in SHOWN.items())]))
    print("\nBoth times, the stock that is gone matches the orders that were acknowledged.\n"
          f"A throwaway PostgreSQL with fsync off, on {len(os.sched_getaffinity(0))} CPUs.")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]).resolve())
    except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
        sys.exit(f"\ndemo: {error}")

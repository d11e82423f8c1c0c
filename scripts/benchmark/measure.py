"""One run of pgbench, and the figures taken from it."""

import re
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Sequence

from benchmark.endpoints import NAME, PASSWORD, Endpoint
from toolkit.cluster import system_tool
from toolkit.process import LOOPBACK, clean_environment

SAMPLING_RATE = 0.1


@dataclass(frozen=True)
class Sample:
    per_second: float
    p50_ms: float
    p99_ms: float
    cpu_us: Optional[float]  # The pooler's, for each transaction.


def pgbench(port: int, arguments: Sequence[str]) -> str:
    done = subprocess.run(
        [str(system_tool("pgbench")), "-h", LOOPBACK, "-p", str(port), "-U", NAME, *arguments,
         NAME], env={**clean_environment(), "PGPASSWORD": PASSWORD}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"pgbench {' '.join(arguments)}:\n{done.stderr[-2000:]}")
    return done.stdout


def figure(output: str, label: str) -> float:
    found = re.search(rf"{label} ([\d.]+)", output)
    if not found:
        raise RuntimeError(f"no '{label}' in pgbench's output:\n{output}")
    return float(found[1])


def latencies_ms(folder: Path) -> list[float]:
    fields = (line.split()[2] for log in folder.iterdir() for line in log.read_text().splitlines())
    return [int(field) / 1000 for field in fields if field.isdigit()]


def measure(endpoint: Endpoint, workload: Sequence[str], clients: int, seconds: int) -> Sample:
    common = [*workload, "--no-vacuum", f"--client={clients}", "--jobs=2"]

    def run(*arguments: str) -> tuple[str, int]:
        before = endpoint.cpu_nanoseconds()
        output = pgbench(endpoint.port, [*common, *arguments])
        return output, endpoint.cpu_nanoseconds() - before

    run("--transactions=20")  # Opens the pool's backends.
    # Logins cost the pooler far more than queries, and their share would depend on `seconds`.
    _, login_cpu = run("--transactions=1")
    with tempfile.TemporaryDirectory() as folder:
        output, cpu = run(f"--time={seconds}", "--log", f"--log-prefix={folder}/latency",
                          f"--sampling-rate={SAMPLING_RATE}")
        latencies = latencies_ms(Path(folder))
    if len(latencies) < 2:
        raise RuntimeError("too few transactions to measure; raise --seconds")
    percentiles = statistics.quantiles(latencies, n=100, method="inclusive")
    transactions = figure(output, "actually processed:") - clients
    return Sample(figure(output, "tps ="), percentiles[49], percentiles[98],
                  (cpu - login_cpu) / 1000 / transactions if endpoint.pid else None)

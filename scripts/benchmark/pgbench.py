"""Runs pgbench, and reads what it reports."""

import re
import statistics
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Sequence

from benchmark.endpoints import NAME, PASSWORD, Endpoint
from benchmark.model import Metric, Sample
from toolkit.cluster import system_tool
from toolkit.process import DIE_WITH_PARENT, LOOPBACK, clean_environment

WORKLOADS = Path(__file__).resolve().parents[1] / "workloads"
SCALE = 1


def script(name: str, **variables: int) -> list[str]:
    return [f"--file={WORKLOADS / name}",
            *(f"--define={key}={value}" for key, value in {"scale": SCALE, **variables}.items())]


@contextmanager
def running(endpoint: Endpoint, arguments: Sequence[str]) -> Iterator["subprocess.Popen[str]"]:
    """Errors are kept with the output, unless they are wanted for showing progress."""
    environment = {**clean_environment(), "PGPASSWORD": PASSWORD,
                   "PGSSLMODE": "require" if endpoint.uses_tls else "disable"}
    with subprocess.Popen(
            [*DIE_WITH_PARENT, str(system_tool("pgbench")), "-h", LOOPBACK, "-p",
             str(endpoint.port), "-U", NAME, *arguments, NAME], env=environment, text=True,
            stdout=subprocess.PIPE,
            stderr=None if "--progress=1" in arguments else subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process: "subprocess.Popen[str]") -> str:
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"pgbench failed:\n{output[-2000:]}")
    return output


def pgbench(endpoint: Endpoint, arguments: Sequence[str]) -> str:
    with running(endpoint, arguments) as process:
        return finish(process)


def create_tables(endpoint: Endpoint) -> None:
    pgbench(endpoint, ["--initialize", f"--scale={SCALE}"])


def figure(output: str, label: str) -> float:
    found = re.search(rf"{label} ([\d.]+)", output)
    if not found:
        raise RuntimeError(f"no '{label}' in pgbench's output:\n{output}")
    return float(found[1])


def timed_run(endpoint: Endpoint, arguments: Sequence[str], seconds: int,
              sampling_rate: float = 1) -> tuple[str, Sample]:
    """Gives pgbench's output, and the rate and latency of the transactions that committed."""
    with tempfile.TemporaryDirectory() as folder:
        output = pgbench(endpoint, [*arguments, f"--time={seconds}", "--log",
                                    f"--log-prefix={folder}/latency",
                                    f"--sampling-rate={sampling_rate}"])
        fields = [line.split()[2] for log in Path(folder).iterdir()
                  for line in log.read_text().splitlines()]
    latencies = [int(field) / 1000 for field in fields if field.isdigit()]
    if len(latencies) < 2:
        raise RuntimeError("too few transactions to measure; raise --seconds")
    percentiles = statistics.quantiles(latencies, n=100, method="inclusive")
    return output, {Metric.RATE: figure(output, "tps ="), Metric.P50: percentiles[49],
                    Metric.P99: percentiles[98]}

"""Loads whose transactions collide. Each starts cold, on new tables, and ends with their audit."""

from dataclasses import dataclass
from typing import Sequence

from benchmark.endpoints import NAME, Endpoint
from benchmark.model import Metric, Sample
from benchmark.pgbench import WORKLOADS, figure, finish, running, timed_run
from benchmark.throughput import Steady
from toolkit.process import wait_until

CLIENTS = 32


def load_schema(endpoint: Endpoint, name: str) -> None:
    """The role's own schema comes first in its search path."""
    endpoint.cluster.sql(
        f"SET client_min_messages = warning; SET ROLE {NAME}; DROP SCHEMA IF EXISTS {NAME} CASCADE;"
        f"CREATE SCHEMA {NAME};\n" + (WORKLOADS / f"{name}-schema.sql").read_text(), NAME)


@dataclass(frozen=True)
class Contended:
    """Clients of pgencore do not retry. All others do, as an application has to."""
    schema: str  # Its view `audit` counts the commits and says whether the invariants hold.
    workload: Sequence[str]

    def arguments(self, endpoint: Endpoint) -> list[str]:
        return [*self.workload, "--no-vacuum", f"--client={CLIENTS}", "--jobs=2",
                f"--max-tries={1 if endpoint.program == 'pgencore' else 1000}"]

    def audit(self, endpoint: Endpoint, output: str) -> int:
        acknowledged = int(figure(output, "actually processed:"))
        commits, holds = endpoint.cluster.sql(f"TABLE {NAME}.audit", NAME).split("|")
        if holds != "t":
            raise RuntimeError(f"the invariants of {self.schema}-schema.sql do not hold")
        if int(commits) != acknowledged:
            raise RuntimeError(f"{acknowledged} commits were acknowledged, and {commits} made")
        return acknowledged

    def __call__(self, endpoint: Endpoint, seconds: int) -> Sample:
        load_schema(endpoint, self.schema)
        output, sample = timed_run(endpoint, self.arguments(endpoint), seconds)
        commits = self.audit(endpoint, output)
        failures = figure(output, "number of failed transactions:")
        if endpoint.program != "pgencore":
            failures += figure(output, "total number of retries:")
        return {**sample, Metric.FAILED: 100 * failures / (failures + commits)}


@dataclass(frozen=True)
class Beside:
    """Measures one load while a contended one runs through the same pool."""
    measured: Steady
    background: Contended

    def __call__(self, endpoint: Endpoint, seconds: int) -> Sample:
        load_schema(endpoint, self.background.schema)
        arguments = [*self.background.arguments(endpoint), f"--time={seconds + 2}"]
        with running(endpoint, arguments) as background:
            wait_until(lambda: endpoint.cluster.sql(f"SELECT commits > 20 FROM {NAME}.audit",
                                                    NAME) == "t", "the contended load")
            sample = self.measured(endpoint, seconds)
            self.background.audit(endpoint, finish(background))
        return {metric: sample[metric] for metric in (Metric.RATE, Metric.P50, Metric.P99)}


@dataclass(frozen=True)
class OnNewTables:
    schema: str
    measured: Steady

    def __call__(self, endpoint: Endpoint, seconds: int) -> Sample:
        load_schema(endpoint, self.schema)
        return self.measured(endpoint, seconds)

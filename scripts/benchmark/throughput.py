"""Loads without conflicts, which show what a pooler costs."""

import re
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import Sequence

from benchmark.endpoints import POOL_SIZE, Endpoint
from benchmark.model import Metric, Sample
from benchmark.pgbench import figure, pgbench, timed_run
from toolkit.process import LOOPBACK

SAMPLING_RATE = 0.1
CLIENTS_PER_EXTRA_SECOND = 2500  # Each client of a crowd needs several turns.
COUNTERS = {Metric.HANDOVERS: "pgencore_handovers_total",
            Metric.LOCK_WAITS: "pgencore_lock_waits_total"}


def read_counters(endpoint: Endpoint) -> Sample:
    with closing(HTTPConnection(LOOPBACK, endpoint.metrics_port, timeout=10)) as connection:
        connection.request("GET", "/metrics")
        page = connection.getresponse().read().decode()
    counters = {}
    for metric, name in COUNTERS.items():
        values = re.findall(rf"^{name}(?:{{.*}})? (\S+)$", page, re.MULTILINE)
        if not values:
            raise RuntimeError(f"/metrics has no {name}")
        counters[metric] = sum(map(float, values))
    return counters


@dataclass(frozen=True)
class Steady:
    """Clients that stay connected, on a pool that is already open."""
    workload: Sequence[str]
    clients: int = 64

    def usage(self, endpoint: Endpoint) -> Sample:
        counters = read_counters(endpoint) if endpoint.metrics_port else {}
        return {Metric.CPU: endpoint.cpu_nanoseconds() / 1000, **counters}

    def __call__(self, endpoint: Endpoint, seconds: int) -> Sample:
        common = [*self.workload, "--no-vacuum", "--jobs=2"]
        everyone = [*common, f"--client={self.clients}"]
        if endpoint.pid is None:
            return timed_run(endpoint, everyone, seconds, SAMPLING_RATE)[1]

        pgbench(endpoint, [*common, f"--client={POOL_SIZE}", "--transactions=50"])
        # Logins cost the pooler far more than queries, and their share would depend on `seconds`.
        start = self.usage(endpoint)
        output = pgbench(endpoint, [*everyone, "--transactions=1"])
        middle = self.usage(endpoint)
        # pgbench's time limit includes connecting, though its rate does not.
        seconds += round(figure(output, "initial connection time =") / 1000)
        seconds += self.clients // CLIENTS_PER_EXTRA_SECOND
        output, sample = timed_run(endpoint, everyone, seconds, SAMPLING_RATE)
        transactions = figure(output, "actually processed:") - self.clients
        if transactions < self.clients:
            raise RuntimeError("too few transactions to measure; raise --seconds")
        for metric, end in self.usage(endpoint).items():
            logins = middle[metric] - start[metric]
            sample[metric] = max(end - middle[metric] - logins, 0) / transactions
        return {**sample, Metric.MEMORY: endpoint.resident_bytes() / 1e6}


def reconnecting(endpoint: Endpoint, seconds: int) -> Sample:
    """A new connection for each query. pgbench logs in on one connection of a thread at a time."""
    arguments = ["-S", "--no-vacuum", "--client=8", "--jobs=8"]
    pgbench(endpoint, [*arguments, "--transactions=20"])
    before = endpoint.cpu_nanoseconds()
    output, sample = timed_run(endpoint, [*arguments, "--connect"], seconds)
    if endpoint.pid:
        used = endpoint.cpu_nanoseconds() - before
        sample[Metric.CPU] = used / 1000 / figure(output, "actually processed:")
    return sample

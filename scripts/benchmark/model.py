"""What a benchmark consists of: groups of scenarios, each run through several contenders."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Callable, Literal, Mapping, Optional, Sequence

from benchmark.endpoints import Endpoint


class Metric(Enum):
    """A heading, and the digits shown after the point."""
    RATE = ("Transactions/s", 0)
    FAILED = ("Failures seen, %", 2)
    P50 = ("p50 ms", 2)
    P99 = ("p99 ms", 2)
    CPU = ("CPU µs/transaction", 1)
    BANDWIDTH = ("MB/s", 0)
    CPU_PER_BYTE = ("CPU ns/byte", 3)
    MEMORY = ("Resident MB", 1)
    CLIENT_MEMORY = ("Bytes/client", 0)
    FIRST_READ = ("First read ms", 0)
    RENEWAL = ("After DDL ms", 0)
    STALL = ("Longest stall ms", 1)
    HANDOVERS = ("Hand-overs/transaction", 4)
    LOCK_WAITS = ("Lock waits/transaction", 4)

    def __init__(self, heading: str, digits: int) -> None:
        self.heading, self.digits = heading, digits


Sample = dict[Metric, float]
Load = Callable[[Endpoint, int], Sample]  # Takes the seconds to run for.


@dataclass(frozen=True)
class Contender:
    label: str
    program: Literal["direct", "pgbouncer", "pgencore"]
    settings: Mapping[str, object] = field(default_factory=dict)
    load: Optional[Load] = None  # Replaces the scenario's.


@dataclass(frozen=True)
class Target:
    """A bound on a metric: absolute, or as a multiple of a contender's figure in the same run."""
    metric: Metric
    side: Literal["≤", "≥"]
    bound: float
    versus: Optional[Contender] = None
    versus_metric: Optional[Metric] = None


DIRECT = Contender("direct", "direct")
PGBOUNCER = Contender("PgBouncer", "pgbouncer")
PGENCORE = Contender("pgencore", "pgencore")


@dataclass(frozen=True)
class Scenario:
    name: str
    load: Load
    targets: Sequence[Target] = ()
    contenders: Sequence[Contender] = (DIRECT, PGBOUNCER, PGENCORE)
    subject: Contender = PGENCORE  # The one that the targets are for.
    baseline: Contender = PGBOUNCER  # The one that the chart refers to.
    settings: Mapping[str, object] = field(default_factory=dict)  # For every pooler.
    tls_key_bits: int = 0  # With this, clients use TLS.
    with_metrics: bool = False  # pgencore serves /metrics, and its counters are reported.
    isolation: str = "read committed"  # The server's default.


@dataclass(frozen=True)
class Group:
    name: str
    description: str
    charted: Metric
    scenarios: Sequence[Scenario]


Samples = Mapping[str, Sequence[Sample]]  # By the contender's label.
Results = Sequence[tuple[Scenario, Samples]]

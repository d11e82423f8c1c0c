"""What is measured. A new scenario needs only an entry in SCENARIOS."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Mapping, Sequence

WORKLOADS = Path(__file__).resolve().parents[1] / "workloads"
SCALE = 1


@dataclass(frozen=True)
class Contender:
    label: str
    program: Literal["direct", "pgbouncer", "pgencore"]
    settings: Mapping[str, object] = field(default_factory=dict)
    workload: Sequence[str] = ()  # Replaces the scenario's.


@dataclass(frozen=True)
class Scenario:
    name: str
    workload: Sequence[str]  # Arguments of pgbench.
    contenders: Sequence[Contender]
    baseline: Contender  # The one that ratios refer to.
    clients: int = 64
    pool_size: int = 16


def script(name: str, **variables: int) -> list[str]:
    return [f"--file={WORKLOADS / name}", f"--define=scale={SCALE}",
            *(f"--define={key}={value}" for key, value in variables.items())]


DIRECT = Contender("direct", "direct")
PGBOUNCER = Contender("PgBouncer", "pgbouncer")
PGENCORE = Contender("pgencore", "pgencore")
ALL = (DIRECT, PGBOUNCER, PGENCORE)
OWN_SETTINGS = Contender("pgencore, own settings", "pgencore",
                         workload=script("own-settings.sql", configured=0))
ALWAYS_SCRUB = Contender("pgencore, server_reset_query_always", "pgencore",
                         settings={"server_reset_query_always": 1})

SCENARIOS = (
    Scenario("simple", ["-S"], ALL, PGBOUNCER),
    Scenario("extended", ["-S", "-M", "extended"], ALL, PGBOUNCER),
    # PgBouncer before 1.21 cannot run prepared statements in transaction mode.
    Scenario("prepared", ["-S", "-M", "prepared"], (DIRECT, PGENCORE), DIRECT),
    Scenario("orm-read", script("orm-read.sql"), ALL, PGBOUNCER),
    Scenario("own-settings", ["-S"], (PGENCORE, OWN_SETTINGS), PGENCORE, clients=100),
    Scenario("always-scrub", ["-S"], (PGENCORE, ALWAYS_SCRUB), PGENCORE),
)

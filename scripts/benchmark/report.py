"""Turns samples into a Markdown table."""

from statistics import median
from typing import Iterator, Mapping, Sequence

from benchmark.measure import Sample
from benchmark.scenarios import Scenario

Samples = Mapping[str, Sequence[Sample]]  # By the contender's label.
HEADINGS = ("Scenario", "Clients / pool", "Through", "Transactions/s", "Ratio", "p50 ms", "p99 ms",
            "Pooler CPU, µs/transaction", "Ratio")


def spread(values: Sequence[float], digits: int) -> str:
    if not values:
        return ""
    middle, low, high = (f"{pick:,.{digits}f}" for pick in
                         (median(values), min(values), max(values)))
    return f"{middle} ({low}–{high})"


def ratio(values: Sequence[float], baseline: Sequence[float]) -> str:
    return f"{median(values) / median(baseline):.2f}x" if values and baseline else ""


def rates(samples: Sequence[Sample]) -> list[float]:
    return [sample.per_second for sample in samples]


def costs(samples: Sequence[Sample]) -> list[float]:
    return [sample.cpu_us for sample in samples if sample.cpu_us is not None]


def rows(scenario: Scenario, samples: Samples) -> Iterator[Sequence[str]]:
    baseline = samples[scenario.baseline.label]
    for contender in scenario.contenders:
        own = samples[contender.label]
        yield (scenario.name, f"{scenario.clients} / {scenario.pool_size}", contender.label,
               spread(rates(own), 0), ratio(rates(own), rates(baseline)),
               spread([sample.p50_ms for sample in own], 2),
               spread([sample.p99_ms for sample in own], 2),
               spread(costs(own), 1), ratio(costs(own), costs(baseline)))


def table(results: Sequence[tuple[Scenario, Samples]]) -> str:
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(row for each in results for row in rows(*each))]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)

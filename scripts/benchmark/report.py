"""Turns samples into Markdown tables, and judges them against their targets."""

from statistics import median
from typing import Iterator, Sequence

from benchmark.model import Contender, Group, Metric, Results, Samples, Scenario, Target


def values(samples: Samples, contender: Contender, metric: Metric) -> list[float]:
    return [sample[metric] for sample in samples.get(contender.label, ()) if metric in sample]


def number(value: float, metric: Metric) -> str:
    return f"{value:,.{metric.digits}f}"


def spread(figures: Sequence[float], metric: Metric) -> str:
    if len(figures) < 2:
        return "".join(number(figure, metric) for figure in figures)
    middle, low, high = (number(pick, metric) for pick in
                         (median(figures), min(figures), max(figures)))
    return f"{middle} ({low}–{high})"


def judge(target: Target, subject: Contender, samples: Samples) -> tuple[str, str, str]:
    """The target in words, what was measured, and whether that meets it."""
    figure = median(values(samples, subject, target.metric))
    wanted = f"{target.metric.heading} {target.side} {target.bound:,g}"
    bound, measured = target.bound, number(figure, target.metric)
    if target.versus:
        metric = target.versus_metric or target.metric
        base = median(values(samples, target.versus, metric))
        wanted += f"x {metric.heading if target.versus_metric else target.versus.label}"
        bound *= base
        measured = f"{figure / base:.3f}x" if base else f"{measured} against 0"
    met = figure <= bound if target.side == "≤" else figure >= bound
    return wanted, measured, "yes" if met else "**no**"


def rows(scenario: Scenario, samples: Samples, metrics: Sequence[Metric]) -> Iterator[list[str]]:
    for contender in scenario.contenders:
        if contender.label not in samples:
            continue
        targets = scenario.targets if contender == scenario.subject else ()
        verdicts = [judge(target, contender, samples) for target in targets]
        yield [scenario.name, contender.label,
               *(spread(values(samples, contender, metric), metric) for metric in metrics),
               *("; ".join(verdict[column] for verdict in verdicts) for column in range(3))]


def table(lines: Sequence[Sequence[str]]) -> str:
    """The first line holds the headings."""
    widths = [max(3, *map(len, column)) for column in zip(*lines)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in ruled)


def section(group: Group, results: Results) -> str:
    taken = {metric for _, samples in results for runs in samples.values() for metric in runs[0]}
    metrics = [metric for metric in Metric if metric in taken]
    headings = ["Scenario", "Through", *(metric.heading for metric in metrics),
                "Target", "Measured", "Met"]
    lines = [row for scenario, samples in results for row in rows(scenario, samples, metrics)]
    return f"### {group.name}\n\n{group.description}\n\n{table([headings, *lines])}\n"

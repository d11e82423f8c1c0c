"""Draws medians as an SVG bar chart. Each scenario has a scale of its own."""

from html import escape
from statistics import median
from typing import Iterator, Sequence

from benchmark.model import Group, Metric, Results, Samples, Scenario
from benchmark.report import number, values

WIDTH, LINE, LABELS_END, LONGEST_BAR = 860, 20, 410, 320
SUBJECT_COLOUR, OTHER_COLOUR = "#1f6feb", "#9aa4af"


def text(x: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="14" {style}>{escape(words)}</text>'


def bars(scenario: Scenario, samples: Samples, metric: Metric) -> Iterator[str]:
    medians = {contender.label: median(figures) for contender in scenario.contenders
               if (figures := values(samples, contender, metric))}
    base, longest = medians[scenario.baseline.label], max(medians.values()) or 1
    for place, (label, figure) in enumerate(medians.items()):
        length = LONGEST_BAR * figure / longest
        colour = SUBJECT_COLOUR if label == scenario.subject.label else OTHER_COLOUR
        ratio = f" ({figure / base:.2f}x)" if base else ""
        yield (text(12, "" if place else scenario.name)
               + text(LABELS_END - 8, label, 'text-anchor="end"')
               + f'<rect x="{LABELS_END}" y="2" width="{length:.1f}" height="15" fill="{colour}"/>'
               + text(LABELS_END + length + 6, number(figure, metric) + ratio))


def chart(groups: Sequence[tuple[Group, Results]]) -> str:
    lines = [""]
    for group, results in groups:
        better = "more" if group.charted is Metric.RATE else "less"
        lines.append(text(12, f"{group.name}: {group.charted.heading}, {better} is better",
                          'font-weight="bold"'))
        for scenario, samples in results:
            lines += [*bars(scenario, samples, group.charted), ""]
    body = "".join(f'<g transform="translate(0 {place * LINE})">{line}</g>\n'
                   for place, line in enumerate(lines) if line)
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{len(lines) * LINE}" '
            'font-family="sans-serif" font-size="12">\n'
            f'<rect width="100%" height="100%" fill="white"/>\n{body}</svg>\n')

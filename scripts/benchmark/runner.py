"""Runs a scenario's contenders in alternation, each time with a new pooler."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Mapping, Sequence

from benchmark.endpoints import NAME, Endpoint, serve, tls_settings
from benchmark.model import Contender, Sample, Samples, Scenario
from benchmark.report import number


@dataclass(frozen=True)
class Runner:
    direct: Endpoint
    binaries: Mapping[str, Path]
    seconds: int
    overrides: Mapping[str, object] = field(default_factory=dict)  # For pgencore.

    def once(self, scenario: Scenario, contender: Contender) -> Sample:
        cluster, program = self.direct.cluster, contender.program
        load = contender.load or scenario.load
        cluster.sql(f"ALTER ROLE {NAME} SET default_transaction_isolation = '{scenario.isolation}'")
        if program == "direct":
            return load(self.direct, self.seconds)
        tls = tls_settings(cluster, scenario.tls_key_bits) if scenario.tls_key_bits else {}
        settings = {**tls, **scenario.settings, **(self.overrides if program == "pgencore" else {}),
                    **contender.settings}
        with serve(program, self.binaries[program], cluster, settings,
                   scenario.with_metrics) as endpoint:
            return load(endpoint, self.seconds)

    def alternate(self, scenario: Scenario, contenders: Sequence[Contender],
                  rounds: int) -> Samples:
        order = list(contenders)
        samples: dict[str, list[Sample]] = {contender.label: [] for contender in order}
        for turn in range(1, rounds + 1):
            for contender in order:
                print(f"{scenario.name}, round {turn} of {rounds}, {contender.label}: ", end="",
                      file=sys.stderr, flush=True)
                sample = self.once(scenario, contender)
                samples[contender.label].append(sample)
                print(", ".join(f"{metric.heading} {number(value, metric)}"
                                for metric, value in sample.items()), file=sys.stderr)
            order.append(order.pop(0))  # Nobody always goes first.
        return samples

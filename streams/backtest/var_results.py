"""The result of a VaR backtest: each day, and each method's tests."""

import datetime
from collections.abc import Sequence

import msgspec
import numpy as np

from pricing.arrays import Ints
from pricing.statistics import coverage
from pricing.statistics.coverage import BASEL_DAYS, Flags, Zone


class VarDay(msgspec.Struct, frozen=True):
    """One tested day: VaR and ES by method at the close of `date`, and the P&L up to that of `next_date`."""

    date: datetime.date
    next_date: datetime.date
    pnl: float
    var: dict[str, float]
    es: dict[str, float]

    def exceeds(self, method: str) -> bool:
        return -self.pnl > self.var[method]


class TrafficLight(msgspec.Struct, frozen=True):
    """The Basel zone of a run of days."""

    days: int
    exceptions: int
    zone: Zone


class CoverageTests(msgspec.Struct, frozen=True):
    """One method's exceptions and the tests of them. Each test has its `statistic` and `p_value`."""

    days: int
    exceptions: int
    expected: float
    mean_var: float
    kupiec: dict[str, float]
    independence: dict[str, float]
    conditional_coverage: dict[str, float]
    traffic_light: TrafficLight  # of the last 250 days
    worst_light: TrafficLight
    zones: dict[Zone, float]  # the share of all runs of 250 days in each


class VarBacktest(msgspec.Struct, frozen=True):
    """Every method's tests on one node, or on all books if `node` is None."""

    node: str | None
    currency: str
    confidence: float
    window: int
    estimator: str
    first: datetime.date
    last: datetime.date
    whole: bool
    notes: list[str]
    methods: dict[str, CoverageTests]
    days: list[VarDay]

    @property
    def title(self) -> str:
        return f"{100 * self.confidence:g}% VaR of {self.node or 'all books'}, {self.first} to {self.last}"


def coverage_tests(days: Sequence[VarDay], method: str, confidence: float) -> CoverageTests:
    flags, span = exceptions(days, method), min(len(days), BASEL_DAYS)
    counts = running_counts(flags)
    lights = [
        TrafficLight(span, count, coverage.traffic_light(count, span, confidence))
        for count in counts.tolist()
    ]
    zones: tuple[Zone, ...] = ("green", "yellow", "red")
    return CoverageTests(
        days=len(days),
        exceptions=int(flags.sum()),
        expected=round(len(days) * (1 - confidence), 6),
        mean_var=float(np.mean([day.var[method] for day in days])),
        kupiec=coverage.kupiec(int(flags.sum()), len(days), confidence)._asdict(),
        independence=coverage.independence(flags)._asdict(),
        conditional_coverage=coverage.conditional_coverage(flags, confidence)._asdict(),
        traffic_light=lights[-1],
        worst_light=lights[int(counts.argmax())],
        zones={zone: sum(light.zone == zone for light in lights) / len(lights) for zone in zones},
    )


def exceptions(days: Sequence[VarDay], method: str) -> Flags:
    return np.array([day.exceeds(method) for day in days])


def running_counts(flags: Flags) -> Ints:
    """The exceptions in each run of 250 days, or in all the days if they are fewer."""
    return np.convolve(flags.astype(np.int64), np.ones(min(len(flags), BASEL_DAYS), dtype=np.int64), "valid")

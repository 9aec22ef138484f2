"""A snapshot of the whole market, with its valuation date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from pricing.arrays import BP, Floats
from pricing.context import Context, Fixings
from pricing.curves.curve import Curve
from pricing.curves.term_pricer import TermPricer, TermTable
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.models.calibration import RateModel
from pricing.models.surfaces import Surface
from pricing.terms import Flows

QuoteValues = Mapping[str, Mapping[str, float]]  # by group, then by quote


@dataclass(frozen=True)
class MarketInput:
    """Something that trades are valued on, such as a curve, a surface, a model or an exchange rate."""

    quotes: Mapping[str, float]  # those that it uses itself
    built_on: tuple[str, ...] = ()
    issues: tuple[str, ...] = ()


@dataclass(eq=False)
class Market:
    """Curves, surfaces, models and prices at one time; never changed. Each is in `inputs` or `missing`."""

    context: Context | None
    time: datetime | None = None
    values: dict[str, Mapping[str, float]] = field(default_factory=dict)  # enough to build it again
    inputs: dict[str, MarketInput] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # with the reason
    failed: dict[str, str] = field(default_factory=dict)  # inputs whose newest quotes cannot be met
    left_out: dict[str, str] = field(default_factory=dict)  # quotes that have a value but play no part
    curves: dict[str, Curve] = field(default_factory=dict)
    surfaces: dict[str, Surface] = field(default_factory=dict)
    models: dict[str, RateModel] = field(default_factory=dict)
    fx: dict[str, float] = field(default_factory=dict)  # in the reporting currency
    prices: Mapping[str, float] = field(default_factory=dict)

    @property
    def today(self) -> Day | None:
        return None if self.context is None else self.context.today

    @property
    def fixings(self) -> Fixings:
        return {} if self.context is None else self.context.fixings

    @cached_property
    def levels(self) -> Floats:
        """Each curve quote's rate in basis points; NaN if it plays no part."""
        levels = np.full(next((curve.jacobian.shape[1] for curve in self.curves.values()), 0), np.nan)
        for curve in self.curves.values():
            levels[curve.places] = curve.solution.rates / BP
        return levels

    def has(self, inputs: Iterable[str]) -> bool:
        return all(name in self.inputs for name in inputs)

    def worth(self, flows: Flows) -> float:
        if absent := [name for name in flows.block[:2] if name not in self.curves]:
            raise PricingError(f"there is no {absent[0]} curve")
        table = TermTable()
        if not (numbers := table.numbers(flows.terms)):
            return 0.0
        return float(TermPricer(table, flows.block).on(self.curves).values[numbers] @ flows.amounts)

    def price(self, quote: str) -> float:
        return self.prices[quote]

    def rate_to_reporting(self, currency: str) -> float:
        return self.fx[currency]

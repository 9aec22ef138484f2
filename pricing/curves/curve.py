"""A calibrated curve, with its Jacobian and the quotes that it came from."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import compress, count
from math import exp, expm1
from operator import ne
from typing import Literal, NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context
from pricing.curves.grid import CubicGrid, CurveView, Days, Grid, NextDayView, SplineBasis, SvenssonBasis
from pricing.curves.quotes import CurveQuote, Equation
from pricing.curves.solver import CurveSolution, EquationSystem
from pricing.dates.days import Day, iso
from pricing.errors import PricingError

Method = Literal["log_linear", "log_cubic", "b_spline", "nelson_siegel_svensson"]
FITTED = ("b_spline", "nelson_siegel_svensson")


class CurveSpec(NamedTuple):
    """A curve as configured: its quotes and its interpolation or fit."""

    name: str
    quotes: Sequence[CurveQuote]
    method: Method = "log_linear"
    knots: Sequence[float] | None = None
    decay_years: Sequence[float] = (2.0, 10.0)


class QuoteSet:
    """A curve's live quotes on one date, in node order, with their equations.

    `left_out` says why each other quote plays no part, and `issues` lists those of the reasons, and any
    stand-in fixing, that make the curve less than current.
    """

    def __init__(self, spec: CurveSpec, today: Day, context: Context) -> None:
        self.spec, self.today, self.context = spec, today, context
        self.left_out: dict[str, str] = {}
        self.issues: list[str] = []
        used: list[tuple[CurveQuote, Equation]] = []
        taken: dict[Day, str] = {}
        for quote in spec.quotes:
            try:
                equation = quote.equation(today, context)
            except PricingError as error:
                self.left_out[quote.name] = str(error)
                self.issues.append(f"{quote.name} is held back: {error}")
                continue
            if equation is None:
                self.left_out[quote.name] = "it has expired"
            elif taken.setdefault(equation.node, quote.name) != quote.name and spec.method not in FITTED:
                self.left_out[quote.name] = (
                    f"its node, {iso(equation.node)}, is taken by {taken[equation.node]}"
                )
            else:
                used.append((quote, equation))
                late = (flows.block.forward for flows in equation.fixed if flows.stand_in)
                self.issues += [f"{quote.name}: {context.history(index).stand_in}" for index in late]
        used.sort(key=lambda pair: pair[1].node)
        self.quotes = [quote for quote, _ in used]
        self.names = [quote.name for quote in self.quotes]
        self.equations = [equation for _, equation in used]
        named = (name for equation in self.equations for flows in equation.fixed for name in flows.block[:2])
        self.parents = sorted(set(named) - {spec.name})
        self._transforms = [np.nan] * len(used), np.zeros((len(used), 4))
        self._systems: dict[bool, tuple[list[CurveView], EquationSystem]] = {}

    @cached_property
    def grid(self) -> Grid:
        spec, nodes = self.spec, [equation.node for equation in self.equations]
        if spec.method == "b_spline":
            return SplineBasis(self.today, nodes, spec.knots)
        if spec.method == "nelson_siegel_svensson":
            return SvenssonBasis(self.today, nodes, spec.decay_years)
        return CubicGrid(self.today, nodes) if spec.method == "log_cubic" else Grid(self.today, nodes)

    @cached_property
    def tomorrow(self) -> "QuoteSet":
        return QuoteSet(self.spec, self.context.next_day, self.context)

    def system(self, own: CurveView, parents: Sequence[CurveView]) -> EquationSystem:
        """Its equations on these views, cached while they stay the same."""
        key, views = own is self.grid, [own, *parents]
        if key not in self._systems or self._systems[key][0] != views:
            # Dividing a price error by a rough duration makes it a yield error.
            years = np.maximum((self.grid.nodes - self.today) / 365, 0.25)
            weights = 0.04 / -np.expm1(-0.04 * years) if self.spec.method in FITTED else None
            named = dict(zip([self.spec.name, *self.parents], views, strict=True))
            self._systems[key] = views, EquationSystem(self.equations, named, self.grid.size, weights)
        return self._systems[key][1]

    def transforms(self, values: Mapping[str, float]) -> Floats:
        """A `RateTransform` row for each quote, recomputed only if its value changed."""
        known, transforms = self._transforms[0], self._transforms[1].copy()
        now = [values[name] for name in self.names]
        for n in compress(count(), map(ne, now, known)):
            transform = self.equations[n].transform
            transforms[n] = (
                (rate := self.quotes[n].rate(now[n]), rate, 1.0, 0.0)
                if transform is None
                else transform(now[n])
            )
        self._transforms = now, transforms
        return transforms

    def cold_start(self, transforms: Floats) -> Floats:
        """A first guess, with each quote's rate as the zero rate to its node."""
        logs = -np.clip(transforms[:, 0], -0.1, 0.5) * (self.grid.nodes - self.today) / 365
        if self.spec.method not in FITTED:
            return np.asarray(logs)
        return np.asarray(np.linalg.lstsq(self.grid.discounting(self.grid.nodes).T, logs)[0])


# One object for each pair of grids, since what is built on a view is cached for as long as the view is.
_next_day_view = lru_cache(maxsize=64)(NextDayView)


@lru_cache(maxsize=64)
def _picking(count: int, *places: int) -> Floats:
    """The matrix that picks these places from all the market's quotes."""
    return np.eye(count)[list(places)]


class Curve:
    """A calibrated curve: the unknowns `x` on a `grid`.

    Derivatives are per basis point of all the market's curve quotes, among which its own are at `places`.
    """

    def __init__(
        self,
        quote_set: QuoteSet,
        values: Mapping[str, float],
        solution: CurveSolution,
        parents: Sequence["Curve"],
        places: Mapping[str, int],
    ) -> None:
        self.quote_set, self.values, self.solution, self.parents = quote_set, values, solution, parents
        self.grid: Grid = quote_set.grid
        self.x = solution.x
        self.places = [places[name] for name in quote_set.names]
        self.used = {name: values[name] for name in quote_set.names}
        self._picking = _picking(len(places), *self.places)

    @cached_property
    def jacobian(self) -> Floats:
        """Unknowns by quotes."""
        known = [parent.jacobian for parent in self.parents]
        return self.solution.first_derivative(self._picking, np.concatenate(known) if known else None)

    def second_derivative(self, u: Floats, v: Floats) -> Floats:
        """The unknowns' second derivative along each pair of quote moves, given as columns."""
        jacobian = np.concatenate([curve.jacobian for curve in (self, *self.parents)])
        second = [parent.second_derivative(u, v) for parent in self.parents]
        return self.solution.second_derivative(
            [self._picking @ u, self._picking @ v],
            [jacobian @ u, jacobian @ v],
            np.concatenate(second) if second else None,
        )

    def log_discounts(self, days: Days) -> Floats:
        return self.x @ self.grid.discounting(days)

    def log_discount(self, day: Day) -> float:
        known = self._at_nodes.get(day)
        return float(self.x @ self.grid.discounting(np.array([day]))[:, 0]) if known is None else known

    def discount(self, day: Day) -> float:
        return exp(self.log_discount(day))

    def forward_rate(self, start: Day, end: Day, per_year: int | None = None) -> float:
        """ACT/365F, compounded `per_year` times a year or else continuously."""
        rate = (self.log_discount(start) - self.log_discount(end)) * 365 / (end - start)
        return rate if per_year is None else per_year * expm1(rate / per_year)

    def zero_rate(self, day: Day, per_year: int | None = None) -> float:
        return self.forward_rate(self.grid.today, day, per_year)

    @cached_property
    def tomorrow(self) -> tuple[NextDayView, Floats] | None:
        """The next business day's view and its unknowns, with quotes unchanged. None if they cannot be."""
        quote_set = self.quote_set.tomorrow
        parents = dict(zip(self.quote_set.parents, self.parents, strict=True))
        ahead = [seen for name in quote_set.parents if (seen := parents[name].tomorrow) is not None]
        if (
            not quote_set.quotes
            or len(ahead) < len(quote_set.parents)
            or len(quote_set.quotes) < quote_set.grid.size
        ):
            return None
        reopens = quote_set.context.conventions.curve_calendar(quote_set.spec.name).following(quote_set.today)
        view = _next_day_view(self.grid, quote_set.grid, reopens)
        transforms = quote_set.transforms(self.values)
        same = quote_set.quotes == self.quote_set.quotes and quote_set.grid.size == self.grid.size
        known = np.concatenate([self.x, *(x for _, x in ahead)])
        system = quote_set.system(view, [seen for seen, _ in ahead])
        solution = system.solve(transforms, self.x if same else quote_set.cold_start(transforms), known)
        return None if solution is None else (view, np.concatenate([solution.x, self.x]))

    @cached_property
    def _at_nodes(self) -> dict[Day, float]:
        logs = self.log_discounts(self.grid.nodes)
        return {self.grid.today: 0.0, **dict(zip(self.grid.nodes.tolist(), logs.tolist(), strict=True))}

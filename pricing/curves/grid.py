"""Interpolation: log discount factors at any date as a linear map of a curve's unknowns."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from pricing.arrays import Floats, Ints
from pricing.dates.days import Day
from pricing.terms import NO_DAY

Days = Ints | Floats


class CurveView(Protocol):
    """A linear map from a curve's unknowns to log DFs, as unknowns by days."""

    def discounting(self, days: Days) -> Floats: ...

    def projecting(self, days: Days) -> Floats: ...


class Grid:
    """Interpolation that is linear in log DF, with a flat forward at the end. Unknowns are nodes' log DFs."""

    def __init__(self, today: Day, nodes: Sequence[Day]) -> None:
        self.today = today
        self.nodes = np.array(nodes, dtype=np.int64)
        self.size = len(nodes)
        self._knots = np.array([today, *nodes], dtype=np.int64)
        self._terms: tuple[object, ...] = (type(self), today, *nodes)

    def __eq__(self, other: object) -> bool:
        """By value, so that a cache built on one serves its like from another builder."""
        return isinstance(other, Grid) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash((self.today, self.size))

    def discounting(self, days: Days) -> Floats:
        """A day on or before the valuation date has a discount factor of 1."""
        return self._weights(np.maximum(np.abs(days), self.today))

    projecting = discounting

    def _weights(self, days: Days) -> Floats:
        right = np.minimum(np.searchsorted(self._knots, days, side="right"), len(self.nodes))
        opens = self._knots[right - 1]
        share = (days - opens) / (self._knots[right] - opens)
        weights = np.zeros((len(self._knots), len(days)))
        columns = np.arange(len(days))
        weights[right, columns] = share
        weights[right - 1, columns] = 1 - share
        return weights[1:]


class _Smooth(Grid):
    """A spline of the years from today, which goes on from its last point as a straight line."""

    _spline: CubicSpline | BSpline

    def _weights(self, days: Days) -> Floats:
        years, last = (days - self.today) / 365, (self._knots[-1] - self.today) / 365
        within = np.asarray(self._spline(np.minimum(years, last)))
        return np.asarray(within + np.outer(np.maximum(years - last, 0), self._spline(last, 1))).T


class CubicGrid(_Smooth):
    """A natural cubic spline through the nodes' log DFs, so that forwards are smooth."""

    def __init__(self, today: Day, nodes: Sequence[Day]) -> None:
        super().__init__(today, nodes)
        self._spline = CubicSpline(
            (self._knots - today) / 365, np.eye(self.size + 1)[:, 1:], bc_type="natural"
        )


class SplineBasis(_Smooth):
    """Log DF as a cubic B-spline. With no `knots`, they cut the maturities into about root-n equal groups."""

    def __init__(self, today: Day, nodes: Sequence[Day], knots: Sequence[float] | None) -> None:
        super().__init__(today, nodes)
        years = (self.nodes - today) / 365
        if knots is None:
            knots = np.quantile(years, np.linspace(0, 1, max(round(len(nodes) ** 0.5), 2))[1:-1]).tolist()
        inner = sorted({knot for knot in knots if 0 < knot < years[-1]})
        self.size, self._terms = len(inner) + 3, (*self._terms, tuple(inner))
        self._spline = BSpline(np.array([0.0] * 4 + inner + [years[-1]] * 4), np.eye(self.size + 1)[:, 1:], 3)


class SvenssonBasis(Grid):
    """Nelson-Siegel-Svensson zero rates with given decay times. With only one, it is Nelson-Siegel."""

    def __init__(self, today: Day, nodes: Sequence[Day], decay_years: Sequence[float]) -> None:
        super().__init__(today, nodes)
        self.size, self._decays = 2 + len(decay_years), decay_years
        self._terms = (*self._terms, tuple(decay_years))

    def _weights(self, days: Days) -> Floats:
        years = (days - self.today) / 365
        slopes = [-decay * np.expm1(-years / decay) for decay in self._decays]
        humps = [
            slope - years * np.exp(-years / decay) for slope, decay in zip(slopes, self._decays, strict=True)
        ]
        return -np.array([years, slopes[0], *humps])


class NextDayView:
    """Log discount factors as seen on the next business day, from that day's unknowns and then today's.

    Rates between the two days are taken to fix as today's curve projects them, and whatever is paid by
    the next day counts at face. Today's terms under this map are tomorrow's value plus the cash.
    If the index is closed on the next day, its last fixing runs on until it `reopens`.
    """

    def __init__(self, today: Grid, tomorrow: Grid, reopens: Day) -> None:
        self._today, self._tomorrow, self._reopens = today, tomorrow, reopens

    def discounting(self, days: Days) -> Floats:
        return np.vstack([self._tomorrow.discounting(days), np.zeros((self._today.size, len(days)))])

    def projecting(self, days: Days) -> Floats:
        unfixed = (days == NO_DAY) | (days >= self._tomorrow.today)
        ahead = self._tomorrow.projecting(days) - self._tomorrow.projecting(np.array([self._reopens]))
        return np.vstack([ahead * unfixed, self._today.projecting(np.where(unfixed, self._reopens, days))])

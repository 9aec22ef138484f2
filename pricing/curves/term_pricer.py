"""Values of a book's distinct terms, and their derivatives by quotes and key rates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing import loops
from pricing.arrays import BP, Floats, Ints, with_room
from pricing.curves.curve import Curve
from pricing.curves.grid import CurveView, Days
from pricing.dates.days import Day
from pricing.dates.tenor import parse_tenor
from pricing.terms import Block, Strip, Term

Weights = Callable[[Ints], Floats]

_MANY_TERMS = 2048


def key_weights(keys: Sequence[Day], days: Days, flat: bool) -> Floats:
    """Keys by days: triangles that peak at each key, or flat buckets that meet half way between them."""
    if flat:
        edges = (np.array(keys[:-1]) + np.array(keys[1:])) / 2
        return np.eye(max(len(keys), 1))[: len(keys), np.searchsorted(edges, days)]
    return np.array([np.interp(days, keys, peak) for peak in np.eye(len(keys))]).reshape(len(keys), len(days))


class KeyRates(NamedTuple):
    """The key-rate tenors. Their shifts of the zero curve add up to a parallel one."""

    tenors: Sequence[str] = ()
    flat: bool = False

    def shifts(self, today: Day, days: Days) -> Floats:
        """Keys by days: the change in log DF when a key's zero rates rise a basis point."""
        keys = [parse_tenor(tenor).after(today) for tenor in self.tenors]
        return key_weights(keys, days, self.flat) * (np.maximum(days - today, 0) * (-BP / 365))


class TermTable:
    """Numbers distinct terms in the order first seen. Their strips' days lie end to end in one list."""

    def __init__(self) -> None:
        self._numbers: dict[Term, int] = {}
        self._offsets: dict[Strip, int] = {}
        self.terms: list[Term] = []
        self.strip_days: list[tuple[int, int, float]] = []
        self.runs: list[tuple[int, int, int]] = []  # term, first strip day, stop

    def numbers(self, terms: Iterable[Term]) -> list[int]:
        known = self._numbers
        return [number if (number := known.get(term)) is not None else self._add(term) for term in terms]

    def _add(self, term: Term) -> int:
        number = self._numbers[term] = len(self.terms)
        self.terms.append(term)
        for strip, first, stop in term[3]:
            if strip not in self._offsets:
                self._offsets[strip] = len(self.strip_days)
                self.strip_days += zip(strip.starts, strip.ends, strip.weights, strict=True)
            self.runs.append((number, self._offsets[strip] + first, self._offsets[strip] + stop))
        return number


class Exponents(NamedTuple):
    """Each term's log value per unit amount, and its derivatives by the curve's unknowns."""

    values: Floats
    along: Floats  # their changes along each of the moves that were given
    gradient: Floats  # unknowns by terms
    # The strips' share of the second derivative along each pair of moves; the rest is linear.
    curvature: Callable[[Floats, Floats], Floats] | None


class Loadings:
    """A table's terms under one linear map from unknowns to log DFs, extended as the table grows.

    The map may have rows beyond the unknowns given, such as key rates' shifts, which stay at zero.
    """

    def __init__(self, table: TermTable, discounting: Weights, projecting: Weights) -> None:
        self._table = table
        self._discounting, self._projecting = discounting, projecting
        self._matrix = discounting(np.empty(0, dtype=np.int64))
        self._count = 0
        self._strips: _Strips | None = None
        self._sparse: csr_array | None = None  # the first so many terms, by unknowns
        self._sparse_at = 0  # the count when that was last looked into

    def at(self, x: Floats, *moves: Floats, gradient: bool = True) -> Exponents:
        self._catch_up()
        matrix, strips = self._matrix[:, : self._count], self._strips
        linear = self._times(np.array([x, *moves]))
        values, along = linear[0], linear[1:]
        if strips is None:
            return Exponents(values, along, matrix, None)
        daily = strips.matrix[: len(x)]
        overnight = x @ daily
        growth = 1 + strips.weights * np.expm1(overnight)
        values += strips.total(np.log(growth)[None])[0]
        if not gradient:
            return Exponents(values, along, matrix, None)
        slope = strips.weights * np.exp(overnight) / growth

        def curvature(u: Floats, v: Floats) -> Floats:
            return strips.total(slope * (1 - slope) * (u.T @ daily) * (v.T @ daily))

        whole = matrix + strips.total(strips.matrix * slope)
        return Exponents(values, np.reshape(moves, (-1, len(x))) @ whole[: len(x)], whole, curvature)

    def _times(self, rows: Floats) -> Floats:
        """The linear part of each exponent. On most curves, a term loads on only a few unknowns."""
        matrix = self._matrix[: rows.shape[1], : self._count]
        if self._count >= _MANY_TERMS and self._count - self._sparse_at > self._count // 16:
            self._sparse_at = self._count
            self._sparse = csr_array(matrix.T) if 4 * np.count_nonzero(matrix) < matrix.size else None
        if self._sparse is None:
            return rows @ matrix
        first = loops.sparse(self._sparse, rows)
        done = first.shape[1]
        return first if done == self._count else np.hstack([first, rows @ matrix[:, done:]])

    def linear(self) -> Ints:
        """The terms with no strips, whose gradient is the same on every market."""
        return np.setdiff1d(np.arange(self._count), [term for term, _, _ in self._table.runs])

    def shifted(self, x: Floats, shifts: Floats) -> Floats:
        """The change of each exponent, for each row of `shifts` of the unknowns."""
        unknowns, strips = len(x), self._strips
        changes = shifts @ self._matrix[:unknowns, : self._count]
        if strips is not None:
            overnight = x @ strips.matrix[:unknowns]
            moved = overnight + shifts @ strips.matrix[:unknowns]
            before, after = (np.log1p(strips.weights * np.expm1(rates)) for rates in (overnight, moved))
            changes += strips.total(after - before)
        return changes

    def _catch_up(self) -> None:
        table, done = self._table, self._count
        if len(table.terms) == done:
            return
        self._count = len(table.terms)
        pay, start, end = np.array([term[:3] for term in table.terms[done:]], dtype=np.int64).T
        added = self._discounting(pay)
        if start.any() or end.any():
            added += self._projecting(start) - self._projecting(end)
        self._matrix = with_room(self._matrix, len(added), self._count)
        self._matrix[:, done : self._count] = added
        if table.runs:
            self._strips = self._strips or _Strips(len(added))
            self._strips.catch_up(table, self._projecting)


class _Strips:
    """The table's strip days as arrays. A run's total is a difference of two running sums."""

    def __init__(self, unknowns: int) -> None:
        self.matrix = np.empty((unknowns, 0))
        self.weights = np.empty(0)
        self._runs = np.empty((0, 3), dtype=np.int64)

    def catch_up(self, table: TermTable, projecting: Weights) -> None:
        if added := table.strip_days[len(self.weights) :]:
            starts, ends, weights = (np.array(column) for column in zip(*added, strict=True))
            self.matrix = np.hstack([self.matrix, projecting(starts) - projecting(ends)])
            self.weights = np.append(self.weights, weights)
        if runs := table.runs[len(self._runs) :]:
            self._runs = np.vstack([self._runs, runs])
        self._terms, self._groups = np.unique(self._runs[:, 0], return_index=True)
        self._count = len(table.terms)

    def total(self, by_day: Floats) -> Floats:
        """Sum each row over every term's runs."""
        running = np.zeros((len(by_day), by_day.shape[1] + 1))
        np.cumsum(by_day, axis=1, out=running[:, 1:])
        by_run = running[:, self._runs[:, 2]] - running[:, self._runs[:, 1]]
        totals = np.zeros((len(by_day), self._count))
        totals[:, self._terms] = np.add.reduceat(by_run, self._groups, axis=1)
        return totals


class TermPricer:
    """Values a table on its block's curves, with the loadings cached until their nodes move."""

    def __init__(self, table: TermTable, block: Block, keys: KeyRates = KeyRates()) -> None:  # noqa: B008
        self.table, self.block, self._keys = table, block, keys
        self._names = list(dict.fromkeys(block[:2]))
        self._loadings: dict[bool, tuple[Sequence[CurveView], Loadings]] = {}

    def on(self, curves: Mapping[str, Curve], move: Floats | None = None) -> "TermValues":
        used = [curves[name] for name in self._names]
        loadings = self._loaded([curve.grid for curve in used], used[0].grid.today)
        return TermValues(used, loadings, np.concatenate([curve.x for curve in used]), move)

    def tomorrow(self, curves: Mapping[str, Curve]) -> Floats | None:
        """Each term's value on the next business day, or the cash that it has paid by then."""
        ahead = [seen for name in self._names if (seen := curves[name].tomorrow) is not None]
        if len(ahead) < len(self._names):
            return None
        loadings = self._loaded([view for view, _ in ahead], None)
        return np.exp(loadings.at(np.concatenate([x for _, x in ahead]), gradient=False).values)

    def _loaded(self, views: Sequence[CurveView], today: Day | None) -> Loadings:
        """The loadings: with key rates from `today`, or with none for tomorrow's views."""

        def stacked(days: Days, paying: bool) -> Floats:
            parts = []
            for name, view in zip(self._names, views, strict=True):
                weights = view.discounting(days) if paying else view.projecting(days)
                parts.append(weights if name == self.block[not paying] else np.zeros_like(weights))
            if today is not None:
                parts.append(self._keys.shifts(today, np.abs(days)))
            return np.vstack(parts)

        slot = today is None
        if slot not in self._loadings or self._loadings[slot][0] != views:
            self._loadings[slot] = (
                views,
                Loadings(self.table, lambda days: stacked(days, True), lambda days: stacked(days, False)),
            )
        return self._loadings[slot][1]


class TermValues:
    """The value of a unit of each term on one market. Quote moves come as columns, in basis points.

    Given one `move`, `slope` is a row of the relative changes along it, and `change` one of the absolute.
    """

    def __init__(self, curves: Sequence[Curve], loadings: Loadings, x: Floats, move: Floats | None) -> None:
        self._curves, self.loadings, self._x, self.move = curves, loadings, x, move
        self.unknowns = len(x)
        self._exponents = loadings.at(x) if move is None else loadings.at(x, self.jacobian @ move[:, 0])
        self.values = np.exp(self._exponents.values)
        self.gradient = self._exponents.gradient  # of the log, by unknowns and then key rates
        self.slope = self._exponents.along
        self.change = self.slope * self.values

    @cached_property
    def jacobian(self) -> Floats:
        return np.concatenate([curve.jacobian for curve in self._curves])

    def second_derivative(self, u: Floats, v: Floats) -> Floats:
        return np.concatenate([curve.second_derivative(u, v) for curve in self._curves])

    def along(self, move: Floats) -> Floats:
        """Moves by terms: the relative change of each."""
        return (self.jacobian @ move).T @ self.gradient[: self.unknowns]

    def after(self, shifts: Mapping[str, Floats]) -> Floats:
        """Scenarios by terms: the values after each row of `shifts` of each curve's unknowns."""
        stacked = np.hstack([shifts[curve.quote_set.spec.name] for curve in self._curves])
        values = self.loadings.shifted(self._x, stacked)
        np.exp(values, out=values)
        values *= self.values
        return values

    def curvature(self, u: Floats, v: Floats) -> Floats | None:
        """The strips' share of the logs' second derivative; None if there are none."""
        if self._exponents.curvature is None:
            return None
        return self._exponents.curvature(self.jacobian @ u, self.jacobian @ v)

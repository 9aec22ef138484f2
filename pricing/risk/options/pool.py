"""Payoffs that share a kernel, a block and a source of volatility, valued together."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing.arrays import Floats, Ints, keep_freed_memory
from pricing.curves.term_pricer import TermPricer, TermValues
from pricing.instruments.resolved import ClosedFormPayoff
from pricing.market.market import Market
from pricing.models.units import LegWeights, UnitTable
from pricing.risk.columns import PV, THETA, VEGA, Columns
from pricing.risk.greeks import Amounts, curve_risk
from pricing.risk.netting.amounts import SparseAmounts
from pricing.risk.netting.bands import TermBands
from pricing.risk.options.adjoints import Adjoints
from pricing.risk.options.kernels import KERNELS, Deviations, KernelArgs, KernelResult, Vega


class PoolSnapshot(NamedTuple):
    """A pool's units on one market, with the size and the holder of each."""

    args: KernelArgs
    terms: TermValues
    size: Floats
    holder: Ints

    def owners(self, holders: int) -> csr_array:
        """Holders by units: the size that each has."""
        return csr_array(
            (self.size, (self.holder, np.arange(len(self.size)))), shape=(holders, len(self.size))
        )


class Pool:
    """Payoffs of one kernel. At each tick an option is weights on its terms, which net like any amounts."""

    def __init__(self, first: ClosedFormPayoff, columns: Columns) -> None:
        self.block, self.kernel, self._source = first.block, first.kernel, first.source
        self._kernel = KERNELS[first.kernel]
        keep_freed_memory()
        self._units = UnitTable()
        self._pricer = TermPricer(self._units.table, self.block, columns.keys)
        self._size = np.empty(0)
        self._holder = self._leg_holder = np.empty(0, np.int64)
        self._payoff_starts = np.empty(0, np.int64)
        self._runs = np.empty(0, np.int64)  # each unit whose holder is not the one before's
        self._marks: list[tuple[slice, str]] = []
        self._spans: dict[str, list[slice]] = {}
        self._waiting: dict[str, list[tuple[int, ClosedFormPayoff]]] = {}
        self._adjoints = Adjoints()
        self._deviations: dict[bool, Deviations] = {}
        self._cells: tuple[Ints, Ints] | None = None  # vega's nodes, and their places among all holders'
        self._cache: tuple[object, Floats] | None = None

    def add(self, trade_id: str, holder: int, payoff: ClosedFormPayoff) -> None:
        self._waiting.setdefault(trade_id, []).append((holder, payoff))
        self._cache = None

    def remove(self, trade_id: str) -> None:
        """Zero a trade's size. Its units stay until the date rolls."""
        self._waiting.pop(trade_id, None)
        for span in self._spans.pop(trade_id, ()):
            self._size[span] = 0.0
        self._cache = None

    def rows(self, market: Market, columns: Columns, holders: int, *, theta: bool) -> Floats:
        source = market.surfaces.get(str(self._source)) or market.models.get(str(self._source))
        curves = [market.curves[name] for name in self.block[:2]]
        cache_key = curves, source, market.prices, columns, holders, theta
        if self._cache is None or self._cache[0] != cache_key:
            held = self.snapshot(market, columns.parallel)
            valued = (
                self._value(held, columns, holders, theta) if held else np.zeros((holders, columns.width))
            )
            self._cache = cache_key, valued
        return self._cache[1]

    def snapshot(self, market: Market, move: Floats | None = None) -> PoolSnapshot | None:
        """The units on this market, or None if there are none."""
        self._take_in()
        if not self._size.any():
            return None
        units, terms = self._units, self._pricer.on(market.curves, move)
        marks, size = np.full(units.count, np.nan), self._size.copy()
        for span, quote in self._marks:
            marks[span] = market.prices.get(quote, np.nan)
            size[span] *= quote in market.prices
        assert market.context is not None
        args = KernelArgs(
            units,
            terms.values,
            self._payoff_starts,
            marks,
            market,
            self._source,
            market.context.today,
            False,
            self._deviations,
            None if move is None else terms.change,
        )
        return PoolSnapshot(args, terms, size, self._holder)

    def _value(self, held: PoolSnapshot, columns: Columns, holders: int, theta: bool) -> Floats:
        args, terms, size, _ = held
        market, priced = args.market, self._kernel(args)
        assert priced is not None and market.context is not None
        rows = curve_risk(
            terms,
            self._amounts(priced.weights, held, holders),
            holders,
            columns,
            None if priced.curvature is None else lambda u, v: self._convexity(priced, held, holders, u, v),
        )
        rows[:, PV] = self._by_holder(priced.value * size, holders)

        ahead = self._pricer.tomorrow(market.curves) if theta else None
        rows[:, THETA] = np.nan
        if ahead is not None:
            args = args._replace(values=ahead, day=market.context.next_day, is_tomorrow=True, change=None)
            if later := self._kernel(args):
                rows[:, THETA] = self._by_holder((later.value - priced.value) * size, holders)

        if priced.vega is not None:
            by_quote = self._vega(priced.vega, size, holders)
            rows[:, [columns.vega[name] for name in priced.vega.names]] = by_quote
            rows[:, VEGA] = by_quote.sum(axis=1)
        return rows

    def _vega(self, vega: Vega, size: Floats, holders: int) -> Floats:
        count = vega.jacobian.shape[0]
        if self._cells is None or self._cells[0] is not vega.nodes:
            self._cells = vega.nodes, (self._holder * count + vega.nodes).ravel()
        by_node = np.bincount(self._cells[1], (vega.shares * (vega.slope * size)).ravel(), holders * count)
        return np.asarray(by_node.reshape(holders, count) @ vega.jacobian)

    def _amounts(self, weights: Floats | LegWeights, held: PoolSnapshot, holders: int) -> Amounts:
        units, size = self._units, held.size
        if isinstance(weights, LegWeights):
            factors = np.multiply(weights, size).ravel()
            return self._adjoints.netted(units.legs, self._leg_holder, factors, held.terms, holders)
        return SparseAmounts(TermBands(), held.owners(holders) @ units.by_terms(weights))

    def _convexity(
        self, priced: KernelResult, held: PoolSnapshot, holders: int, u: Floats, v: Floats
    ) -> Floats:
        units = self._units
        assert priced.densities is not None and priced.curvature is not None
        if (along_u := priced.along_change) is None or u is not held.args.change:
            along_u = units.dot(priced.densities, u)
        by_unit = (
            along_u * (along_u if u is v else units.dot(priced.densities, v)) * (priced.curvature * held.size)
        )
        return np.array([self._by_holder(pair, holders) for pair in by_unit])

    def _by_holder(self, by_unit: Floats, holders: int) -> Floats:
        by_run = np.add.reduceat(by_unit, self._runs)
        return np.asarray(np.bincount(self._holder[self._runs], by_run, holders), float)

    def _take_in(self) -> None:
        waiting = [(trade_id, *held) for trade_id, payoffs in self._waiting.items() for held in payoffs]
        if not waiting:
            return
        # Adding up is quicker one holder at a time, and a loop over terms when the last was as long.
        waiting.sort(key=lambda each: (each[1], len(each[2].units[0].flows.terms)))
        self._waiting, self._deviations, first, starts = {}, {}, self._units.count, []
        for trade_id, _, payoff in waiting:
            span = slice(first, first + len(payoff.units))
            self._spans.setdefault(trade_id, []).append(span)
            if payoff.mark is not None:
                self._marks.append((span, payoff.mark))
            starts.append(first)
            first = span.stop
        counts = [len(payoff.units) for *_, payoff in waiting]
        self._units.extend([unit for *_, payoff in waiting for unit in payoff.units])
        self._size = np.append(self._size, np.repeat([payoff.size for *_, payoff in waiting], counts))
        self._holder = np.append(self._holder, np.repeat([holder for _, holder, _ in waiting], counts))
        self._leg_holder = np.tile(self._holder, 2)
        self._runs = np.flatnonzero(np.diff(self._holder, prepend=-1))
        self._payoff_starts = np.append(self._payoff_starts, starts)

"""The net amount that each holder has in each term of one block."""

from struct import Struct

import numpy as np

from pricing.arrays import Floats, Ints, keep_freed_memory
from pricing.curves.term_pricer import Exposure, TermTable, TermValues
from pricing.market.market import Market
from pricing.risk.columns import THETA, Columns
from pricing.risk.greeks import curve_risk
from pricing.risk.netting.amounts import Dense, Sparse, arranged
from pricing.risk.netting.bands import Bands
from pricing.terms import Block, Flows

_FLUSH_AT = 1 << 17  # postings wait to be added as arrays, but not so many that they crowd memory

# A pattern is a run of these: a term's number, and its amounts for a unit of notional and of fixed rate.
POSTING = Struct("=qdd")
_POSTINGS = np.dtype([("number", np.int64), ("amount", float), ("per_rate", float)])


class _Account:
    """Amounts by holder and term, with the postings that are still to be added."""

    def __init__(self, table: TermTable) -> None:
        self._table, self._holders, self._waiting = table, 0, 0
        self._matrix: Dense | Sparse = Dense(Bands(), np.zeros((0, 0)))
        self._listed: tuple[list[int], list[int], list[float]] = [], [], []
        self._scaled: list[tuple[int, bytes, float, float]] = []
        self.is_used = False

    def add(self, holder: int, numbers: list[int], amounts: list[float]) -> None:
        holders, terms, added = self._listed
        holders += [holder] * len(numbers)
        terms += numbers
        added += amounts
        self._count(len(numbers))

    def add_scaled(self, holder: int, pattern: bytes, notional: float, rate: float) -> None:
        self._scaled.append((holder, pattern, notional, rate))
        self._count(len(pattern) // POSTING.size)

    def clear(self, holder: int) -> None:
        self._flush()
        self._matrix.clear(holder)

    def matrix(self, holders: int, terms: TermValues | None = None) -> Dense | Sparse:
        """Given the `terms`, it is laid out for their ladder."""
        self._flush()
        self._holders = max(self._holders, holders)
        self._arrange(self._matrix.bands if terms is None else self._matrix.bands.renewed(terms))
        return self._matrix

    def _count(self, postings: int) -> None:
        self.is_used = True
        self._waiting += postings
        if self._waiting > _FLUSH_AT:
            self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        listed, scaled = self._listed, self._scaled
        self._listed, self._scaled, self._waiting = ([], [], []), [], 0
        if listed[0]:
            self._take(np.array(listed[0]), np.array(listed[1]), np.array(listed[2]))
        if scaled:
            holders, patterns, notionals, rates = zip(*scaled, strict=True)
            counts = np.fromiter(map(len, patterns), np.int64) // POSTING.size
            units = np.frombuffer(b"".join(patterns), _POSTINGS)
            amounts = np.repeat(notionals, counts) * (
                units["amount"] + np.repeat(rates, counts) * units["per_rate"]
            )
            self._take(np.repeat(holders, counts), units["number"], amounts)

    def _take(self, holders: Ints, terms: Ints, amounts: Floats) -> None:
        self._holders = max(self._holders, int(holders.max()) + 1)
        self._arrange(self._matrix.bands)
        self._matrix.add(holders, terms, amounts, (self._holders, len(self._table.terms)))

    def _arrange(self, bands: Bands) -> None:
        shape = self._holders, len(self._table.terms)
        if bands is not self._matrix.bands or not self._matrix.suits(shape):
            self._matrix = arranged(bands, self._matrix.whole(shape))


class Ledger:
    """Valuing it costs the same however many trades were netted into it."""

    def __init__(self, block: Block, columns: Columns) -> None:
        keep_freed_memory()
        self.block = block
        self.exposure = Exposure(table := TermTable(), block, columns.keys)
        self._amounts, self._carry = _Account(table), _Account(table)
        self._valued: tuple[object, Floats] | None = None

    def post(self, holder: int, flows: Flows, sign: int, *, carry: bool = False) -> None:
        """Add a trade's flows, or with a `sign` of -1 take them out again."""
        amounts = flows.amounts if sign > 0 else [-amount for amount in flows.amounts]
        (self._carry if carry else self._amounts).add(
            holder, self.exposure.table.numbers(flows.terms), amounts
        )
        self._valued = None

    def post_scaled(self, holder: int, pattern: bytes, notional: float, rate: float) -> None:
        self._amounts.add_scaled(holder, pattern, notional, rate)
        self._valued = None

    def clear(self, holder: int) -> None:
        """An emptied book is worth exactly nothing, not a rounding residue."""
        self._amounts.clear(holder)
        self._carry.clear(holder)
        self._valued = None

    def net(self, per_unit: Floats, holders: int) -> Floats:
        """Takes rows by terms, per unit amount, to rows by holders."""
        return self._amounts.matrix(holders).net(per_unit, holders)

    def rows(self, market: Market, columns: Columns, holders: int, *, theta: bool) -> Floats:
        """Theta is NaN unless it is asked for and tomorrow's curves can be built."""
        basis = market.curves[self.block.discount], market.curves[self.block.forward], columns, holders, theta
        if self._valued is None or self._valued[0] != basis:
            terms = self.exposure.on(market.curves, columns.parallel)
            ahead = self.exposure.tomorrow(market.curves) if theta else None
            decay = None if ahead is None else ahead - terms.values
            rows = curve_risk(terms, self._amounts.matrix(holders, terms), holders, columns, decay=decay)
            if ahead is not None and self._carry.is_used:
                rows[:, THETA] += self._carry.matrix(holders).net(ahead[None], holders)[0]
            self._valued = basis, rows
        return self._valued[1]

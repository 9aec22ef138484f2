"""The net amount that each holder has in each term of one block."""

from struct import Struct

import numpy as np

from pricing.arrays import Floats, Ints, keep_freed_memory
from pricing.curves.term_pricer import TermPricer, TermTable, TermValues
from pricing.market.market import Market
from pricing.risk.columns import THETA, Columns
from pricing.risk.greeks import curve_risk
from pricing.risk.netting.amounts import DenseAmounts, SparseAmounts, arranged
from pricing.risk.netting.bands import TermBands
from pricing.terms import Block, Flows

_FLUSH_AT = 1 << 17  # postings wait to be added as arrays, but not so many that they crowd memory

# A template is a run of these: a term's number, and its amounts for a unit of notional and of fixed rate.
POSTING = Struct("=qdd")
_POSTINGS = np.dtype([("number", np.int64), ("amount", float), ("per_rate", float)])


class _Account:
    """Amounts by holder and term, with the postings that are still to be added."""

    def __init__(self, table: TermTable) -> None:
        self._table, self._holders, self._waiting = table, 0, 0
        self._matrix: DenseAmounts | SparseAmounts = DenseAmounts(TermBands(), np.zeros((0, 0)))
        self._listed: tuple[list[int], list[int], list[float]] = [], [], []
        self._scaled: list[tuple[int, bytes, float, float]] = []
        self.is_used = False

    def add(self, holder: int, numbers: list[int], amounts: list[float]) -> None:
        holders, terms, added = self._listed
        holders += [holder] * len(numbers)
        terms += numbers
        added += amounts
        self._count(len(numbers))

    def add_scaled(self, holder: int, template: bytes, notional: float, rate: float) -> None:
        self._scaled.append((holder, template, notional, rate))
        self._count(len(template) // POSTING.size)

    def clear(self, holder: int) -> None:
        self._flush()
        self._matrix.clear(holder)

    def matrix(self, holders: int, terms: TermValues | None = None) -> DenseAmounts | SparseAmounts:
        """The amounts; given the `terms`, laid out for their ladder."""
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
            holders, templates, notionals, rates = zip(*scaled, strict=True)
            counts = np.fromiter(map(len, templates), np.int64) // POSTING.size
            units = np.frombuffer(b"".join(templates), _POSTINGS)
            amounts = np.repeat(notionals, counts) * (
                units["amount"] + np.repeat(rates, counts) * units["per_rate"]
            )
            self._take(np.repeat(holders, counts), units["number"], amounts)

    def _take(self, holders: Ints, terms: Ints, amounts: Floats) -> None:
        self._holders = max(self._holders, int(holders.max()) + 1)
        self._arrange(self._matrix.bands)
        self._matrix.add(holders, terms, amounts, (self._holders, len(self._table.terms)))

    def _arrange(self, bands: TermBands) -> None:
        shape = self._holders, len(self._table.terms)
        if bands is not self._matrix.bands or not self._matrix.suits(shape):
            self._matrix = arranged(bands, self._matrix.to_csr(shape))


class Ledger:
    """Linear flows netted by holder and term, so that valuing them costs the same however many trades."""

    def __init__(self, block: Block, columns: Columns) -> None:
        keep_freed_memory()
        self.block = block
        self.pricer = TermPricer(table := TermTable(), block, columns.keys)
        self._amounts, self._carry = _Account(table), _Account(table)
        self._cache: tuple[object, Floats] | None = None

    def post(self, holder: int, flows: Flows, sign: int, *, carry: bool = False) -> None:
        """Add a trade's flows, or with a `sign` of -1 take them out again."""
        amounts = flows.amounts if sign > 0 else [-amount for amount in flows.amounts]
        (self._carry if carry else self._amounts).add(holder, self.pricer.table.numbers(flows.terms), amounts)
        self._cache = None

    def post_scaled(self, holder: int, template: bytes, notional: float, rate: float) -> None:
        self._amounts.add_scaled(holder, template, notional, rate)
        self._cache = None

    def clear(self, holder: int) -> None:
        """Zero a holder, so that an emptied book keeps no rounding residue."""
        self._amounts.clear(holder)
        self._carry.clear(holder)
        self._cache = None

    def net(self, per_unit: Floats, holders: int) -> Floats:
        """Takes rows by terms, per unit amount, to rows by holders."""
        return self._amounts.matrix(holders).net(per_unit, holders)

    def rows(self, market: Market, columns: Columns, holders: int, *, theta: bool) -> Floats:
        """A row of risk by holder. Theta is NaN unless asked for and tomorrow's curves can be built."""
        cache_key = (
            market.curves[self.block.discount],
            market.curves[self.block.forward],
            columns,
            holders,
            theta,
        )
        if self._cache is None or self._cache[0] != cache_key:
            terms = self.pricer.on(market.curves, columns.parallel)
            ahead = self.pricer.tomorrow(market.curves) if theta else None
            decay = None if ahead is None else ahead - terms.values
            rows = curve_risk(terms, self._amounts.matrix(holders, terms), holders, columns, decay=decay)
            if ahead is not None and self._carry.is_used:
                rows[:, THETA] += self._carry.matrix(holders).net(ahead[None], holders)[0]
            self._cache = cache_key, rows
        return self._cache[1]

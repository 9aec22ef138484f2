"""Full revaluation of trades and netted books under many markets at once, on today's date."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.book import NettedBook
from pricing.risk.columns import Columns
from pricing.risk.options.early_exercise import run_all
from pricing.risk.options.tree_run import TreeRun, revalue
from pricing.risk.portfolio import Portfolio
from pricing.risk.position import Position, lacking
from pricing.scenarios.markets import Markets
from pricing.scenarios.revaluation import portfolio_pnl, right_pnl


class Scenarios(Markets):
    """`Scenarios(market, moves, columns)`. P&L is in the reporting currency, and NaN in `failed` ones."""

    def pnl(self, parts: Sequence[ResolvedTrade]) -> Floats:
        """Trades by scenarios. Raises if the market lacks an input of one, or its tree cannot be fitted."""
        portfolio = Portfolio(self.columns)
        for number, held in enumerate(parts):
            if reason := lacking(held, self.market):
                raise PricingError(reason)
            portfolio.post(str(number), number, held, 1)
        pnl = portfolio_pnl(portfolio, len(parts), self)
        for number, held in enumerate(parts):
            if held.right is not None:
                pnl[number] += right_pnl(held.right, revalue(held.right, self.market, self.columns), self)
        pnl[:, list(self.failed)] = np.nan
        return pnl


class BookPnl(NamedTuple):
    """By book: its `rows` of risk, its `pnl` by scenarios, and how many of its trades need a tree.

    Those are approximated by their Greeks, except where a rate moves by 50 bp or more.
    """

    books: tuple[str, ...]
    rows: Floats
    pnl: Floats
    by_greeks: tuple[int, ...]


class ScenarioBook:
    """Trades in any number of books. One that is unpriced adds nothing."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._book = columns, NettedBook(columns)
        self._positions: dict[str, Position] = {}
        self._scenarios: Scenarios | None = None  # those of the last run, which the rest is kept for
        self._pnl: dict[str, Floats] = {}  # by book, without rights
        self._rights: dict[str, tuple[TreeRun, Floats]] = {}
        self._were: dict[str, Position | None] = {}  # each trade that has changed since, as it then was

    def update(self, context: Context | None, changes: Mapping[str, Position | None]) -> None:
        """Move to `context`, and book, amend or (for None) cancel each trade in `changes`."""
        self._book.update(context, changes)
        for trade_id, position in changes.items():
            self._were.setdefault(trade_id, self._positions.pop(trade_id, None))
            if position is not None:
                self._positions[trade_id] = position

    def run(self, scenarios: Scenarios) -> BookPnl:
        """Given the same `Scenarios` as last time, it revalues only the trades that have changed."""
        book, market, columns = self._book, scenarios.market, self._columns
        book.update(market.context, {})
        book.early_exercise.accept(run_all(book.early_exercise.due(market, columns), market, columns))
        if scenarios is not self._scenarios:
            self._rights = {}
        if scenarios is not self._scenarios or 2 * len(self._were) > len(self._positions):
            pnl = book.gather(
                market, scenarios.count, lambda held, holders: portfolio_pnl(held, holders, scenarios)
            )
        else:
            pnl = self._adjusted(scenarios)
        self._scenarios, self._were, self._pnl = scenarios, {}, dict(zip(book.books, pnl.copy(), strict=True))

        self._rights = dict(self._revalue_rights(scenarios))
        places, counts = {name: n for n, name in enumerate(book.books)}, Counter[str]()
        for trade_id, (_, own) in self._rights.items():
            pnl[places[name := self._positions[trade_id].book]] += own
            counts[name] += 1
        pnl[:, list(scenarios.failed)] = np.nan
        rows = book.value(market, columns, theta=True)
        return BookPnl(book.books, rows, pnl, tuple(counts[name] for name in book.books))

    def _adjusted(self, scenarios: Scenarios) -> Floats:
        now = (self._positions.get(trade_id) for trade_id in self._were)
        pnl = self._netted(now, scenarios) - self._netted(self._were.values(), scenarios)
        live = {holding.book for holding in self._book.holdings if holding.live > holding.unpriced}
        for row, name in zip(pnl, self._book.books, strict=True):
            row[:] = row + self._pnl.get(name, 0.0) if name in live else 0.0  # not a rounding residue
        return pnl

    def _netted(self, positions: Iterable[Position | None], scenarios: Scenarios) -> Floats:
        """By the books that there now are, and without rights."""
        places, portfolio = {name: n for n, name in enumerate(self._book.books)}, Portfolio(self._columns)
        for number, position in enumerate(positions):
            if position and position.book in places and (parts := _priced(position, scenarios.market)):
                portfolio.post(str(number), places[position.book], parts, 1)
        return portfolio_pnl(portfolio, len(places), scenarios)

    def _revalue_rights(self, scenarios: Scenarios) -> Iterable[tuple[str, tuple[TreeRun, Floats]]]:
        for trade_id, (position, _) in self._book.early_exercise.held.items():
            run, kept = self._book.early_exercise.outcome(trade_id), self._rights.get(trade_id)
            if kept is not None and kept[0] is run:
                yield trade_id, kept
            elif isinstance(run, TreeRun) and (parts := _priced(position, scenarios.market)) and parts.right:
                yield trade_id, (run, right_pnl(parts.right, run, scenarios))


def _priced(position: Position, market: Market) -> ResolvedTrade | None:
    parts = None if market.context is None else position.resolve(market.context)
    return parts if isinstance(parts, ResolvedTrade) and not lacking(parts, market) else None

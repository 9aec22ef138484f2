"""Netted books whose figures are of all their trades or else NaN, never of a part."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.book import NettedBook
from pricing.risk.columns import GAMMA, PV, Columns
from pricing.risk.options.early_exercise import run_all
from pricing.risk.options.tree_run import TreeValuer
from pricing.risk.position import Position


class WholeBooks:
    """Every market given must be on the date of the last `update`."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._book = columns.with_pairs(()), NettedBook(columns)
        self.positions: dict[str, Position] = {}
        self._rows: tuple[Market, Floats] | None = None

    @property
    def books(self) -> tuple[str, ...]:
        return self._book.books

    def update(self, context: Context | None, changes: Mapping[str, Position | None]) -> None:
        news = {key: position for key, position in changes.items() if self.positions.get(key) != position}
        self._book.update(context, news)
        for key, position in news.items():
            if position is None:
                del self.positions[key]
            else:
                self.positions[key] = position
        if news:
            self._rows = None

    def rows(self, market: Market) -> Floats:
        """Of risk. They are kept, with the runs of trees, for as long as the market is the same object."""
        if self._rows is None or self._rows[0] is not market:
            rights, columns = self._book.early_exercise, self._columns
            rights.accept(run_all(rights.due(market, columns), market, columns))
            rows = self._book.value(market, columns, theta=False)
            rows[self._incomplete(market)] = np.nan
            rows[
                [self.books.index(state.book) for state in rights.states(market, columns) if state.failed]
            ] = np.nan
            self._rows = market, rows
        return self._rows[1]

    def values(self, market: Market) -> Floats:
        return self._figure(market, self._columns, PV, TreeValuer.value)

    def gamma_along(self, market: Market, move: Floats) -> Floats:
        """The second derivative along a move of the curve quotes."""
        return self._figure(market, self._columns.along(move), GAMMA, lambda valuer: valuer.gamma_along(move))

    def _figure(
        self, market: Market, columns: Columns, column: int, of_right: Callable[[TreeValuer], float]
    ) -> Floats:
        assert market.context is not None
        figures = self._book.gather(
            market, 1, lambda held, holders: held.rows(market, columns, holders, theta=False)[:, [column]]
        )[:, 0]
        figures[self._incomplete(market)] = np.nan
        for position, _ in self._book.early_exercise.held.values():
            place, parts, figure = self.books.index(position.book), position.resolve(market.context), np.nan
            if isinstance(parts, ResolvedTrade) and parts.right is not None and not np.isnan(figures[place]):
                with suppress(PricingError, ArithmeticError, LookupError, ValueError):
                    valuer = TreeValuer(parts.right, market, self._columns)
                    figure = of_right(valuer) * market.fx[parts.right.flows.block.currency]
            figures[place] += figure
        return figures

    def _incomplete(self, market: Market) -> list[int]:
        return [
            self.books.index(holding.book)
            for holding in self._book.holdings
            if holding.unpriced or any(name not in market.inputs for name in holding.inputs)
        ]

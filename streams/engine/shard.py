"""A shard of the books: it holds trades, and answers each step with their risk by book."""

import zlib
from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from pricing.arrays import Floats
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.gaps import Gaps
from pricing.market.market import Market
from pricing.risk.book import Holding, NettedBook
from pricing.risk.columns import Columns
from pricing.risk.options.early_exercise import TreeOutcome, TreeRunStatus, run_all
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings

_RUN_ON_BOOKING = 4  # so few new trees are run at once, rather than leave their books incomplete
_RUNS_A_JOB = 16


class ShardRisk(NamedTuple):
    """A shard's answer to a step: a row of risk for each of its books, and what could not be valued."""

    books: tuple[str, ...]
    rows: Floats
    holdings: tuple[Holding, ...]
    runs: tuple[TreeRunStatus, ...] = ()
    gaps: tuple[str, ...] = ()  # absent quotes that the others do not pin down
    filled: Floats | None = None  # if there are any: the rows on a market with values implied for them


class Shard:
    """The netted book of some or all of the trades.

    A `live` one always has theta, and leaves its tree runs to whoever reads `due` and fills `arrived`.
    Otherwise a step has theta only if a limit needs it, and trees run in line once the market has drifted.
    """

    def __init__(self, settings: Settings, *, live: bool = False) -> None:
        self.book = NettedBook(settings.columns)
        self._live = live
        # Live, runs come from elsewhere, so an old one may mean that they have stopped.
        self._stale_run = FRESHNESS.tree_run_drift_bp, FRESHNESS.tree_run_age if live else None
        self.due: Mapping[str, Position] = {}
        self.arrived: deque[Mapping[str, TreeOutcome]] = deque()
        self._theta = live or settings.limits_need_theta
        self._gaps = Gaps(settings.spec)
        self._filled: tuple[tuple[str, ...], Floats] | None = None

    def apply(
        self,
        market: Market,
        columns: Columns,
        changes: Mapping[str, Position | None],
        *,
        exact: bool = False,
        theta: bool = True,
    ) -> ShardRisk:
        early_exercise = self.book.early_exercise
        self.book.update(market.context, changes)
        while self.arrived:
            early_exercise.accept(self.arrived.popleft())
        if not self._live:
            early_exercise.run_due(market, columns, 0.0 if exact else FRESHNESS.replay_tree_drift_bp)
        elif changes and len(new := early_exercise.new(market)) <= _RUN_ON_BOOKING:
            early_exercise.accept(run_all(new, market, columns))
        self.due = (
            dict(islice(early_exercise.due(market, columns).items(), _RUNS_A_JOB)) if self._live else {}
        )
        answer = self.answer(market, columns, theta=self._theta and theta)
        if not (gaps := self._gaps.of(market)):
            self._filled = None
            return answer
        # Where a book's risk lies hardly depends on the level of rates, so ticks share one valuation.
        if (
            changes
            or self._filled is None
            or self._filled[0] is not gaps
            or self._filled[1].shape != answer.rows.shape
        ):
            self._filled = gaps, self._rows_on(self._gaps.filled(market), columns)
        return answer._replace(gaps=gaps, filled=self._filled[1])

    def _rows_on(self, market: Market, columns: Columns) -> Floats:
        """A right of early exercise counts as the flows that it is on, which spares running its tree."""
        book = self.book
        rows = book.gather(
            market, columns.width, lambda each, holders: each.rows(market, columns, holders, theta=False)
        )
        for position, inputs in book.early_exercise.held.values():
            trade = market.context and market.has(inputs) and position.resolve(market.context)
            if isinstance(trade, ResolvedTrade) and trade.right is not None:
                underlying = ResolvedTrade([trade.right.flows.times(trade.right.size)])
                rows[book.places[position.book]] += value_each([underlying], market, columns, theta=False)[0]
        return rows

    def answer(self, market: Market, columns: Columns, *, theta: bool) -> ShardRisk:
        book = self.book
        return ShardRisk(
            book.books,
            book.value(market, columns, theta=theta),
            book.holdings,
            book.early_exercise.states(market, columns, *self._stale_run),
        )


def shard_of(trade_id: str, shards: int) -> int:
    return zlib.crc32(trade_id.encode()) % shards

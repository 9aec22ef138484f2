"""A shard of the books: it holds trades, and answers each step with their risk by book."""

from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from pricing.arrays import Floats
from pricing.market.market import Market
from pricing.risk.book import Holding, NettedBook
from pricing.risk.columns import Columns
from pricing.risk.options.early_exercise import TreeOutcome, TreeRunStatus, run_all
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
        return self.answer(market, columns, theta=self._theta and theta)

    def answer(self, market: Market, columns: Columns, *, theta: bool) -> ShardRisk:
        book = self.book
        return ShardRisk(
            book.books,
            book.value(market, columns, theta=theta),
            book.holdings,
            book.early_exercise.states(market, columns, *self._stale_run),
        )

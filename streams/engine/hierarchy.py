"""The book tree: each node's total risk, and how far that total can be trusted."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats, Ints
from pricing.risk.book import Holding
from pricing.risk.options.early_exercise import TreeRunStatus
from pricing.risk.position import why_missing
from streams.config.settings import Settings
from streams.engine.market import MarketSnapshot
from streams.engine.roll_up import roll_up
from streams.engine.shard import ShardRisk
from streams.events.books import nodes_of
from streams.events.outputs import Rejection

# WAITING is incomplete only for want of a market or a shard, as every node is at the very start.
OK, STALE, WAITING, INCOMPLETE = range(4)
STATUS_NAMES = ("ok", "stale", "incomplete", "incomplete")

Doubt = tuple[int, str]  # a status, and the reason for it

_MAX_REASONS = 10


class BookHierarchy(NamedTuple):
    """Replaced only when the books or their troubles change, which most ticks do not."""

    row_of: dict[str, int]
    status: Ints
    reasons: dict[str, tuple[str, ...]]
    live: Counter[str]
    matured: Counter[str]
    uncovered: list[str]  # books with live trades and no limit at or above them
    run_times: dict[str, datetime | None]  # of nodes with trees: the oldest run, or None if all are current
    inputs: dict[str, set[str]]  # what each node's trades are valued on


class _Layout:
    """The nodes above some books, and above the `others` that are named. It outlasts most trades."""

    def __init__(self, settings: Settings, books: Sequence[str], others: set[str]) -> None:
        self.basis = books, others
        covering = {limit.node for limit in settings.config.limits}
        named = {*books, *others, *covering, *(rule.node for rule in settings.config.hedges)}
        self.paths = paths = {book: nodes_of(book) for book in named}
        names = sorted({node for nodes in paths.values() for node in nodes}, key=lambda node: node.split("/"))
        self.row_of = {name: row for row, name in enumerate(names)}
        self.uncovered = {book for book in books if covering.isdisjoint(paths[book])}
        self.matrix = roll_up(self.row_of, books)


class Rollup:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._basis: tuple[object, ...] = ()
        self._hierarchy: BookHierarchy | None = None
        self._layout: _Layout | None = None

    def apply(
        self,
        snapshot: MarketSnapshot,
        answers: Sequence[ShardRisk],
        rejections: Sequence[Rejection],
        doubts: Sequence[Doubt] = (),
    ) -> tuple[BookHierarchy, Floats]:
        """`doubts` touch every node, as a silent shard does."""
        today = snapshot.market.today
        basis = (
            [(answer.holdings, answer.runs) for answer in answers],
            snapshot.health,
            today,
            rejections,
            doubts,
        )
        if self._hierarchy is None or basis != self._basis:
            self._basis = basis
            self._hierarchy = self._grow(snapshot, answers, rejections, doubts)
        rows = [answer.rows for answer in answers] or [np.zeros((0, self._settings.columns.width))]
        assert self._layout is not None
        return self._hierarchy, np.asarray(
            self._layout.matrix @ (rows[0] if len(rows) == 1 else np.vstack(rows))
        )

    def _grow(
        self,
        snapshot: MarketSnapshot,
        answers: Sequence[ShardRisk],
        rejections: Sequence[Rejection],
        doubts: Sequence[Doubt],
    ) -> BookHierarchy:
        books = [book for answer in answers for book in answer.books]
        holdings = [holding for answer in answers for holding in answer.holdings]
        troubles = [
            (book, INCOMPLETE, _refused(rejection)) for rejection in rejections for book in rejection.books
        ]
        troubles += [(held.book, *trouble) for held in holdings for trouble in self._troubles(held, snapshot)]
        runs = [state for answer in answers for state in answer.runs]
        troubles += [(state.book, *trouble) for state in runs for trouble in _run_troubles(state)]
        troubled = {book for book, *_ in troubles}
        if (layout := self._layout) is None or layout.basis != (books, troubled):
            layout = self._layout = _Layout(self._settings, books, troubled)
        paths, index = layout.paths, layout.row_of

        status = np.full(len(index), max((severity for severity, _ in doubts), default=OK))
        reasons: defaultdict[str, dict[str, None]] = defaultdict(dict)
        reasons.update({name: dict.fromkeys(reason for _, reason in doubts) for name in index if doubts})
        for book, severity, reason in sorted(troubles, key=lambda trouble: -trouble[1]):
            for node in paths[book]:
                status[index[node]] = max(status[index[node]], severity)
                reasons[node][reason] = None
        uncovered = {held.book for held in holdings if held.live and held.book in layout.uncovered}
        shortened = {node: _shorten([*said]) for node, said in reasons.items()}
        hierarchy = BookHierarchy(
            index,
            status,
            shortened,
            Counter(),
            Counter(),
            sorted(uncovered),
            {},
            {name: set() for name in index},
        )
        for state in runs:
            for node in paths[state.book]:
                hierarchy.run_times[node] = min(
                    filter(None, (hierarchy.run_times.get(node), state.as_of)), default=None
                )
        for held in holdings:
            for node in paths[held.book]:
                hierarchy.live[node] += held.live
                hierarchy.inputs[node].update(held.inputs)
                hierarchy.matured[node] += held.matured
        return hierarchy

    def _troubles(self, held: Holding, snapshot: MarketSnapshot) -> Iterator[Doubt]:
        for trade_id, reason in held.first_unpriced:
            yield INCOMPLETE, f"trade {trade_id!r} is unpriced: {reason}"
        if more := held.unpriced - len(held.first_unpriced):
            yield INCOMPLETE, f"{more:,} more trades in {held.book} are unpriced"
        if held.live == held.unpriced:
            return
        health, market = snapshot.health, snapshot.market
        if market.context is None:
            yield WAITING, f"trades are unpriced: {why_missing('', market)}"
        for name in held.inputs:
            if name not in market.inputs:
                severity = WAITING if name in health.missing and name not in health.failed else INCOMPLETE
                yield severity, f"trades on {name} are unpriced: {why_missing(name, market)}"
            for reason in health.stale.get(name, ()):
                yield STALE, reason
        for index in held.stand_ins if market.context is not None else ():
            yield STALE, str(market.context and market.context.history(index).stand_in)


def _run_troubles(runs: TreeRunStatus) -> Iterator[Doubt]:
    for trade_id, reason in runs.failed:
        yield INCOMPLETE, f"trade {trade_id!r} is unpriced: {reason}"
    if runs.waiting:
        yield WAITING, f"trades in {runs.book} are waiting for their first tree run"
    if runs.stale:
        yield STALE, f"the market has left the last tree run of {runs.book} far behind"


def _refused(rejection: Rejection) -> str:
    what = "a trade" if rejection.trade is None else f"trade {rejection.trade!r}"
    return f"{what} was rejected: {rejection.reason}"


def _shorten(reasons: list[str]) -> tuple[str, ...]:
    more = len(reasons) - _MAX_REASONS
    return (*reasons[:_MAX_REASONS], f"and {more:,} more reasons") if more > 0 else tuple(reasons)

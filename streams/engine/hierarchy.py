"""The book hierarchy: each node's total risk, and the data-quality issues that give it its status."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing.arrays import Floats, Ints
from pricing.risk.book import Holding
from pricing.risk.options.early_exercise import TreeRunStatus
from pricing.risk.position import why_missing
from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, OK, STALE, WAITING, DataQualityIssue
from streams.engine.market import MarketSnapshot
from streams.engine.shard import ShardRisk
from streams.events.books import is_under, nodes_of
from streams.events.outputs import Rejection

_MAX_REASONS = 10


class BookHierarchy(NamedTuple):
    """Every node, with its status. It is replaced only when books or issues change, as few ticks do."""

    row_of: dict[str, int]
    status: Ints
    reasons: dict[str, tuple[str, ...]]
    live: Counter[str]
    matured: Counter[str]
    uncovered: list[str]  # books with live trades and no limit at or above them
    run_times: dict[str, datetime | None]  # of nodes with trees: the oldest run, or None if all are current
    inputs: dict[str, set[str]]  # what each node's trades are valued on

    def is_complete(self, node: str) -> bool:
        return bool(self.status[self.row_of[node]] < WAITING)


def roll_up(row_of: Mapping[str, int], books: Sequence[str]) -> csr_array:
    """The matrix, nodes by books, that adds books up. One that has gone still counts in the nodes above."""
    cells = [(row_of[node], n) for n, book in enumerate(books) for node in nodes_of(book) if node in row_of]
    at = np.array(cells, dtype=np.int64).reshape(-1, 2).T
    return csr_array((np.ones(len(cells)), (at[0], at[1])), shape=(len(row_of), len(books)))


class _Layout:
    """The nodes above some books, and above the `others` that are named. It outlasts most trades."""

    def __init__(self, settings: Settings, books: Sequence[str], others: set[str]) -> None:
        self.cache_key = books, others
        covering = {limit.node for limit in settings.config.limits}
        named = {*books, *others, *covering, *(rule.node for rule in settings.config.hedges)}
        self.paths = paths = {book: nodes_of(book) for book in named}
        names = sorted({node for nodes in paths.values() for node in nodes}, key=lambda node: node.split("/"))
        self.row_of = {name: row for row, name in enumerate(names)}
        self.uncovered = {book for book in books if covering.isdisjoint(paths[book])}
        self.matrix = roll_up(self.row_of, books)


class Rollup:
    """Adds the shards' risk by book up to risk by node."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cache_key: object = None
        self._hierarchy: BookHierarchy | None = None
        self._layout: _Layout | None = None

    def apply(
        self,
        snapshot: MarketSnapshot,
        risks: Sequence[ShardRisk],
        rejections: Sequence[Rejection],
        issues: Sequence[DataQualityIssue] = (),
    ) -> tuple[BookHierarchy, Floats]:
        """Sums the shards' risk by node. `issues` touch every node, as a silent shard does."""
        held = [(risk.holdings, risk.runs) for risk in risks]
        key = held, snapshot.issues, snapshot.absent, snapshot.market.today, rejections, issues
        if self._hierarchy is None or key != self._cache_key:
            self._cache_key, self._hierarchy = key, self._build(snapshot, risks, rejections, issues)
        rows = [risk.rows for risk in risks] or [np.zeros((0, self._settings.columns.width))]
        assert self._layout is not None
        by_book = rows[0] if len(rows) == 1 else np.vstack(rows)
        return self._hierarchy, np.asarray(self._layout.matrix @ by_book)

    def _build(
        self,
        snapshot: MarketSnapshot,
        risks: Sequence[ShardRisk],
        rejections: Sequence[Rejection],
        everywhere: Sequence[DataQualityIssue],
    ) -> BookHierarchy:
        books = [book for risk in risks for book in risk.books]
        holdings = [holding for risk in risks for holding in risk.holdings]
        runs = [run for risk in risks for run in risk.runs]
        holding = [rejection for rejection in rejections if rejection.holds]
        anywhere = [each for each in holding if each.any_book and each.within is None]
        everywhere = [*everywhere, *map(_rejection_issue, anywhere)]
        known = [*books, *(limit.node for limit in self._settings.config.limits)]
        issues = [
            *(_rejection_issue(each, known) for each in holding if each.books or each.within),
            *(issue for held in holdings for issue in _holding_issues(held, snapshot)),
            *(issue for run in runs for issue in _tree_run_issues(run)),
        ]
        touched = {book for issue in issues for book in issue.books}
        if (layout := self._layout) is None or layout.cache_key != (books, touched):
            layout = self._layout = _Layout(self._settings, books, touched)
        paths, row_of = layout.paths, layout.row_of

        status = np.full(len(row_of), max((issue.severity for issue in everywhere), default=OK))
        reasons: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for node in row_of if everywhere else ():
            reasons[node] = dict.fromkeys(issue.reason for issue in everywhere)
        for issue in sorted(issues, key=lambda issue: -issue.severity):
            for node in (node for book in issue.books for node in paths[book]):
                status[row_of[node]] = max(status[row_of[node]], issue.severity)
                reasons[node][issue.reason] = None
        hierarchy = BookHierarchy(
            row_of,
            status,
            {node: _shorten([*said]) for node, said in reasons.items()},
            Counter(),
            Counter(),
            sorted({held.book for held in holdings if held.live and held.book in layout.uncovered}),
            {},
            {name: set() for name in row_of},
        )
        for run in runs:
            for node in paths[run.book]:
                times = filter(None, (hierarchy.run_times.get(node), run.as_of))
                hierarchy.run_times[node] = min(times, default=None)
        for held in holdings:
            for node in paths[held.book]:
                hierarchy.live[node] += held.live
                hierarchy.inputs[node].update(held.inputs)
                hierarchy.matured[node] += held.matured
        return hierarchy


def _holding_issues(held: Holding, snapshot: MarketSnapshot) -> Iterator[DataQualityIssue]:
    market, books = snapshot.market, (held.book,)
    yield from _unpriced(held.first_unpriced, held.book)
    if more := held.unpriced - len(held.first_unpriced):
        reason = f"{more:,} more trades in {held.book} are unpriced"
        yield DataQualityIssue(held.book, reason, INCOMPLETE, books=books)
    if held.live == held.unpriced:
        return
    if market.context is None:
        yield DataQualityIssue(
            "date", f"trades are unpriced: {why_missing('', market)}", WAITING, books=books
        )
    for name in held.inputs:
        own = snapshot.issues_of(name)
        if name in market.inputs:
            yield from (issue._replace(books=books) for issue in own)
        else:
            reason = f"trades on {name} are unpriced: {why_missing(name, market)}"
            yield DataQualityIssue(name, reason, own[0].severity if own else INCOMPLETE, (name,), books)
    for index in held.stand_ins if market.context is not None else ():
        reason = str(market.context and market.context.history(index).stand_in)
        yield DataQualityIssue(index, reason, STALE, books=books)


def _tree_run_issues(runs: TreeRunStatus) -> Iterator[DataQualityIssue]:
    yield from _unpriced(runs.failed, book := runs.book)
    if runs.waiting:
        reason = f"trades in {book} are waiting for their first tree run"
        yield DataQualityIssue(book, reason, WAITING, books=(book,))
    if runs.stale:
        reason = f"the market has left the last tree run of {book} far behind"
        yield DataQualityIssue(book, reason, STALE, books=(book,))


def _unpriced(trades: Sequence[tuple[str, str]], book: str) -> Iterator[DataQualityIssue]:
    for trade_id, why in trades:
        yield DataQualityIssue(trade_id, f"trade {trade_id!r} is unpriced: {why}", INCOMPLETE, books=(book,))


def _rejection_issue(rejection: Rejection, known: Sequence[str] = ()) -> DataQualityIssue:
    what = "a trade" if rejection.trade is None else f"trade {rejection.trade!r}"
    reason = f"{what} was rejected: {rejection.reason}"
    tops = rejection.within or () if rejection.any_book else ()
    under = (book for top in tops for book in (top, *known) if is_under(book, top))
    return DataQualityIssue(rejection.id, reason, INCOMPLETE, books=(*rejection.books, *under))


def _shorten(reasons: list[str]) -> tuple[str, ...]:
    more = len(reasons) - _MAX_REASONS
    return (*reasons[:_MAX_REASONS], f"and {more:,} more reasons") if more > 0 else tuple(reasons)

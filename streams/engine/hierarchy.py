"""The book hierarchy: each node's total risk, and the data-quality issues that give it its status."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing.arrays import BP, Floats, Ints
from pricing.market.market import Market
from pricing.risk.book import Holding
from pricing.risk.columns import Columns
from pricing.risk.options.early_exercise import TreeRunStatus
from pricing.risk.position import why_missing
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.data_quality import INCOMPLETE, OK, STALE, WAITING, DataQualityIssue
from streams.engine.known_books import KnownBooks
from streams.engine.market import MarketSnapshot
from streams.engine.shard import ShardRisk
from streams.events.books import is_under, nodes_of
from streams.events.outputs import Rejection

_MAX_REASONS = 10
_LONG_YEARS = 30.0
_DUST = 1e-3  # money for each basis point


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
    doubts: dict[str, list[DataQualityIssue]]  # what makes each node stale
    cautions: list[DataQualityIssue]  # about nodes that may be misspelt
    gaps: Sequence[str] = ()  # absent quotes that the others do not pin down
    filled: Floats | None = None  # by node: the risk with values implied for those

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

    def __init__(self, settings: Settings, known: KnownBooks | None = None) -> None:
        self._settings, self._known = settings, known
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
        """Sums the shards' risk by node. `issues` are those that the shards and the market cannot show."""
        held = [(risk.holdings, risk.runs, risk.gaps) for risk in risks]
        filled = [risk.filled.tobytes() for risk in risks if risk.filled is not None]
        key = held, filled, snapshot.issues, snapshot.absent, snapshot.market.today, rejections, issues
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
        others: Sequence[DataQualityIssue],
    ) -> BookHierarchy:
        books = [book for risk in risks for book in risk.books]
        holdings = [holding for risk in risks for holding in risk.holdings]
        runs = [run for risk in risks for run in risk.runs]
        named = (
            self._known.issues(books, {held.book for held in holdings if held.live}) if self._known else []
        )
        limited = [limit.node for limit in self._settings.config.limits]
        issues = [
            *others,
            *_rejection_issues(rejections),
            *(issue for held in holdings for issue in _holding_issues(held, snapshot, self._settings)),
            *(issue for run in runs for issue in _tree_run_issues(run, holdings, snapshot, self._settings)),
            *(issue for issue in named if issue.severity > OK),
        ]
        issues = [_with_books_under(issue, (*books, *limited)) if issue.under else issue for issue in issues]
        touched = {book for issue in issues for book in issue.books}
        if (layout := self._layout) is None or layout.cache_key != (books, touched):
            layout = self._layout = _Layout(self._settings, books, touched)
        paths, row_of = layout.paths, layout.row_of
        gaps, filled = tuple[str, ...](), None
        if risks and all(risk.filled is not None for risk in risks):
            filled = layout.matrix @ np.vstack([risk.filled for risk in risks if risk.filled is not None])
            gaps, used = risks[0].gaps, {held.inputs for held in holdings}
            issues += gap_issues(gaps, list(row_of), filled, used, snapshot.market, self._settings.columns)

        status = [OK] * len(row_of)
        reasons: defaultdict[str, dict[str, None]] = defaultdict(dict)
        doubts: defaultdict[str, dict[object, DataQualityIssue]] = defaultdict(dict)
        for issue in sorted(issues, key=lambda issue: -issue.severity):
            above = dict.fromkeys(node for book in issue.books for node in paths[book])
            for node in filter(row_of.__contains__, above or issue.nodes or row_of):
                status[row_of[node]] = max(status[row_of[node]], issue.severity)
                reasons[node][issue.reason] = None
                if issue.severity == STALE:
                    doubts[node][issue.reason, issue.inputs] = issue

        hierarchy = BookHierarchy(
            row_of,
            np.array(status, int),
            {node: shortened(said) for node, said in reasons.items()},
            Counter(),
            Counter(),
            sorted({held.book for held in holdings if held.live and held.book in layout.uncovered}),
            {},
            {name: set() for name in row_of},
            {node: list(found.values()) for node, found in doubts.items()},
            [issue for issue in named if issue.severity <= STALE],
            gaps,
            filled,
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


def _holding_issues(
    held: Holding, snapshot: MarketSnapshot, settings: Settings
) -> Iterator[DataQualityIssue]:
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
    for name in (name for name in held.inputs if name not in market.inputs):
        own = snapshot.issues_of(name)
        reason = f"trades on {name} are unpriced: {why_missing(name, market)}"
        yield DataQualityIssue(name, reason, own[0].severity if own else INCOMPLETE, (name,), books)
    if snapshot.issues or held.stand_ins:
        found = doubts_about(held.inputs, held.stand_ins, market, snapshot.issues, settings.columns)
        yield from (issue._replace(books=books) for issue in found)


def doubts_about(
    inputs: Sequence[str],
    stand_ins: Iterable[str],
    market: Market,
    issues: Iterable[DataQualityIssue],
    columns: Columns,
) -> list[DataQualityIssue]:
    """What makes trades stale that rest on these inputs, and on these indices' late or doubtful fixings."""
    issues = [issue for issue in issues if issue.severity == STALE and issue.subject in inputs]
    if market.context is not None:
        for index in stand_ins:
            history = market.context.history(index)
            reach = max(FRESHNESS.doubt_bp, history.largest_slip / BP)
            issues.append(DataQualityIssue(index, str(history.stand_in), STALE, reach_bp=reach))
    needed = _with_foundations(inputs, market, columns) if issues else ()
    return [issue._replace(inputs=needed) for issue in issues]


def _with_foundations(inputs: Iterable[str], market: Market, columns: Columns) -> tuple[str, ...]:
    """The inputs, those that they are built on, and those whose quotes they are fitted to."""
    found, quotes = set(inputs), columns.spec.quotes
    for name, built in reversed(market.inputs.items()):
        if name in found:
            found.update(built.built_on, (quotes[quote].group for quote in islice(built.quotes, 1)))
    return tuple(sorted(found))


def gap_issues(
    gaps: Sequence[str],
    nodes: Sequence[str],
    filled: Floats,
    used: Iterable[Sequence[str]],
    market: Market,
    columns: Columns,
) -> Iterator[DataQualityIssue]:
    """For the nodes that have a material part of their risk, in `filled`, where nothing is quoted.

    `used` has the inputs of each kind of trade.
    """
    by_quote = columns.delta | columns.basis_delta
    for group in dict.fromkeys(columns.spec.quotes[name].group for name in gaps):
        own = [name for name in gaps if columns.spec.quotes[name].group == group]
        ladder = by_quote if own[0] in by_quote else columns.vega
        unpinned, gross = (
            np.abs(filled[:, [ladder[name] for name in each]]).sum(axis=1) for each in (own, ladder)
        )
        if len(material := np.flatnonzero(unpinned > FRESHNESS.unpinned_share * gross + _DUST)):
            named = ", ".join(own[:_MAX_REASONS]) + f" and {len(own) - _MAX_REASONS} more" * (
                len(own) > _MAX_REASONS
            )
            reason = (
                f"no other quote pins down the risk on {named}, which {'are' if own[1:] else 'is'} absent"
            )
            needs = (_with_foundations(inputs, market, columns) for inputs in used)
            yield DataQualityIssue(
                group,
                reason,
                STALE,
                tuple(sorted({group}.union(*(inputs for inputs in needs if group in inputs)))),
                nodes=tuple(nodes[n] for n in material.tolist()),
                quotes=tuple(quote.name for quote in columns.spec.groups[group]),
                reach_bp=FRESHNESS.gross_doubt_bp,
                years=_LONG_YEARS,
            )


def _tree_run_issues(
    runs: TreeRunStatus, holdings: Sequence[Holding], snapshot: MarketSnapshot, settings: Settings
) -> Iterator[DataQualityIssue]:
    yield from _unpriced(runs.failed, book := runs.book)
    if runs.waiting:
        reason = f"trades in {book} are waiting for their first tree run"
        yield DataQualityIssue(book, reason, WAITING, books=(book,))
    if runs.stale:
        reason = f"the market has left the last tree run of {book} far behind"
        market = snapshot.market
        used = (name for held in holdings if held.book == book for name in held.inputs)
        inputs = _with_foundations(used, market, settings.columns)
        quotes = tuple(
            quote for name in inputs if name in market.inputs for quote in market.inputs[name].quotes
        )
        yield DataQualityIssue(
            book, reason, STALE, inputs, (book,), quotes=quotes, reach_bp=FRESHNESS.doubt_bp
        )


def _unpriced(trades: Sequence[tuple[str, str]], book: str) -> Iterator[DataQualityIssue]:
    for trade_id, why in trades:
        yield DataQualityIssue(trade_id, f"trade {trade_id!r} is unpriced: {why}", INCOMPLETE, books=(book,))


def _rejection_issues(rejections: Sequence[Rejection]) -> Iterator[DataQualityIssue]:
    """Those of no known book share one issue. It quotes none, since its reader may not be let see them."""
    anywhere: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    for rejection in (rejection for rejection in rejections if rejection.holds):
        if rejection.any_book:
            anywhere[rejection.within or ()].append(rejection.id)
        if rejection.books:
            what = "a trade" if rejection.trade is None else f"trade {rejection.trade!r}"
            reason = f"{what} was rejected: {rejection.reason}"
            yield DataQualityIssue(rejection.id, reason, INCOMPLETE, books=rejection.books)
    for under, (first, *others) in anywhere.items():
        reason = f"input that may hold a trade was rejected or lost; correct or dismiss rejection {first}"
        yield DataQualityIssue(first, reason + " and later ones" * bool(others), INCOMPLETE, under=under)


def _with_books_under(issue: DataQualityIssue, books: Sequence[str]) -> DataQualityIssue:
    under = (book for top in issue.under for book in (top, *books) if is_under(book, top))
    return issue._replace(books=tuple(dict.fromkeys(under)))


def shortened(reasons: Iterable[str]) -> tuple[str, ...]:
    said = tuple(dict.fromkeys(reasons))
    more = len(said) - _MAX_REASONS
    return (*said[:_MAX_REASONS], f"and {more:,} more reasons") if more > 0 else said

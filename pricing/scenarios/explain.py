"""Each book's P&L since the last close, in parts that add up."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pricing.arrays import Floats
from pricing.context import Context
from pricing.errors import PricingError
from pricing.instruments.option import Decision
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.builder import MarketBuilder
from pricing.market.implied import implied_quote, implied_volatilities, log_discounts
from pricing.market.market import Market
from pricing.market.spec import MarketSpec
from pricing.risk.book import NettedBook
from pricing.risk.columns import PV, TOTALS, Columns
from pricing.risk.options.early_exercise import TreeValuer
from pricing.risk.position import Position
from pricing.scenarios.cash import Cash, follows_market, paid
from pricing.scenarios.moves import QuoteMoves, change_between, loadings

PARTS = (
    "total",
    "carry",
    "delta",
    "gamma",
    "vega",
    "fx",
    "new_trades",
    "amended_trades",
    "cash",
    "unexplained",
)
TOTAL, CARRY, DELTA, GAMMA, VEGA, FX, NEW_TRADES, AMENDED_TRADES, CASH, UNEXPLAINED = range(len(PARTS))

# Each book is netted as up to four, named by a letter before its own name: the trades that are as they were,
# the old and the new versions of those amended or cancelled, and those booked since the close.
_UNCHANGED, _OLD, _AMENDED, _NEW = "koan"


class _RolledClose:
    """The close's quotes on today's date."""

    def __init__(self, spec: MarketSpec) -> None:
        self._spec = spec
        self._cache: tuple[object, Market] | None = None

    def roll(self, close: Market, now: Market) -> Market:
        """The rolled market, cached until the date, a fixing or the set of live quotes changes.

        A quote that has appeared since the close is given the value that the others imply.
        """
        spec = self._spec
        appeared = {
            group: now.values[group].keys() - close.values[group].keys()
            for group in (*spec.curves, *spec.vols)
        }
        cache_key = close.today, close.values, now.today, now.fixings, appeared
        if self._cache is None or self._cache[0] != cache_key:
            builder = MarketBuilder(spec)
            market = builder.build(now.today, close.values, now.fixings)
            if any(appeared.values()):
                filled = {group: _filled(market, spec, group, names) for group, names in appeared.items()}
                market = builder.build(now.today, close.values | filled, now.fixings, last_good=close.values)
            self._cache = cache_key, market
        return self._cache[1]


def _moves_between(rolled: Market, now: Market, spec: MarketSpec) -> QuoteMoves:
    """The moves of rates and volatilities since. A quote that has gone moves to what the others imply."""
    assert now.context is not None
    changes = {}
    for group in (*spec.curves, *spec.vols):
        before = rolled.inputs[group].quotes if group in rolled.inputs else {}
        used = now.inputs[group].quotes if group in now.inputs else {}
        after = _filled(now, spec, group, before.keys() - used.keys())
        for name in before:
            if name in after:
                changes[name] = change_between(
                    spec.quotes[name], before[name], after[name], (now.context, now.context)
                )
    return QuoteMoves(tuple(changes), np.array([list(changes.values())]))


def _filled(market: Market, spec: MarketSpec, group: str, names: Set[str]) -> Mapping[str, float]:
    """The values of the quotes that a group uses, and of those in `names` that it can imply."""
    if market.context is None or group not in market.inputs:
        return {}
    context, used, implied = market.context, market.inputs[group].quotes, {}
    if names and group in spec.vols:
        with suppress(PricingError):
            listed = [quote for quote in spec.vols[group] if quote.name in names or quote.name in used]
            implied = implied_volatilities(listed, used, context, market.curves)
    elif names:
        curves = {name: log_discounts(curve) for name, curve in market.curves.items()}
        for quote in spec.curves[group].quotes:
            with suppress(PricingError):
                if quote.name in names and (equation := quote.equation(context.today, context)):
                    implied[quote.name] = implied_quote(quote, equation, context.today, curves)
    return {**used, **implied}


class _StrictBook:
    """Netted books whose figures are NaN unless every trade has one. Markets must be of `update`'s date."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._book = columns.with_pairs(()), NettedBook(columns)
        self.positions: dict[str, Position] = {}
        self._rows: tuple[Market, Floats] | None = None

    @property
    def places(self) -> dict[str, int]:
        return self._book.places

    def update(self, context: Context | None, changes: Mapping[str, Position | None]) -> None:
        news = {key: position for key, position in changes.items() if self.positions.get(key) != position}
        self._book.update(context, news)
        _apply(news, self.positions)
        if news:
            self._rows = None

    def rows(self, market: Market) -> Floats:
        """Rows of risk, cached with the trees' runs while the market is the same object."""
        if self._rows is None or self._rows[0] is not market:
            early_exercise, columns = self._book.early_exercise, self._columns
            early_exercise.run_due(market, columns)
            rows = self._book.value(market, columns, theta=False)
            rows[self._incomplete(market)] = np.nan
            states = early_exercise.states(market, columns)
            rows[[self.places[state.book] for state in states if state.failed]] = np.nan
            self._rows = market, rows
        return self._rows[1]

    def values(self, market: Market) -> Floats:
        return self._figure(market, self._columns, PV, TreeValuer.value)

    def gamma_along(self, market: Market, move: Floats) -> Floats:
        """The second derivative along a move of the curve quotes."""
        return self._figure(
            market, self._columns.along(move), TOTALS["gamma"], lambda valuer: valuer.gamma_along(move)
        )

    def _figure(
        self, market: Market, columns: Columns, column: int, of_right: Callable[[TreeValuer], float]
    ) -> Floats:
        assert market.context is not None
        figures = self._book.gather(
            market, 1, lambda held, holders: held.rows(market, columns, holders, theta=False)[:, [column]]
        )[:, 0]
        figures[self._incomplete(market)] = np.nan
        for position, _ in self._book.early_exercise.held.values():
            place, trade, figure = self.places[position.book], position.resolve(market.context), np.nan
            if isinstance(trade, ResolvedTrade) and trade.right is not None and not np.isnan(figures[place]):
                with suppress(PricingError, ArithmeticError, LookupError, ValueError):
                    valuer = TreeValuer(trade.right, market, self._columns)
                    figure = of_right(valuer) * market.fx[trade.right.flows.block.currency]
            figures[place] += figure
        return figures

    def _incomplete(self, market: Market) -> list[int]:
        return [
            self.places[holding.book]
            for holding in self._book.holdings
            if holding.unpriced or not market.has(holding.inputs)
        ]


class PnlExplain(NamedTuple):
    """P&L by book, in the reporting currency: `parts` by `PARTS`, and `delta` by curve quote.

    Rows add across books and shards. A book's are NaN if any of its trades has no value, then or now.
    """

    books: tuple[str, ...]
    parts: Floats
    delta: Floats


class Explainer:
    """Explains P&L. It caches what holds all day, so that a run costs about two steps of the monitor."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._rolled_close = columns, _RolledClose(columns.spec)
        self._then, self._today = _StrictBook(columns), _StrictBook(columns)
        self._positions: dict[str, Position] = {}
        self._opening: dict[str, Position | None] = {}
        self._touched: set[str] = set()
        self._known: dict[str, Decision | None] = {}  # at the close, where today's version has another
        self._cash: dict[str, Cash] = {}  # of the versions that paid any
        self._cash_key: object = None

    def update(self, changes: Mapping[str, Position | None], opening: Mapping[str, Position | None]) -> None:
        """Book, amend or (for None) cancel each trade in `changes`.

        `opening` is whole each time: for every trade touched since the close, what it then was, or None.
        """
        _apply(changes, self._positions)
        was, self._opening = self._opening, dict(opening)
        self._touched.update(changes, was.keys() ^ opening.keys())
        self._touched.update(key for key, position in opening.items() if was.get(key, position) != position)

    def run(self, close: Market, now: Market) -> PnlExplain:
        """Explain from `close` to `now`, which must be markets of these columns' configuration, in order."""
        self._catch_up(close, now)
        books = tuple(sorted({name[1:] for name in (*self._then.places, *self._today.places)}))
        if close.today is None or now.today is None or close.today > now.today:
            shapes = (len(books), len(PARTS)), (len(books), len(self._columns.place))
            return PnlExplain(books, *(np.full(shape, np.nan) for shape in shapes))
        opened = dict(zip(self._then.places, self._then.rows(close)[:, PV], strict=True))
        parts, delta = self._market_parts(close, now, opened)
        roles, absent = (_UNCHANGED, _OLD, _AMENDED, _NEW), -1  # an absent book takes a last row, of zeros
        rows = np.array(
            [[self._today.places.get(role + book, absent) for book in books] for role in roles], int
        )
        parts, delta = (np.pad(figures, ((0, 1), (0, 0)))[rows] for figures in (parts, delta))
        return _combined(books, parts, delta, np.array([opened.get(_OLD + book, 0.0) for book in books]))

    def _market_parts(self, close: Market, now: Market, opened: Mapping[str, float]) -> tuple[Floats, Floats]:
        """For each netted book as if it had been held all day: its parts, and its delta's by quote."""
        columns, spec, today = self._columns, self._columns.spec, self._today
        rolled = self._rolled_close.roll(close, now)
        moved, rows = loadings(_moves_between(rolled, now, spec), rolled, columns)[:, 0], today.rows(rolled)
        before = np.array([opened.get(name, 0.0) for name in today.places])
        cash, vegas = self._cash_by_currency(), list(columns.vega.values())
        parts, delta = np.zeros((len(rows), len(PARTS))), rows[:, columns.quotes] * moved[columns.quotes]
        parts[:, TOTAL] = today.values(now) - before
        parts[:, CARRY] = rows[:, PV] - before
        parts[:, DELTA] = delta.sum(axis=1)
        parts[:, GAMMA] = today.gamma_along(rolled, moved[columns.quotes]) / 2
        parts[:, VEGA] = rows[:, vegas] @ moved[vegas]
        for currency, column in columns.fx_delta.items():
            if currency in close.fx and currency in now.fx:
                parts[:, FX] += 100 * rows[:, column] * (now.fx[currency] / close.fx[currency] - 1)
        for currency, amounts in cash.items():
            price = now.fx.get(currency, np.nan)
            paying, then = amounts != 0, close.fx.get(currency, price)
            parts[np.ix_(paying, np.array([TOTAL, CASH, FX]))] += np.outer(
                amounts[paying], [price, then, price - then]
            )
        # Where today's curves cannot be built from the close's quotes, the total stands unexplained.
        lost = np.isnan(parts[:, CARRY:CASH]).any(axis=1)
        parts[lost, CARRY:], delta[lost] = 0.0, 0.0
        return parts, delta

    def _cash_by_currency(self) -> dict[str, Floats]:
        places = self._today.places
        totals: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(len(places)))
        for key, cash in self._cash.items():
            for currency, amount in cash:
                totals[currency][places[self._today.positions[key].book]] += amount
        return totals

    def _catch_up(self, close: Market, now: Market) -> None:
        then: dict[str, Position | None] = {}
        today: dict[str, Position | None] = {}
        for trade_id in sorted(self._touched):
            current = self._positions.get(trade_id)
            opening = self._opening.get(trade_id, current)
            then[trade_id], today[f"0{trade_id}"], today[f"1{trade_id}"] = _versions(opening, current)
            self._known.pop(trade_id, None)
            if opening is not None and current is not None and opening.decision != current.decision:
                self._known[trade_id] = opening.decision
        self._touched = set()
        self._then.update(close.context, then)
        self._today.update(now.context, today)
        if close.context is None or now.context is None:
            self._cash_key = None
            return
        cache_key = (close.today, close.values, close.fixings, now.today, now.fixings)
        positions = self._today.positions
        due = [*today, *(key for key in self._cash if key in positions and follows_market(positions[key]))]
        if cache_key != self._cash_key:
            self._cash_key, self._cash, due = cache_key, {}, list(positions)
        for key in due:
            self._cash.pop(key, None)
            if key in positions and (cash := self._paid(key, close, now)):
                self._cash[key] = cash

    def _paid(self, key: str, close: Market, now: Market) -> Cash:
        position = self._today.positions[key]
        try:
            return paid(position, self._known.get(key[1:], position.decision), close, now, self._columns)
        except (PricingError, ArithmeticError, LookupError):
            return [(self._columns.spec.conventions.currency, np.nan)]


def _apply(changes: Mapping[str, Position | None], positions: dict[str, Position]) -> None:
    for key, position in changes.items():
        if position is None:
            positions.pop(key, None)
        else:
            positions[key] = position


def _versions(opening: Position | None, current: Position | None) -> tuple[Position | None, ...]:
    """A trade as it was at the close; that as it would be today; and today's, if that is another."""
    if opening is None:
        return None, None, current and replace(current, book=_NEW + current.book)
    is_unchanged = current is not None and (current.book, current.instrument) == (
        opening.book,
        opening.instrument,
    )
    then = replace(opening, book=(_UNCHANGED if is_unchanged else _OLD) + opening.book)
    if current is None:
        return then, then, None
    amended = None if is_unchanged else replace(current, book=_AMENDED + current.book)
    return then, replace(then, decision=current.decision), amended


def _combined(books: tuple[str, ...], parts: Floats, delta: Floats, opened: Floats) -> PnlExplain:
    """Add up the four roles. Old versions count as held until now, so a move of book nets to nothing."""
    unchanged, old, amended, new = parts
    gone = np.isnan(old[:, TOTAL])  # with no value today, its whole change belongs to the amendment
    old[gone], delta[1, gone] = 0.0, 0.0
    result, by_quote = unchanged + old, delta[0] + delta[1]
    result[:, NEW_TRADES] = new[:, TOTAL]
    result[:, AMENDED_TRADES] = amended[:, TOTAL] - old[:, TOTAL] - opened
    result[:, TOTAL] += result[:, NEW_TRADES] + result[:, AMENDED_TRADES]
    result[:, UNEXPLAINED] = result[:, TOTAL] - result[:, CARRY:UNEXPLAINED].sum(axis=1)
    unknown = np.isnan(result[:, TOTAL])
    result[unknown], by_quote[unknown] = np.nan, np.nan
    return PnlExplain(books, result, by_quote)

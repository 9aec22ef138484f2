"""The netted book: trades resolve once into ledgers and pools, and a tick revalues only those."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from heapq import nsmallest
from typing import NamedTuple

import msgspec
import numpy as np

from pricing.arrays import Floats, Ints
from pricing.context import Context
from pricing.instruments.resolved import ResolvedTrade
from pricing.instruments.swap import Swap
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.risk.netting.ledger import Ledger
from pricing.risk.netting.swap_templates import Inputs, SwapTemplates
from pricing.risk.options.early_exercise import EarlyExerciseBook, TreeRun
from pricing.risk.portfolio import Portfolio, value_each
from pricing.risk.position import Position, marks_of, why_missing, why_unpriced
from pricing.terms import Block

_NONE: Inputs = ()


class Holding(msgspec.Struct, frozen=True):
    """The trades of one book that need the same inputs."""

    book: str
    inputs: Inputs
    live: int
    matured: int
    stand_ins: tuple[str, ...]  # indices whose stand-in fixing some of them lean on
    unpriced: int
    first_unpriced: tuple[tuple[str, str], ...]  # a few of them: id and reason


class TradeValue(NamedTuple):
    """One trade's row of risk, or why it has none."""

    id: str
    position: Position
    row: Floats | None  # None if it is unpriced
    matured: bool = False
    reason: str | None = None


class _Tally:
    def __init__(self) -> None:
        self.live = self.matured = 0
        self.stand_ins: Counter[str] = Counter()
        self.unpriced: dict[str, str] = {}

    def holding(self, book: str, inputs: Inputs) -> Holding:
        examples = tuple((trade_id, self.unpriced[trade_id]) for trade_id in nsmallest(3, self.unpriced))
        stand_ins = tuple(sorted(+self.stand_ins))
        return Holding(book, inputs, self.live, self.matured, stand_ins, len(self.unpriced), examples)


class _Group:
    """Trades that need the same inputs, so that each is valued whole or not at all."""

    def __init__(self, columns: Columns) -> None:
        self.positions: dict[str, Position] = {}
        self.portfolio = Portfolio(columns)
        self.holders: dict[str, int] = {}
        self.trades: dict[str, int] = {}
        self.tallies: dict[tuple[str, Inputs], _Tally] = {}  # by book and price quotes
        self.rows: Ints = np.empty((2, 0), np.int64)  # its holders' places here, and among all books


class NettedBook:
    """The trades of many books, netted. `books` and `holdings` are replaced, never changed in place."""

    def __init__(self, columns: Columns) -> None:
        self.books: tuple[str, ...] = ()
        self.holdings: tuple[Holding, ...] = ()
        self.context: Context | None = None
        self.early_exercise = EarlyExerciseBook()
        self._columns = columns
        self._groups: dict[Inputs, _Group] = {}  # those with no inputs have matured, or cannot be resolved
        self._holdings: dict[tuple[Inputs, str, Inputs], Holding] = {}
        self.places: dict[str, int] = {}
        self._templates: SwapTemplates | None = None
        self._touched: set[tuple[Inputs, str, Inputs]] = set()

    def update(self, context: Context | None, changes: Mapping[str, Position | None]) -> None:
        """Move to `context`, and book, amend or (for None) cancel each trade in `changes`."""
        if context is not None and context is not self.context:
            self._move_to(context)
        for trade_id, position in changes.items():
            for group in self._groups.values():
                if (old := group.positions.get(trade_id)) is not None:
                    self._post(trade_id, old, -1)
                    break
            if position is not None:
                self._post(trade_id, position, 1)
        if self._touched:
            self._summarise()
            self.early_exercise.prune()

    def value(self, market: Market, columns: Columns, *, theta: bool) -> Floats:
        """A row of risk for each of `books`. Trades that lack an input add nothing."""
        rows = self.gather(
            market, columns.width, lambda each, holders: each.rows(market, columns, holders, theta=theta)
        )
        for book, row in self.early_exercise.rows(market, columns):
            rows[self.places[book]] += row
        return rows

    def gather(self, market: Market, width: int, figures: Callable[[Portfolio, int], Floats]) -> Floats:
        """Add up by book the `figures` of each portfolio that can be valued. Early exercise is in none."""
        rows = np.zeros((len(self.books), width))
        for inputs, group in self._groups.items():
            source, target = group.rows
            if len(source) and inputs and market.has(inputs):
                rows[target] += figures(group.portfolio, len(group.holders))[source]
        return rows

    def by_trade(
        self, market: Market, columns: Columns, wants_book: Callable[[str], bool]
    ) -> Iterator[TradeValue]:
        priced: list[tuple[str, Position, ResolvedTrade, TreeRun | None]] = []
        for inputs, group in self._groups.items():
            for trade_id, position in group.positions.items():
                if not wants_book(position.book):
                    continue
                trade, run = self._resolve(position), self.early_exercise.outcome(trade_id)
                if not isinstance(trade, ResolvedTrade):
                    yield TradeValue(trade_id, position, None, reason=trade or why_missing("", market))
                elif not inputs:
                    yield TradeValue(trade_id, position, np.zeros(columns.width), matured=True)
                elif (reason := why_unpriced(trade, market)) or (
                    trade.right and not isinstance(run, TreeRun)
                ):
                    yield TradeValue(trade_id, position, None, reason=reason or str(run))
                else:
                    run = run if isinstance(run, TreeRun) else None
                    priced.append((trade_id, position, trade._replace(right=None), run))
        rows = value_each([trade for _, _, trade, _ in priced], market, columns)
        for (trade_id, position, _, run), row in zip(priced, rows, strict=True):
            yield TradeValue(trade_id, position, row if run is None else row + run.row(market, columns))

    def _move_to(self, context: Context) -> None:
        was, self.context = self.context, context
        self._templates = SwapTemplates(context, self._ledger)
        outdated = [
            inputs
            for inputs in self._groups
            if was is None or not inputs or not was.same_for(inputs, context)
        ]
        for inputs, group in [(inputs, self._groups.pop(inputs)) for inputs in outdated]:
            self._touched.update((inputs, *key) for key in group.tallies)
            for trade_id, position in group.positions.items():
                self.early_exercise.release(trade_id)
                self._post(trade_id, position, 1)

    def _resolve(self, position: Position) -> ResolvedTrade | str | None:
        return None if self.context is None else position.resolve(self.context)

    def _group(self, inputs: Inputs) -> _Group:
        return self._groups.get(inputs) or self._groups.setdefault(inputs, _Group(self._columns))

    def _ledger(self, inputs: Inputs, block: Block) -> Ledger:
        return self._group(inputs).portfolio.ledger(block)

    def _post(self, trade_id: str, position: Position, sign: int) -> None:
        # Taking a trade out resolves it again, which spares keeping every trade's terms.
        instrument, trade = position.instrument, None
        template = self._templates.of(instrument) if self._templates and type(instrument) is Swap else None
        inputs = marks = stand_ins = _NONE
        if template is not None:
            inputs, stand_ins = template.inputs, template.stand_ins
        elif isinstance(trade := self._resolve(position), ResolvedTrade):
            inputs, marks = trade.inputs(self._columns.spec.conventions.currency), marks_of(trade)
            stand_ins = tuple(flows.block.forward for flows in trade.all_flows() if flows.stand_in)
        book, group = position.book, self._group(inputs)
        tally = group.tallies.get((book, marks)) or group.tallies.setdefault((book, marks), _Tally())
        self._touched.add((inputs, book, marks))
        if not inputs and isinstance(trade, ResolvedTrade):
            tally.matured += sign
        else:
            tally.live += sign
        if sign > 0:
            group.positions[trade_id] = position
        else:
            del group.positions[trade_id]
            tally.unpriced.pop(trade_id, None)
            self.early_exercise.release(trade_id)
        if not inputs:
            if isinstance(trade, str) and sign > 0:
                tally.unpriced[trade_id] = trade
            return
        holder = group.holders.setdefault(book, len(group.holders))
        if template is not None and isinstance(instrument, Swap):
            notional = (
                sign * instrument.notional if instrument.side == "receive" else -sign * instrument.notional
            )
            template.ledger.post_scaled(holder, template.postings, notional, instrument.rate)
        elif isinstance(trade, ResolvedTrade):
            group.portfolio.post(trade_id, holder, trade, sign)
            if trade.right is not None and sign > 0:
                self.early_exercise.hold(trade_id, position, inputs, trade.right)
        left = group.trades[book] = group.trades.get(book, 0) + sign
        if not left:
            group.portfolio.clear(holder)
        for index in stand_ins:
            tally.stand_ins[index] += sign

    def _summarise(self) -> None:
        for key in self._touched:
            inputs, book, marks = key
            tally = self._groups[inputs].tallies.get((book, marks)) if inputs in self._groups else None
            if tally is not None and (tally.live or tally.matured):
                self._holdings[key] = tally.holding(book, inputs + marks)
            else:
                self._holdings.pop(key, None)
        self._touched = set()
        holdings = tuple(sorted(self._holdings.values(), key=lambda holding: (holding.book, holding.inputs)))
        if holdings != self.holdings:
            self.holdings = holdings
        if (books := tuple(dict.fromkeys(holding.book for holding in holdings))) != self.books:
            self.books = books
        self.places = {book: row for row, book in enumerate(books)}
        for group in self._groups.values():
            present = [
                (holder, self.places[book]) for book, holder in group.holders.items() if group.trades[book]
            ]
            group.rows = np.array(present, np.int64).reshape(-1, 2).T

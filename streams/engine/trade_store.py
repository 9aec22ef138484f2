"""The trade store: the highest version of each id, whatever the order of arrival."""

from datetime import date
from itertools import takewhile
from typing import NamedTuple

from pricing.errors import PricingError, suggest
from pricing.instruments.option import Decision
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.closes import CloseStore
from streams.engine.exercises import Exercises
from streams.engine.market import MarketSnapshot
from streams.engine.state import State, StateTable
from streams.engine.versions import Standing, Versions, bare, is_implausible, mark_of
from streams.errors import InputError
from streams.events.books import may_see, nearest_path, nodes_of, path_fault
from streams.events.inputs import EXERCISE_OF, Cancel, Exercise, Trade, Unreadable


class Reach(NamedTuple):
    """What a refused event leaves in doubt, as a `Rejection` states it."""

    version: int | None  # the least that would put it right
    books: tuple[str, ...] = ()
    any_book: bool = False
    within: tuple[str, ...] | None = None
    is_superseded: bool = False


class TradeStore:
    """Every trade's current version, and what became of each option."""

    def __init__(self, settings: Settings, state: State, closes: CloseStore) -> None:
        self._settings, self._closes = settings, closes
        # A cancel stays stored, so that a late copy of what it cancelled cannot revive the trade.
        self._trades: StateTable[Trade | Cancel] = state.table("trades", Trade | Cancel)
        self._exercises = Exercises(state, self._trades.rows)
        self._changed = dict.fromkeys(self._trades.rows)
        self._replaced: dict[str, Trade | Cancel | None] = {}
        self._traded: set[str] = set()
        self._good_books: set[str] = set()
        self.versions = Versions(state)
        self._rulings = state.table("exercises", Exercise)
        self._ruling_marks: dict[str, int] = {}
        self._sum = sum(event.version + 1 for event in self._trades.rows.values())
        for trade_id in self._rulings.rows:
            self._mark_ruling(trade_id)

    @property
    def revision(self) -> int:
        """Changes with every trade and ruling, and does not depend on the order of events or on restarts."""
        return (self._sum + self.versions.voids_mark) % (1 << 63)

    def __len__(self) -> int:
        return len(self._trades.rows)

    def get(self, trade_id: str) -> Trade | Cancel | None:
        return self._trades.rows.get(trade_id)

    def ruling(self, trade_id: str) -> Exercise | None:
        return self._exercises.ruling(trade_id)

    @property
    def has_met_an_expiry(self) -> bool:
        return self._exercises.has_met_an_expiry

    def apply(self, event: Trade | Cancel) -> Standing:
        """Makes it the trade's current version, if it is newer. Raises if it must be rejected."""
        known = self._trades.rows.get(event.id)
        standing = self._judge(event, known)
        self.versions.record(event, known, standing)
        if standing != "newer":
            return standing
        self._trades.put(event.id, event := bare(event))
        self._exercises.note(known, event)
        self._mark_ruling(event.id)
        self._changed[event.id] = None
        self._replaced.setdefault(event.id, known)
        self._closes.note_change(event.id, known)
        for held in (known, event):
            if isinstance(held, Trade):
                self._traded.add(held.book)
        self._sum += event.version - (-1 if known is None else known.version)
        return standing

    def would_replace(self, event: Trade | Cancel) -> bool:
        """Whether it is newer than what is held. Raises if it must be rejected."""
        return self._judge(event, self._trades.rows.get(event.id)) == "newer"

    def _judge(self, event: Trade | Cancel, known: Trade | Cancel | None) -> Standing:
        if isinstance(event, Trade):
            self._check(event)
        return self.versions.judge(event, known)

    def exercise(self, event: Exercise) -> Standing:
        """Makes it the ruling in force, if it is newer. Raises if it must be rejected."""
        known = self.ruling(event.id)
        standing = self.versions.judge(event, known)
        if standing == "newer":
            self._rulings.drop(event.id)  # it may be a higher version, which this one voids
            try:
                self._exercises.apply(bare(event))
            finally:
                if known is not None and self.ruling(event.id) is None:
                    self._rulings.put(event.id, known)
            self._touch(event.id)
        self.versions.record(event, known, standing)
        return standing

    def go_back_to(self, day: date) -> None:
        for trade_id in self._exercises.undo_from(day):
            self._touch(trade_id)

    def expire(self, now: MarketSnapshot, earlier: MarketSnapshot | None) -> list[tuple[Trade, Exercise]]:
        ruled = list(self._exercises.rule_on_expired(now, earlier))
        for trade, _ in ruled:
            self._touch(trade.id)
        return ruled

    def _touch(self, trade_id: str) -> None:
        self._mark_ruling(trade_id)
        if isinstance(trade := self._trades.rows.get(trade_id), Trade):
            self._changed[trade_id] = None
            self._traded.add(trade.book)

    def _mark_ruling(self, trade_id: str) -> None:
        self._sum -= self._ruling_marks.pop(trade_id, 0)
        if (ruling := self._rulings.rows.get(trade_id)) is not None:
            self._ruling_marks[trade_id] = mark_of(trade_id, ruling.version, ruling.date, ruling.exercised)
            self._sum += self._ruling_marks[trade_id]

    def affected_by(self, fault: Unreadable, within: tuple[str, ...] | None) -> Reach:
        """What a refused event may have been for. It never reaches beyond its sender's nodes, `within`."""
        book_path, name, version = self._settings.book_path, fault.trade or "", fault.version
        known = self._trades.rows.get(name.removeprefix(EXERCISE_OF))
        if known is not None and not name.startswith(EXERCISE_OF):
            if version is None:
                version = known.version + 1  # a mere repeat of what we hold would say nothing
            elif version < known.version and not is_implausible(known.version, version):
                return Reach(version, within=within, is_superseded=True)
        named = None if fault.book is None else book_path(fault.book.strip())
        paths = (named and nearest_path(named), book_path(known.book) if isinstance(known, Trade) else None)
        books = tuple(dict.fromkeys(path for path in paths if path and may_see(path, within)))
        parts = [part.strip() for part in (named or "").split("/")]
        if named is not None and (declared := self._settings.declared) and named not in declared:
            parts = [*takewhile(declared.__contains__, nodes_of(named))][-1:]  # the rest may be misspelt
        elif named is None or path_fault("/".join(parts)) is None:
            return Reach(version, books, fault.any_book, within)
        # A part of the path is lost, so it could be any book under the parts before that.
        top = nearest_path("/".join(takewhile(bool, parts)))
        if top is not None and may_see(top, within) and not fault.any_book:
            within = (top, *(book for book in books if not may_see(book, [top])))
        return Reach(version, books, True, within)

    def take_changes(self) -> tuple[dict[str, Position | None], dict[str, Position | None], set[str]]:
        """The changed trades, what events replaced, and the books left or entered, since the last call."""
        changes = {key: self.position(key, self._trades.rows[key]) for key in self._changed}
        replaced = {key: self.position(key, event) for key, event in self._replaced.items()}
        books = set(map(self._settings.book_path, self._traded))
        self._changed, self._replaced, self._traded = {}, {}, set()
        return changes, replaced, books

    def position(self, trade_id: str, event: Trade | Cancel | None) -> Position | None:
        return position_of(event, self._exercises.ruling(trade_id), self._settings)

    def positions(self) -> dict[str, Position]:
        held = ((key, self.position(key, event)) for key, event in self._trades.rows.items())
        return {key: position for key, position in held if position is not None}

    def _check(self, trade: Trade) -> None:
        if trade.book not in self._good_books:
            if fault := path_fault(self._settings.book_path(trade.book)):
                raise InputError(f"book {fault}")
            self._good_books.add(trade.book)
        conventions = self._settings.conventions
        trade.instrument.check(conventions)
        configured = self._settings.spec.curves
        for curve in trade.instrument.curves(conventions):
            if not (curve in configured or curve in conventions.indices or curve in conventions.bonds):
                raise PricingError(f"curve {curve[:60]!r} is unknown; {suggest(curve, configured)}")


def position_of(event: Trade | Cancel | None, ruling: Exercise | None, settings: Settings) -> Position | None:
    if not isinstance(event, Trade):
        return None
    decision = None if ruling is None else Decision(ruling.date, ruling.exercised)
    return Position(settings.book_path(event.book), event.instrument, decision)

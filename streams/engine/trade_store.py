"""The trade store: the highest version of each id, whatever the order of arrival."""

from datetime import date

from msgspec.structs import replace

from pricing.errors import PricingError, suggest
from pricing.instruments.option import Decision
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.closes import CloseStore
from streams.engine.exercises import Exercises
from streams.engine.market import MarketSnapshot
from streams.engine.state import State, StateTable
from streams.errors import InputError
from streams.events.books import nearest_path, path_fault
from streams.events.inputs import EXERCISE_OF, Cancel, Exercise, Trade, Unreadable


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
        # Rises with every change, and does not depend on the order of events or on restarts.
        self.revision = sum(event.version + 1 for event in self._trades.rows.values())

    def __len__(self) -> int:
        return len(self._trades.rows)

    def get(self, trade_id: str) -> Trade | Cancel | None:
        return self._trades.rows.get(trade_id)

    def ruling(self, trade_id: str) -> Exercise | None:
        return self._exercises.ruling(trade_id)

    @property
    def has_met_an_expiry(self) -> bool:
        return self._exercises.has_met_an_expiry

    def apply(self, event: Trade | Cancel) -> bool:
        """Whether it is now the trade's current version. Raises if it must be rejected."""
        known = self._trades.rows.get(event.id)
        if not self.would_replace(event):
            return known is not None and event.version == known.version
        self._trades.put(event.id, event)
        self._exercises.note(known, event)
        self._changed[event.id] = None
        self._replaced.setdefault(event.id, known)
        self._closes.note_change(event.id, known)
        for held in (known, event):
            if isinstance(held, Trade):
                self._traded.add(held.book)
        self.revision += event.version - (-1 if known is None else known.version)
        return True

    def would_replace(self, event: Trade | Cancel) -> bool:
        """Whether it is newer than what is held. Raises if it must be rejected."""
        if isinstance(event, Trade):
            self._check(event)
        known = self._trades.rows.get(event.id)
        if known and event.version == known.version and replace(event, time=known.time) != known:
            raise InputError(
                f"version {event.version} of {event.id!r} is already held with other content; "
                "send the change with a higher version"
            )
        return known is None or event.version > known.version

    def exercise(self, event: Exercise) -> bool:
        """Whether it is now the ruling in force. Raises if it must be rejected."""
        in_force = self._exercises.apply(event)
        self._touch(event.id)
        return in_force

    def go_back_to(self, day: date) -> None:
        for trade_id in self._exercises.undo_from(day):
            self._touch(trade_id)

    def expire(self, now: MarketSnapshot, earlier: MarketSnapshot | None) -> list[tuple[Trade, Exercise]]:
        ruled = list(self._exercises.rule_on_expired(now, earlier))
        for trade, _ in ruled:
            self._touch(trade.id)
        return ruled

    def _touch(self, trade_id: str) -> None:
        if isinstance(trade := self._trades.rows.get(trade_id), Trade):
            self._changed[trade_id] = None
            self._traded.add(trade.book)

    def affected_by(self, fault: Unreadable) -> tuple[tuple[str, ...], int | None]:
        """The books that a refused event may have been for, and the least version that would put it right."""
        book_path = self._settings.book_path
        if fault.any_book:
            held = (book_path(event.book) for event in self._trades.rows.values() if isinstance(event, Trade))
            return tuple(sorted({*held, *(limit.node for limit in self._settings.config.limits)})), None
        if fault.trade is not None and fault.trade.startswith(EXERCISE_OF):
            option = self._trades.rows.get(fault.trade.removeprefix(EXERCISE_OF))
            return (book_path(option.book),) if isinstance(option, Trade) else (), fault.version
        known, version = None if fault.trade is None else self._trades.rows.get(fault.trade), fault.version
        if known is not None and version is None:
            version = known.version + 1  # a mere repeat of what we hold would say nothing
        if known is not None and version is not None and version < known.version:
            return (), version
        named = [fault.book, known.book if isinstance(known, Trade) else None]
        paths = (nearest_path(book_path(book.strip())) for book in named if book is not None)
        return tuple(dict.fromkeys(filter(None, paths))), version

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

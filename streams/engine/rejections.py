"""Rejected input: stored, counted, and holding its books incomplete until it is put right."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Literal

import msgspec
from msgspec.structs import replace

from pricing.instruments.option import Option
from streams.engine.state import State
from streams.engine.trade_store import TradeStore
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Event, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection, stable_id


class Rejections:
    """Every rejection that still holds a book, and the last `keep` of the rest (None: all)."""

    def __init__(self, state: State, keep: int | None) -> None:
        self._state = state
        self._keep = keep
        self._table = state.table("rejected", Rejection)
        self._spare: dict[str, None] = {}  # the ids of those that hold no book
        self._by_trade: defaultdict[str, dict[str, None]] = defaultdict(dict)  # the ids of those still open
        self._listed: tuple[Rejection, ...] | None = None
        self._table.sort(lambda held: held.number)
        for rejection in self._table.rows.values():
            self._index(rejection)

    @property
    def all(self) -> tuple[Rejection, ...]:
        """Oldest first. The same object until something changes."""
        if self._listed is None:
            self._listed = tuple(self._table.rows.values())
        return self._listed

    def add(
        self,
        fault: Unreadable,
        source: str,
        line: int,
        time: datetime | None,
        books: tuple[str, ...],
        rejection_id: str | None,
    ) -> Rejection:
        rejection = Rejection(
            id=rejection_id or stable_id(source, line, fault.text, fault.book),
            time=time,
            number=self._state.count("rejected"),
            source=source,
            line=line,
            reason=fault.reason,
            text=fault.text,
            trade=fault.trade,
            version=fault.version,
            books=books,
            open=bool(books) or fault.trade is not None,
        )
        self.forget(rejection.id)  # the same input again replaces the earlier rejection
        self._file(rejection)
        return rejection

    def note_valid(self, trade: str, version: int, book: str | None) -> None:
        """A valid event puts right the rejections up to its version. Later ones now hold its book too."""
        for rejection in self._open_for(trade):
            if version >= (rejection.version or 0):
                self.dismiss(rejection)
        if book is not None and self._by_trade:
            # An exercise that was refused before its option came leaves that option in doubt as well.
            for rejection in (*self._open_for(trade), *self._open_for(EXERCISE_OF + trade)):
                if book not in rejection.books:
                    self._file(replace(rejection, books=(*rejection.books, book)))

    def dismiss(self, rejection: Rejection, by: str | None = None, time: datetime | None = None) -> None:
        """Close an open one, which releases its books. With nobody to close it `by`, it was corrected."""
        outcome: Literal["corrected", "dismissed"] = "corrected" if by is None else "dismissed"
        self._file(replace(rejection, books=(), open=False, outcome=outcome, closed=time, by=by))

    def forget(self, rejection_id: str) -> bool:
        """Remove it. False if there was none, or it was no longer open."""
        if (rejection := self._table.rows.get(rejection_id)) is not None:
            self._unindex(rejection)
            self._table.drop(rejection_id)
            self._listed = None
        return rejection is not None and rejection.open

    def _open_for(self, trade: str) -> list[Rejection]:
        return [self._table.rows[key] for key in self._by_trade.get(trade, ())]

    def _file(self, rejection: Rejection) -> None:
        self._unindex(rejection)
        self._table.put(rejection.id, rejection)
        self._index(rejection)
        while self._keep is not None and len(self._spare) > self._keep:
            self.forget(next(iter(self._spare)))
        self._listed = None

    def _index(self, rejection: Rejection) -> None:
        if not rejection.books:
            self._spare[rejection.id] = None
        if rejection.open and rejection.trade is not None:
            self._by_trade[rejection.trade][rejection.id] = None

    def _unindex(self, rejection: Rejection) -> None:
        self._spare.pop(rejection.id, None)
        if rejection.trade is not None and rejection.trade in self._by_trade:
            self._by_trade[rejection.trade].pop(rejection.id, None)
            if not self._by_trade[rejection.trade]:
                del self._by_trade[rejection.trade]


class StrayExercises:
    """Exercise events that name no option. The trade may follow, but until then each is a rejection.

    Were its id misspelt and nobody told, the real option would fall to the default rule.
    """

    def __init__(self, trades: TradeStore, rejections: Rejections) -> None:
        self._trades, self._rejections = trades, rejections
        self._unchecked: dict[str, Entry] = {}

    def note(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Marks an event's trade for `take` to check. Call it for each event that is now in force."""
        if self._trades.ruling(event.id) is None:
            return
        was_open = self._rejections.forget(_listing(event.id))
        if was_open or (isinstance(event, Exercise) and self._trades.get(event.id) is None):
            self._unchecked[event.id] = entry

    def take(self) -> Iterator[tuple[Entry, Unreadable, str]]:
        """The strays to reject, with ids. Call it at a step's start, as the trade may follow at once."""
        unchecked, self._unchecked = self._unchecked, {}
        for trade_id, entry in unchecked.items():
            event = self._trades.ruling(trade_id)
            if event is not None and (reason := _why_stray(trade_id, self._trades.get(trade_id))):
                yield entry, unreadable(event, reason), _listing(trade_id)


def unreadable(event: Event, reason: str) -> Unreadable:
    """An event that was decoded but refused, in the form of one that could not be decoded."""
    text = msgspec.json.encode(event).decode()
    if isinstance(event, Exercise):
        return Unreadable(reason, text, EXERCISE_OF + event.id, event.version)
    if isinstance(event, Trade | Cancel):
        return Unreadable(reason, text, event.id, event.version, getattr(event, "book", None))
    return Unreadable(reason, text)


def _why_stray(trade_id: str, trade: Trade | Cancel | None) -> str | None:
    if trade is None:
        return (
            f"no trade has the id {trade_id!r}, so its exercise waits for one; if the id is misspelt, "
            "send the exercise again with the right one, and dismiss this"
        )
    if isinstance(trade, Trade) and not isinstance(trade.instrument, Option):
        return f"trade {trade_id!r} has nothing to exercise; check the id"
    return None


def _listing(trade_id: str) -> str:
    return stable_id("stray exercise", trade_id)

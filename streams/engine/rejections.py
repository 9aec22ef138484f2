"""Refused input: kept, counted, and holding its books incomplete until it is put right."""

from collections import defaultdict
from datetime import datetime

import msgspec

from pricing.instruments.option import Option
from streams.engine.clock import Clock
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.state import State, StateTable
from streams.engine.trade_store import TradeStore
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection, stable_id


class Rejections:
    """Every rejection that still holds a book is kept, and the last `keep` of the rest (None: all)."""

    def __init__(self, state: State, keep: int | None) -> None:
        self._state = state
        self._keep = keep
        self._table: StateTable[Rejection] = state.table("rejected", Rejection)
        self._spare: dict[str, None] = {}  # the ids of those that hold no book
        self._by_trade: defaultdict[str, dict[str, None]] = defaultdict(dict)  # the ids of those still open
        self._listed: tuple[Rejection, ...] | None = None
        self._table.rows = dict(sorted(self._table.rows.items(), key=lambda item: item[1].number))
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
        rejection_id: str | None = None,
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
        self.forget(rejection.id)  # the same input again replaces its earlier record
        self._file(rejection)
        return rejection

    def note_valid(self, trade: str, version: int, book: str | None) -> None:
        """A valid event puts right the rejections up to its version. Later ones now hold its book too."""
        for rejection in self._open_for(trade):
            if version >= (rejection.version or 0):
                self.dismiss(rejection.id)
        if book is not None and self._by_trade:
            # An exercise that was refused before its option came leaves that option in doubt as well.
            for rejection in (*self._open_for(trade), *self._open_for(EXERCISE_OF + trade)):
                if book not in rejection.books:
                    self._file(msgspec.structs.replace(rejection, books=(*rejection.books, book)))

    def dismiss(self, rejection_id: str) -> bool:
        """Release its books. False if there is no such rejection."""
        rejection = self._table.rows.get(rejection_id)
        if rejection is not None and rejection.open:
            self._file(msgspec.structs.replace(rejection, books=(), open=False))
        return rejection is not None

    def forget(self, rejection_id: str) -> bool:
        """Remove its record. False if there was none, or it was no longer open."""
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
    """Were its id misspelt and nobody told, the real option would fall to the default rule."""

    def __init__(
        self, trade_store: TradeStore, rejections: Rejections, notices: OperationalAlerts, clock: Clock
    ) -> None:
        self._trade_store, self._rejections, self._notices, self._clock = (
            trade_store,
            rejections,
            notices,
            clock,
        )
        self._unchecked: dict[str, Entry] = {}

    def note(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Call it for each event that is now in force."""
        if self._trade_store.ruling(event.id) is None:
            return
        was_open = self._rejections.forget(_listing(event.id))
        if was_open or (isinstance(event, Exercise) and self._trade_store.get(event.id) is None):
            self._unchecked[event.id] = entry

    def report(self) -> list[Rejection]:
        """At a step's start, so that a trade which follows at once makes no noise."""
        unchecked, self._unchecked = self._unchecked, {}
        found = []
        for trade_id, entry in unchecked.items():
            trade = self._trade_store.get(trade_id)
            event = self._trade_store.ruling(trade_id)
            reason = _why_stray(trade_id, trade)
            if event is None or reason is None:
                continue
            text = msgspec.json.encode(event).decode()
            fault = Unreadable(reason, text, EXERCISE_OF + trade_id, event.version)
            books, _ = self._trade_store.affected_by(fault)
            listed = self._rejections.add(
                fault, entry.source, entry.line, self._clock.now, books, _listing(trade_id)
            )
            found.append(listed)
            if not books:
                self._notices.rejected(listed)
        return found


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

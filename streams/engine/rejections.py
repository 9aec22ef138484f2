"""Refused input: kept, counted, and holding its books incomplete until it is put right."""

from collections import defaultdict
from datetime import datetime

import msgspec

from streams.engine.state import State, Table
from streams.events.inputs import EXERCISE_OF, Unreadable
from streams.events.outputs import Rejection, stable_id


class Rejections:
    """Every rejection that still holds a book is kept, and the last `keep` of the rest (None: all)."""

    def __init__(self, state: State, keep: int | None) -> None:
        self._state = state
        self._keep = keep
        self._table: Table[Rejection] = state.table("rejected", Rejection)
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

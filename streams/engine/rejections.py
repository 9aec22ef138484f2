"""Rejected input: stored, counted, and holding its books incomplete until it is put right."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Literal

import msgspec
from msgspec.structs import replace

from pricing.instruments.option import Option
from streams.engine.state import State
from streams.engine.trade_store import Reach, TradeStore
from streams.engine.versions import is_implausible
from streams.events.books import may_see
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Event, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection, stable_id

MOST_NAMELESS = 100  # open rejections with no trade and no book, from senders of one reach
MOST_OPEN = 10_000

_Nodes = tuple[str, ...] | None


class Rejections:
    """Every open rejection, and the last `keep` of the rest (None: all, and no bound on the open ones).

    An open one is never evicted. Past the bounds, those that hold the same nodes are folded into one.
    """

    def __init__(self, state: State, keep: int | None) -> None:
        self._state = state
        self._keep = keep
        self._table = state.table("rejected", Rejection)
        self._spare: dict[str, None] = {}  # the ids of those that are not open
        self._by_trade: defaultdict[str, dict[str, None]] = defaultdict(dict)  # the ids of those still open
        self._nameless = Counter[_Nodes]()
        self._listed: tuple[Rejection, ...] | None = None
        self._table.sort(lambda held: held.number)
        self._is_sorted = True
        for rejection in self._table.rows.values():
            self._index(rejection)

    @property
    def all(self) -> tuple[Rejection, ...]:
        """Oldest first. The same object until something changes."""
        if self._listed is None:
            if not self._is_sorted:
                self._table.sort(lambda held: held.number)
                self._is_sorted = True
            self._listed = tuple(self._table.rows.values())
        return self._listed

    def get(self, rejection_id: str) -> Rejection | None:
        return self._table.rows.get(rejection_id)

    def awaits(self, trade: str) -> bool:
        """Whether an open rejection names this trade."""
        return trade in self._by_trade

    def add(
        self, fault: Unreadable, entry: Entry, time: datetime | None, reach: Reach, rejection_id: str | None
    ) -> Rejection:
        sender = () if entry.within is None else (entry.within,)  # one desk's junk must not replace another's
        # A stray cancel was taken, and whether it is listed before its trade comes hangs on where steps end.
        is_counted = rejection_id is None or rejection_id != stray_ids(fault.trade or "")[0]
        self._is_sorted &= is_counted
        rejection = Rejection(
            id=rejection_id or stable_id(entry.source, entry.line, fault.text, fault.book, *sender),
            time=time,
            number=self._state.count("rejected")
            if is_counted
            else self._state.counts.rows.get("rejected", 0),
            source=entry.source,
            line=entry.line,
            reason=fault.reason,
            text=fault.text,
            trade=fault.trade,
            version=reach.version,
            books=reach.books,
            open=fault.may_be_a_trade and not reach.is_superseded,
            any_book=reach.any_book,
            within=reach.within,
            outcome="corrected" if reach.is_superseded else None,
            closed=time if reach.is_superseded else None,
        )
        self.forget(rejection.id)  # the same input again replaces the earlier rejection
        if self._has_room_for(rejection):
            self._file(rejection)
            return rejection
        return replace(rejection, id=self._fold(rejection))

    def _has_room_for(self, rejection: Rejection) -> bool:
        if _is_nameless(rejection):
            return self._nameless[rejection.within] < MOST_NAMELESS
        return (
            self._keep is None or not rejection.open or len(self._table.rows) - len(self._spare) < MOST_OPEN
        )

    def _fold(self, rejection: Rejection) -> str:
        """Counts it in the one rejection that stands for all the others of its reach, and gives its id."""
        key = stable_id("folded", rejection.books, rejection.any_book, rejection.within)
        reason = (
            f"{self._state.count(f'folded {key}'):,} more events are not listed one by one, so send them "
            f"again and then dismiss this. The latest: {rejection.reason}"
        )
        self.forget(key)
        self._file(replace(rejection, id=key, reason=reason, trade=None, version=None))
        return key

    def note_valid(
        self,
        event: Trade | Cancel | Exercise,
        book: str | None,
        sender: _Nodes,
        time: datetime | None,
        *,
        is_new: bool,
    ) -> None:
        """A valid event puts right the rejections up to its version. Later ones now hold its book too."""
        if not self._by_trade:
            return
        for rejection in self._open_for(EXERCISE_OF + event.id if isinstance(event, Exercise) else event.id):
            wanted = rejection.version or 0
            # A mistyped version that is delivered again does not settle what it has beaten.
            is_later = event.version >= wanted and (is_new or not is_implausible(event.version, wanted))
            is_settled = (is_later or event.voids_version == wanted) and rejection.id not in stray_ids(
                event.id
            )
            if is_settled and _lies_within(rejection, sender):
                self.dismiss(rejection, time=time)
        # An exercise that was refused before its option came leaves that option in doubt as well.
        for rejection in (*self._open_for(event.id), *self._open_for(EXERCISE_OF + event.id)):
            if book is not None and book not in rejection.books and may_see(book, rejection.within):
                self._file(replace(rejection, books=(*rejection.books, book)))

    def dismiss(self, rejection: Rejection, by: str | None = None, time: datetime | None = None) -> None:
        """Close an open one, which releases its books. With nobody to close it `by`, it was corrected."""
        outcome: Literal["corrected", "dismissed"] = "corrected" if by is None else "dismissed"
        self._state.counts.drop(f"folded {rejection.id}")
        self._file(
            replace(
                rejection, books=(), held=rejection.books, open=False, outcome=outcome, closed=time, by=by
            )
        )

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
        if (was := self._table.rows.get(rejection.id)) is not None:
            self._unindex(was)
        self._table.put(rejection.id, rejection)
        self._index(rejection)
        while self._keep is not None and len(self._spare) > self._keep:
            self.forget(next(iter(self._spare)))
        self._listed = None

    def _index(self, rejection: Rejection) -> None:
        self._nameless[rejection.within] += _is_nameless(rejection)
        if not rejection.open:
            self._spare[rejection.id] = None
        elif rejection.trade is not None:
            self._by_trade[rejection.trade][rejection.id] = None

    def _unindex(self, rejection: Rejection) -> None:
        self._nameless[rejection.within] -= _is_nameless(rejection)
        self._spare.pop(rejection.id, None)
        if rejection.trade is not None and rejection.trade in self._by_trade:
            self._by_trade[rejection.trade].pop(rejection.id, None)
            if not self._by_trade[rejection.trade]:
                del self._by_trade[rejection.trade]


def _is_nameless(rejection: Rejection) -> bool:
    return rejection.open and rejection.trade is None and not rejection.books


def _lies_within(rejection: Rejection, sender: _Nodes) -> bool:
    """Whether all that it holds is that sender's to release."""
    if sender is not None and rejection.any_book and rejection.within is None:
        return False
    tops = rejection.within or () if rejection.any_book else ()
    return all(may_see(node, sender) for node in (*rejection.books, *tops))


class Strays:
    """Exercises and cancels that name no trade. It may follow, but until then each is a rejection.

    Were the id misspelt and nobody told, the real trade would stay, or its option fall to the default rule.
    """

    def __init__(self, trades: TradeStore, rejections: Rejections) -> None:
        self._trades, self._rejections = trades, rejections
        self._exercises: dict[str, Entry] = {}
        self._cancels: dict[str, Entry] = {}

    def note_cancel(self, event: Cancel, entry: Entry) -> None:
        """Call it before the cancel is applied. A trade that was rejected has been seen."""
        if not (event.if_held or self._trades.get(event.id) or self._rejections.awaits(event.id)):
            self._cancels[event.id] = entry

    def note_trade(self, event: Trade, entry: Entry) -> None:
        """Call it with each valid trade, even one that is beaten."""
        self._cancels.pop(event.id, None)
        if self._rejections.awaits(event.id):
            listed = self._rejections.get(stray_ids(event.id)[0])
            if listed is not None and listed.open and _lies_within(listed, entry.within):
                self._rejections.forget(listed.id)

    def note_in_force(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Marks an event's option for `take` to check."""
        if self._trades.ruling(event.id) is None:
            return
        was_open = self._rejections.forget(stray_ids(event.id)[1])
        if was_open or (isinstance(event, Exercise) and self._trades.get(event.id) is None):
            self._exercises[event.id] = entry

    def take(self) -> Iterator[tuple[Entry, Unreadable, str]]:
        """The strays to reject, with ids. Call it at a step's start, as the trade may follow at once."""
        cancels, exercises, self._cancels, self._exercises = self._cancels, self._exercises, {}, {}
        for trade_id, entry in cancels.items():
            if isinstance(cancel := self._trades.get(trade_id), Cancel):
                yield entry, unreadable(cancel, _waits(trade_id, "cancel")), stray_ids(trade_id)[0]
        for trade_id, entry in exercises.items():
            event = self._trades.ruling(trade_id)
            if event is not None and (reason := _why_stray(trade_id, self._trades.get(trade_id))):
                yield entry, unreadable(event, reason), stray_ids(trade_id)[1]


def unreadable(event: Event, reason: str) -> Unreadable:
    """An event that was decoded but refused, in the form of one that could not be decoded."""
    text = msgspec.json.encode(event).decode()
    if isinstance(event, Exercise):
        return Unreadable(reason, text, EXERCISE_OF + event.id, event.version)
    if isinstance(event, Trade | Cancel):
        return Unreadable(reason, text, event.id, event.version, getattr(event, "book", None))
    return Unreadable(reason, text)


def stray_ids(trade_id: str) -> tuple[str, str]:
    """Those of the rejections that list a stray cancel of this trade, and a stray exercise."""
    return stable_id("stray cancel", trade_id), stable_id("stray exercise", trade_id)


def _why_stray(trade_id: str, trade: Trade | Cancel | None) -> str | None:
    if trade is None:
        return _waits(trade_id, "exercise")
    if isinstance(trade, Trade) and not isinstance(trade.instrument, Option):
        return f"trade {trade_id!r} has nothing to exercise; check the id"
    return None


def _waits(trade_id: str, what: str) -> str:
    return (
        f"no trade has the id {trade_id!r}, so its {what} waits for one; if the id is misspelt, "
        f"send the {what} again with the right one, and dismiss this"
    )

"""Each day's closing quotes, and the book as it stood at the last close."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import msgspec

from pricing.dates.days import Day, check_range
from streams.config.settings import Settings
from streams.engine.state import State
from streams.errors import InputError
from streams.events.inputs import Cancel, Close, Trade

Quotes = Mapping[str, float]

_QUOTES_A_LINE = 250


class TradeAtClose(msgspec.Struct, frozen=True):
    """What a trade was at the close of `day`, if it has changed since."""

    day: Day
    event: Trade | Cancel | None


class CloseHistory(NamedTuple):
    """The closes by date. `book_close` is the last at which the book is known too: not a loaded one."""

    version: int = 0  # rises whenever `closes` change
    closes: Mapping[Day, Quotes] = {}
    book_close: Day | None = None
    old: frozenset[str] = frozenset()  # the quotes that had stopped ticking before that close

    @property
    def last_close(self) -> Quotes:
        return {} if self.book_close is None else self.closes.get(self.book_close, {})


class LeftDate(NamedTuple):
    """A date that the clock went back from or ticks ran past, and the last two closes of the book."""

    day: Day
    close: Day | None
    earlier: Day | None


class CloseStore:
    """Stores the closes, and each changed trade as it was at the last of them."""

    def __init__(self, settings: Settings, state: State) -> None:
        self._settings, self._state = settings, state
        self._table = state.table("closes", dict[str, float])
        self._opening = state.table("opening", TradeAtClose)
        self._marker = state.table("book_close", Day)
        self._old = state.table("close_doubts", list[str])  # by day
        self._by_day = decode_closes(self._table.rows)
        self._history: CloseHistory | None = None
        self._restored = False

    @property
    def history(self) -> CloseHistory:
        """The same object until something in it changes."""
        if self._history is None:
            version = self._state.counts.rows.get("closes", 0)
            old = frozenset(self._old.rows.get(str(self.book_close), ()))
            self._history = CloseHistory(version, dict(self._by_day), self.book_close, old)
        return self._history

    @property
    def book_close(self) -> Day | None:
        return self._marker.rows.get("day")

    @property
    def left(self) -> LeftDate | None:
        """Until the next date is known, all is kept that is needed to go on from this one."""
        rows = self._marker.rows
        return (
            LeftDate(rows["left"], rows.get("left_day"), rows.get("left_earlier")) if "left" in rows else None
        )

    def latest_before(self, day: Day | None) -> tuple[Day | None, Quotes]:
        if self.book_close is not None and day is not None and self.book_close == day - 1:
            latest: Day | None = self.book_close
        else:
            latest = max((each for each in self._by_day if day is None or each < day), default=None)
        return latest, self._by_day.get(latest or 0, {})

    def leave(self, day: Day) -> None:
        self._mark(left=day, left_day=self.book_close, left_earlier=self._marker.rows.get("earlier"))

    def come_back(self) -> None:
        assert self.left is not None
        self._keep_books(self.left.close, self.left.earlier)
        self._restored = True

    def forget_left(self) -> None:
        self._mark(left=None, left_day=None, left_earlier=None)
        self._keep_books(self.book_close, self._marker.rows.get("earlier"))

    def record(self, day: date, quotes: dict[str, float] | None, old: list[str], *, wall: bool) -> None:
        """A date has ended. If it was a holiday, the close before it still counts."""
        if not quotes or self._was_a_holiday(day.toordinal(), quotes, wall):
            return
        self._put(day, quotes)
        self._note_old(day.toordinal(), old)
        self._keep_books(day.toordinal(), self.book_close)

    def go_back_to(self, day: date | None) -> None:
        """Undoing one roll restores the close before it. Further back, the book at the close is not known."""
        last, earlier = self.book_close, self._marker.rows.get("earlier")
        if last is None or (day is not None and last < day.toordinal()):
            return
        if earlier is None or day is None or last != day.toordinal():
            earlier = None
        for key, was in list(self._opening.rows.items()):
            if earlier and was.day == last:
                self._note(earlier, key.partition("/")[2], was.event)
        self._keep_books(earlier, None)
        self._restored = True

    def _keep_books(self, last: Day | None, earlier: Day | None) -> None:
        self._mark(day=last, earlier=earlier)
        kept = set(self._marker.rows.values())
        for key in [key for key, was in self._opening.rows.items() if was.day not in kept]:
            self._opening.drop(key)
        for key in [key for key in self._old.rows if int(key) not in kept]:
            self._old.drop(key)
        self._history = None

    def _note_old(self, day: Day, quotes: list[str]) -> None:
        self._old.put(str(day), quotes) if quotes else self._old.drop(str(day))
        self._history = None

    def _mark(self, **days: Day | None) -> None:
        for name, day in days.items():
            self._marker.drop(name)
            if day is not None:
                self._marker.put(name, day)

    def _was_a_holiday(self, day: Day, quotes: Quotes, wall: bool) -> bool:
        """A stray weekend tick must not put a calm day in the history. A file knows its own trading days."""
        spec = self._settings.spec
        if any(spec.conventions.curve_calendar(name).is_business_day(day) for name in spec.curves):
            return False
        before = self._by_day.get(self.book_close or 0, {})
        moved = [
            quotes[quote.name] != before.get(quote.name)
            for quote in spec.curve_quotes
            if quote.name in quotes
        ]
        return wall or 2 * sum(moved) <= len(moved)

    def load(self, close: Close, today: date | None) -> None:
        """Stores a close, or raises if it must be rejected. Quotes that are not configured are ignored."""
        check_range("date", close.date)
        if today is not None and close.date >= today:
            raise InputError(f"{close.date} has not closed yet; send today's quotes as ticks")
        settings, quotes = self._settings, dict(self._table.rows.get(str(close.date), {}))
        for name, value in close.quotes.items():
            if (quote := settings.quotes.get(settings.config.aliases.get(name, name))) is None:
                continue
            if value is None:
                quotes.pop(quote.name, None)
            else:
                quote.check(value, settings.conventions)
                quotes[quote.name] = value
        if quotes != self._table.rows.get(str(close.date), {}):
            self._put(close.date, quotes)
        if old := self._old.rows.get(str(day := close.date.toordinal())):
            given = {settings.config.aliases.get(name, name) for name in close.quotes}
            self._note_old(day, [name for name in old if name not in given])

    def note_change(self, trade_id: str, was: Trade | Cancel | None) -> None:
        for name, day in self._marker.rows.items():
            if name in ("day", "left", "left_day"):
                self._note(day, trade_id, was)

    def _note(self, day: Day, trade_id: str, was: Trade | Cancel | None) -> None:
        if (key := opening_key(day, trade_id)) not in self._opening.rows:
            self._opening.put(key, TradeAtClose(day, was))

    def opened(self, trade_ids: Iterable[str]) -> list[tuple[str, Trade | Cancel | None]]:
        """What these were at the close; after the date went back, all that have changed since it."""
        rows, day = self._opening.rows, self.book_close
        if self._restored:
            trade_ids, self._restored = [key.partition("/")[2] for key in rows], False
        found = ((name, rows.get(opening_key(day, name))) for name in trade_ids) if day and rows else ()
        return [(name, was.event) for name, was in found if was is not None]

    def _put(self, day: date, quotes: dict[str, float]) -> None:
        if quotes:
            self._table.put(str(day), quotes)
            self._by_day[day.toordinal()] = quotes
        else:
            self._table.drop(str(day))
            del self._by_day[day.toordinal()]
        self._state.count("closes")
        self._history = None


def opening_key(day: Day, trade_id: str) -> str:
    return f"{day}/{trade_id}"


def decode_closes(stored: Mapping[str, dict[str, float]]) -> dict[Day, Quotes]:
    return {date.fromisoformat(key).toordinal(): quotes for key, quotes in stored.items()}


def close_events(day: date, quotes: Mapping[str, float | None]) -> Iterator[Close]:
    """A day's close as several events, since a whole volatility cube would not fit in one line."""
    items = list(quotes.items())
    return (Close(day, dict(items[at : at + _QUOTES_A_LINE])) for at in range(0, len(items), _QUOTES_A_LINE))

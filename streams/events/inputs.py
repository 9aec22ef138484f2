"""The events that the monitor takes in."""

import datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from pricing.instruments.kinds import AnyInstrument

Time = Annotated[datetime.datetime, Meta(tz=True)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
Version = Annotated[int, Meta(ge=0, le=2**53)]


class _Event(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True, gc=False, tag_field="type"):
    time: Time | None = None


class NewDay(_Event, frozen=True, tag="day"):
    """Sets the valuation date. Quotes carry over."""

    date: datetime.date
    confirmed: bool = False  # it is meant, however far it is from the date before


class Heartbeat(_Event, frozen=True, tag="heartbeat"):
    """A declared feed's word that it has sent all its trades so far."""

    feed: Name


class Tick(_Event, frozen=True, tag="tick"):
    """A quote's new value. Null withdraws the quote."""

    quote: Name
    value: float | None


class Fixing(_Event, frozen=True, tag="fixing"):
    """An index's published rate for a date. A later one for the same date corrects it."""

    index: Name
    date: datetime.date
    value: float


class Close(_Event, frozen=True, tag="close"):
    """A past date's closing quotes, for the history. It leaves the valuation date and the market alone."""

    date: datetime.date
    quotes: dict[Name, float | None]  # added to those known for that date; null removes one


class Trade(_Event, frozen=True, tag="trade"):
    """A new or amended trade. The highest version of an id wins."""

    id: Name
    version: Version
    book: Name
    instrument: AnyInstrument
    tags: dict[str, Any] | list[Any] | None = None
    voids_version: Version | None = None  # a higher one that was sent by mistake, and never counts again


class Cancel(_Event, frozen=True, tag="cancel"):
    """Removes a trade, unless a higher version of it exists or follows."""

    id: Name
    version: Version
    voids_version: Version | None = None
    if_held: bool = False  # the trade may never have been sent, so an unknown id is no slip


# An unknown field is refused here, since a misspelt `exercised` would turn a lapse into an exercise.
class Exercise(_Event, frozen=True, tag="exercise", forbid_unknown_fields=True):
    """From `date` on, the option `id` is exercised, or has lapsed. The highest version wins."""

    id: Name
    date: datetime.date
    exercised: bool = True
    version: Version = 1
    voids_version: Version | None = None


Event = NewDay | Tick | Fixing | Close | Trade | Cancel | Exercise | Heartbeat

# A rejected exercise is put right by an exercise, not by a version of its trade, so it goes by another name.
EXERCISE_OF = "exercise of "


class Unreadable(msgspec.Struct, frozen=True, tag="unreadable", tag_field="type"):
    """Input that is no event, with whatever could be made out of the trade that it was meant for."""

    reason: str
    text: str
    trade: str | None = None
    version: int | None = None
    book: str | None = None
    any_book: bool = False  # it may have been a trade, and of any book

    @property
    def is_nameless(self) -> bool:
        return self.trade is None and self.book is None

    @property
    def may_be_a_trade(self) -> bool:
        """Or a cancel or an exercise."""
        return self.any_book or not self.is_nameless

    def line(self) -> bytes:
        """One line that is rejected in its turn, and holds the same trade and book."""
        named = self.trade, self.version, self.book, self.any_book
        return msgspec.json.encode(PassedOn("rejected", self.reason[:1000], self.text[:4000], *named))


class PassedOn(msgspec.Struct, frozen=True, omit_defaults=True):
    """The line that stands for input which was rejected before it reached the monitor."""

    type: str
    reason: str
    text: str = ""
    id: Annotated[str, Meta(max_length=2000)] | None = None
    version: Annotated[int, Meta(ge=0, le=10**16)] | None = None
    book: Annotated[str, Meta(max_length=2000)] | None = None
    any_book: bool = False

    def fault(self) -> Unreadable:
        return Unreadable(self.reason[:1000], self.text, self.id, self.version, self.book, self.any_book)


class Entry(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """One piece of input, and where it came from."""

    item: Event | Unreadable
    source: str
    line: int
    within: tuple[str, ...] | None = None  # the nodes to which its sender is confined

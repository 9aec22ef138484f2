"""The stored state as events that rebuild it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime

import msgspec
from msgspec.structs import replace

from pricing.instruments.option import Option
from streams.engine.clock import ClockState
from streams.engine.closes import close_events
from streams.engine.state import State, Stored
from streams.engine.tick_screen import QuoteState
from streams.events.inputs import Cancel, Event, Exercise, Fixing, NewDay, Tick, Trade, Unreadable
from streams.events.outputs import Rejection


def export_lines(stored: Stored) -> Iterator[bytes]:
    """The `day` comes last, so that no limit is checked on part of the state.

    A rejected trade that still holds a book is passed on, so that the book stays incomplete.
    """
    state = State(stored)
    events: list[Event] = []
    trades: Mapping[str, Trade | Cancel] = state.table("trades", Trade | Cancel).rows
    exercises = {
        key: event
        for key, event in state.table("exercises", Exercise).rows.items()
        # An option may since have been rebooked as what it became, and its exercise would now be rejected.
        if not isinstance(trade := trades.get(key), Trade) or isinstance(trade.instrument, Option)
    }
    for rows in (trades, exercises, state.table("fixings", Fixing).rows):
        events += [replace(event, time=None) for _, event in sorted(rows.items())]
    closes = sorted(state.table("closes", dict[str, float | None]).rows.items())
    events += [part for day, quotes in closes for part in close_events(date.fromisoformat(day), quotes)]
    quoted = state.table("quotes", QuoteState).rows
    ticks = [Tick(name, last.value, time=last.time) for name, last in quoted.items()]
    ticks += [Tick(name, last.held, time=last.time) for name, last in quoted.items() if last.held is not None]
    events += sorted(ticks, key=lambda tick: tick.time or datetime.min.replace(tzinfo=UTC))
    yield from map(msgspec.json.encode, events)

    for held in sorted(state.table("rejected", Rejection).rows.values(), key=lambda held: held.number):
        for book in held.books:
            yield Unreadable(held.reason, held.text, held.trade, held.version, book).line()

    reading = state.table("clock", ClockState).rows.get("now")
    if reading is not None and reading.date is not None:
        yield msgspec.json.encode(NewDay(reading.date, time=reading.time))

"""The stored state as events that rebuild it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime

import msgspec
from msgspec.structs import replace

from pricing.instruments.option import Option
from streams.engine.clock import ClockState
from streams.engine.closes import close_events
from streams.engine.rejections import stray_ids
from streams.engine.state import State, Stored
from streams.engine.tick_screen import QuoteState
from streams.engine.versions import Past, Versioned, key_of, past_versions
from streams.events.decoding import encode
from streams.events.inputs import (
    EXERCISE_OF,
    Cancel,
    Entry,
    Event,
    Exercise,
    Fixing,
    NewDay,
    Tick,
    Trade,
    Unreadable,
)
from streams.events.outputs import Rejection


def export_lines(stored: Stored) -> Iterator[bytes]:
    """The `day` comes last, so that no limit is checked on part of the state.

    Open rejections are passed on, so that their books stay incomplete, and voided versions stay void.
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
    rejected, pasts = state.table("rejected", Rejection).rows, past_versions(state).rows
    still_open = {key: held for key, held in rejected.items() if held.open}
    versioned: list[Versioned] = [rows[key] for rows in (trades, exercises) for key in sorted(rows)]
    for event in versioned:
        if isinstance(event, Cancel):  # a stray one is found out again, but the others' trades are gone
            event = replace(event, if_held=stray_ids(event.id)[0] not in still_open)
        past = pasts.get(key_of(event))
        voided = [each for each in past.voided if each > event.version] if isinstance(past, Past) else []
        events += [replace(event, time=None, voids_version=version) for version in voided]
        events += [] if voided else [replace(event, time=None)]
    events += [replace(event, time=None) for _, event in sorted(state.table("fixings", Fixing).rows.items())]
    closes = sorted(state.table("closes", dict[str, float | None]).rows.items())
    events += [part for day, quotes in closes for part in close_events(date.fromisoformat(day), quotes)]
    quoted = state.table("quotes", QuoteState).rows
    withdrawn = [
        (name, last) for name, last in quoted.items() if last.value is None and last.held is not None
    ]
    ticks = [Tick(name, last.before, time=last.since) for name, last in withdrawn]  # so that it is held again
    ticks += [Tick(name, last.value, time=last.since or last.time) for name, last in quoted.items()]
    ticks += [Tick(name, last.held, time=last.time) for name, last in quoted.items() if last.held is not None]
    events += sorted(ticks, key=lambda tick: tick.time or datetime.min.replace(tzinfo=UTC))
    yield from map(msgspec.json.encode, events)

    for held in sorted(still_open.values(), key=lambda held: held.number):
        if held.id not in stray_ids((held.trade or "").removeprefix(EXERCISE_OF)):
            for book in held.books or [None]:
                fault = Unreadable(held.reason, held.text, held.trade, held.version, book, held.any_book)
                yield encode(Entry(fault, held.source, held.line, held.within))

    reading = state.table("clock", ClockState).rows.get("now")
    if reading is not None and reading.date is not None:
        yield msgspec.json.encode(NewDay(reading.date, time=reading.time))

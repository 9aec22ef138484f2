"""Cuts a stream of events into closes, each with only what was known by then, and keeps their history."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta, tzinfo

from pricing.dates.days import FIRST_YEAR, LAST_YEAR
from streams.config.settings import Settings
from streams.engine.risk_engine import Step
from streams.engine.scenarios.history import QuoteHistory
from streams.engine.scenarios.runner import needed
from streams.errors import InputError
from streams.events.inputs import Entry, Fixing, NewDay, Tick, Unreadable

_PAST_MIDNIGHT = timedelta(hours=6)  # as when files are merged: New York's evening is tomorrow in UTC


def by_close(
    entries: Iterable[Entry], zone: tzinfo, last: date | None, note: Callable[[str], None]
) -> Iterator[tuple[date, list[Entry]]]:
    """Each valuation date with its events. One stamped later, as on a holiday, waits for the next close."""
    day: date | None = None
    waiting: list[tuple[date, Entry]] = []
    stamped: dict[str, date] = {}  # by file, since an event with no time takes that of the one before
    for entry in entries:
        item = entry.item
        if isinstance(item, NewDay) and item.date != day and FIRST_YEAR < item.date.year < LAST_YEAR:
            if day is not None:
                if item.date < day:
                    raise InputError(
                        f"{entry.source} line {entry.line}: the date goes back from {day} to {item.date}; "
                        "a backtest needs its days in order"
                    )
                yield day, [each for known, each in waiting if known <= day]
                waiting = [(known, each) for known, each in waiting if known > day]
            if last is not None and item.date > last:
                return
            # A tick that waited goes after the date has rolled, or it would rewrite the earlier close.
            waiting.append((date.min, entry))
            if day is not None:
                waiting.sort(key=lambda held: isinstance(held[1].item, Tick))
            day, stamped = item.date, {}
            continue
        if not isinstance(item, Unreadable) and item.time and FIRST_YEAR < item.time.year < LAST_YEAR:
            stamped[entry.source] = (item.time.astimezone(zone) - _PAST_MIDNIGHT).date()
        waiting.append((stamped.get(entry.source, date.min), entry))
    if day is not None:
        yield day, [each for known, each in waiting if known <= day]
        if late := sum(known > day and not isinstance(each.item, Fixing) for known, each in waiting):
            note(f"events stamped after the last close, {day}, play no part: {late:,}")


def update_history(history: QuoteHistory, settings: Settings, step: Step) -> bool:
    """Add the closes so far and this date's own. False if no curve ticked, so that this date has none."""
    market, quoted = step.snapshot.market, step.snapshot.quoted
    closes = dict(needed(settings, step.close_history, market.today).closes)
    curves = (quoted.get(quote.name) for quote in settings.spec.curve_quotes)
    if market.today is not None and any(last and last.day == market.today for last in curves):
        closes[market.today] = {name: x for name, last in quoted.items() if (x := last.in_use) is not None}
    history.update(closes, market.fixings)
    return market.today in closes

"""A history of days and ticks as `close` events, which load it without moving a monitor's date."""

from collections.abc import Iterable, Iterator

from streams.engine.closes import close_events
from streams.events.inputs import Cancel, Entry, Exercise, NewDay, Tick, Trade, Unreadable


def as_closes(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Quotes carry over, as they do in the monitor. Fixings pass through, and trades are left out."""
    quotes: dict[str, float | None] = {}
    opening: Entry | None = None
    ticked = False

    def close() -> Iterator[Entry]:
        if ticked and opening is not None and isinstance(opening.item, NewDay):
            yield from (
                Entry(part, opening.source, opening.line) for part in close_events(opening.item.date, quotes)
            )

    for entry in entries:
        if isinstance(event := entry.item, Tick):
            quotes[event.quote], ticked = event.value, True
        elif isinstance(event, NewDay):
            yield from close()
            opening, ticked = entry, ticked and opening is None
        elif isinstance(event, Unreadable):  # even as a trade it would be left out, so it holds no book
            yield Entry(Unreadable(event.reason, event.text), entry.source, entry.line)
        elif not isinstance(event, Trade | Cancel | Exercise):
            yield entry
    yield from close()

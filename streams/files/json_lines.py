"""Events as JSON Lines or a JSON array, in the file's own order."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta, tzinfo
from itertools import islice

from streams.config.freshness import FRESHNESS
from streams.events.decoding import MAX_LINE_BYTES, decode_each
from streams.events.framing import opens_array
from streams.events.inputs import Fixing, NewDay, Unreadable
from streams.files.layout import FIRST, START_OF_DAY, Options, Placed
from streams.files.source import Source, code_page_warning, decode_text

_EVENING = timedelta(hours=6)  # an open day runs this far past midnight, as New York's does in UTC
_OBJECT = re.compile(rb"\{\s*(?:[\"'{}\x80-\xff]|\w+\s*:|$)")  # a table's row may start with {a-guid}


def read(source: Source, options: Options) -> Placed | None:
    opening = list(islice(filter(None, map(bytes.strip, source.lines(MAX_LINE_BYTES))), 20))
    is_array = opens_array(b"".join(opening[:2]))
    if opening and not is_array and not any(map(_OBJECT.match, opening)):
        return None
    # An array may be all on one line.
    lines = source.whole_lines(options.on_read) if is_array else source.lines(MAX_LINE_BYTES, options.on_read)
    return _entries(_as_utf8(lines, source, options), source, options)


def _entries(lines: Iterable[bytes], source: Source, options: Options) -> Placed:
    """Each event and its place. One with no time takes that of the last, unless that looks mistyped."""
    inherited = FIRST
    day: date | None = None
    for entry in decode_each(lines, source.name):
        item, place = entry.item, inherited
        if isinstance(item, NewDay):
            day = item.date
            place = inherited = day, START_OF_DAY
        elif not isinstance(item, Unreadable) and item.time is not None and 1950 < item.time.year < 2100:
            place = _date_of(item.time, day, options.zone), item.time
            if day is None or place[0] - day <= FRESHNESS.lead_in_events:
                inherited = place
        elif isinstance(item, Fixing) and inherited == FIRST:
            place = item.date, START_OF_DAY
        yield place, entry


def _as_utf8(lines: Iterable[bytes], source: Source, options: Options) -> Iterator[bytes]:
    has_warned = False
    for line in lines:
        if line.isascii() or len(line) == MAX_LINE_BYTES + 1:  # it was cut, maybe within a character
            yield line
            continue
        text, is_assumed = decode_text(line, options.files.encoding)
        if is_assumed and not has_warned:
            options.warn(code_page_warning(source.name))
            has_warned = True
        yield text.encode()


def _date_of(time: datetime, day: date | None, zone: tzinfo) -> date:
    local = time.astimezone(zone)
    return day if day is not None and (local - _EVENING).date() <= day else local.date()

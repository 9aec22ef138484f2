"""What can be made out of text that is no event: whether it may be a trade, and which one, of which book."""

import re
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache

import msgspec

from streams.events.framing import MAX_LINE_BYTES
from streams.events.inputs import EXERCISE_OF, Unreadable

MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_MARKET = ("day", "tick", "fixing", "close", "heartbeat")
_TRADING = ("trade", "cancel", "exercise")
_MOST_TRADES_IN_A_LINE = 1000

_TYPE = rb'"type"\s*:\s*"(?:%b)"'
_MARKET_TYPE = re.compile(_TYPE % "|".join(_MARKET).encode())
_KNOWN_TYPE = re.compile(_TYPE % "|".join(_MARKET + _TRADING).encode())
_NEXT_EVENT = re.compile(rb"(?=\{\s*%b)|(?<=\})\s*+,?\s*+(?=\{)" % _KNOWN_TYPE.pattern)
_EVENT_KEY = re.compile(rb'"(?:type|id|book)"')
_CUT_TYPE = re.compile(rb'"type"\s*:\s*"(\w+)\s*\Z')
_MARKET_KEY = re.compile(rb'"(?:quotes?|value|feed)"\s*:')
_TRADE_KEY = re.compile(rb'"(?:id|version|book|instrument|kind)"')
_NUMBER_AS_BOOK = re.compile(rb'"book"\s*:\s*[\d.]')
_INSTRUMENT = re.compile(rb'"instrument"\s*:\s*\{')
# A number at the very end may have lost digits.
_VALUES = {
    name: re.compile(rb'"%b"\s*:\s*("(?:[^"\\]|\\.){1,1200}+"|[\d.]{1,20}+(?!\s*\Z))' % name.encode())
    for name in ("type", "id", "version", "book")
}


def salvage(line: bytes, reason: str, data: dict[str, object] | None = None) -> Unreadable:
    """A lost trade must not read as headroom. `data` is the line as an object, if it is valid JSON."""
    line = line[:MAX_LINE_BYTES]
    text = line.decode(errors="backslashreplace").strip()
    searched = line if data is None else msgspec.json.encode(_top_level(data))
    if data is None and _runs_on(line):
        return Unreadable(reason, text, any_book=True)
    kind = _kind(searched)
    if kind in _MARKET or (kind is None and _MARKET_KEY.search(searched) and not _TRADE_KEY.search(searched)):
        return Unreadable(reason, text)
    trade, version, book = (_value(searched, name) for name in ("id", "version", "book"))
    book = None if _NUMBER_AS_BOOK.search(searched) else book
    follows_its_trade = trade is not None and kind in ("cancel", "exercise")
    if trade is not None and kind == "exercise":
        trade = EXERCISE_OF + trade
    return Unreadable(reason, text, trade, _whole(version), book, book is None and not follows_its_trade)


def by_trade(fault: Unreadable, line: bytes) -> list[Unreadable]:
    """A fault for each trade of a line in which several events ran together."""
    read = line[:MAX_LINE_BYTES]
    if not _KNOWN_TYPE.search(read):
        return [fault]
    head, *parts = _NEXT_EVENT.split(read, _MOST_TRADES_IN_A_LINE)
    events = [part for part in parts if _EVENT_KEY.search(part) or (part and b'{"type"'.startswith(part))]
    only_wraps = b"{" not in head or head.rstrip().endswith((b"[", b":"))
    if _KNOWN_TYPE.search(head) or not only_wraps:
        events.insert(0, head)
    if len(events) < 2:
        return [fault]
    found = [salvage(part, fault.reason) for part in events]
    if len(line) > MAX_LINE_BYTES or len(parts) == _MOST_TRADES_IN_A_LINE:
        found.append(Unreadable(f"{fault.reason}. Its last events were not read", fault.text, any_book=True))
    return [each for each in found if each.may_be_a_trade] or [Unreadable(fault.reason, fault.text)]


def is_plainly_market(line: bytes) -> bool:
    """A quick test, for when there are too many bad lines to examine each."""
    return line.count(b"{") == 1 and _MARKET_TYPE.search(line) is not None


def _runs_on(line: bytes) -> bool:
    """Whether what may be a trade is cut short by another event, which does not open with its type."""
    if (second := line.find(b"{", line.find(b"{") + 1)) < 0:
        return False
    if b'":' not in line[:second] or line.count(b'"book"') > 1 or line.count(b'"version"') > 1:
        return True
    is_market = [
        _MARKET_TYPE.search(part) or _MARKET_KEY.search(part) for part in (line[:second], line[second:])
    ]
    return bool(is_market[1] and not is_market[0] and not line[:second].rstrip().endswith(b"["))


def _kind(line: bytes) -> str | None:
    """The type of event that was meant, if that can be told."""
    if _INSTRUMENT.search(line):
        return "trade"
    if (said := _value(line, "type")) is None:
        cut = _CUT_TYPE.search(line)
        kinds = [kind for kind in _MARKET + _TRADING if cut and kind.encode().startswith(cut[1])]
        return kinds[0] if len(kinds) == 1 else None
    if said in _MARKET + _TRADING:
        return said
    guess = _nearest(said[:20].strip().lower())
    return None if guess in _MARKET and _TRADE_KEY.search(line) else guess


@lru_cache(256)
def _nearest(kind: str) -> str | None:
    return next(iter(get_close_matches(kind, _MARKET + _TRADING, n=1)), None)


def _top_level(data: dict[str, object]) -> dict[str, object]:
    return {key: type(value)() if isinstance(value, dict | list) else value for key, value in data.items()}


def _value(line: bytes, name: str) -> str | None:
    """The first string or number that follows this key, at any depth."""
    with suppress(*MALFORMED):
        if found := _VALUES[name].search(line):
            return str(msgspec.json.decode(found[1]))
    return None


def _whole(text: str | None) -> int | None:
    match = re.fullmatch(r"(\d{1,16})(?:\.0*)?", text or "", re.ASCII)
    return int(match[1]) if match else None

"""Decoding: one line of JSON to an event, or to the reason why it is none."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate

import msgspec

from streams.events.inputs import EXERCISE_OF, Entry, Event, Unreadable
from streams.events.validation import explain

MAX_LINE_BYTES = 1 << 16
MAX_DEPTH = 32

_MALFORMED = (msgspec.DecodeError, UnicodeDecodeError)
_NAMING = (b"id", b"version", b"book")
_MOST_JUNK = 100  # lines of one message that name no trade and are rejected one by one
_MOST_TRADES_IN_A_LINE = 1000

_decoder: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?')


def decode_lines(body: bytes, source: str, first_line: int = 1) -> Iterator[Entry]:
    """JSON Lines, or one event spread over several lines."""
    body = body.removeprefix(BOM_UTF8)
    lines = body.splitlines()
    if len(lines) > 1 and not lines[0].rstrip().endswith(b"}") and _is_one_object(body):
        lines = [body]
    junk, last = 0, first_line
    for entry in decode_each(lines, source, first_line):
        if isinstance(item := entry.item, Unreadable) and item.trade is None and item.book is None:
            junk, last = junk + 1, entry.line
            if junk > _MOST_JUNK:
                continue
        yield entry
    if junk > _MOST_JUNK:
        reason = f"{junk - _MOST_JUNK:,} more lines up to this one are not events either; send JSON Lines"
        yield Entry(Unreadable(reason, ""), source, last)


def decode_each(lines: Iterable[bytes], source: str, first_line: int = 1) -> Iterator[Entry]:
    """A bad line that holds several trades gives an entry for each, so that each one's book is marked."""
    for number, line in _events_of(lines, first_line):
        item = decode(line)
        for each in _by_trade(item, line) if isinstance(item, Unreadable) else (item,):
            yield Entry(each, source, number)


def in_pieces(body: bytes, most_bytes: int) -> Iterator[tuple[int, bytes]]:
    """Whole events, each piece with the number of its first line. One that is too long anyway is cut."""
    if len(body) <= most_bytes:
        yield 1, body
        return
    piece, first, last = bytearray(), 1, 1
    for number, line in _events_of(body.splitlines(), 1):
        kept = line[: MAX_LINE_BYTES + 4]  # still too long without a byte-order mark
        if len(piece) + number - last + len(kept) > most_bytes:
            yield first, bytes(piece)
            piece, first, last = bytearray(), number, number
        piece += b"\n" * (number - last) + kept
        last = number
    yield first, bytes(piece)


def _events_of(lines: Iterable[bytes], first_line: int) -> Iterator[tuple[int, bytes]]:
    """Lines that are not blank, with a pretty-printed object joined into one."""
    start, parts = 0, bytearray()
    for number, line in enumerate(lines, first_line):
        if parts and line[:1] == b"{":  # the one before never closed
            yield start, bytes(parts)
            parts.clear()
        if parts or (line[:1] == b"{" and len(line.rstrip()) == 1):
            start = start if parts else number
            parts += line if len(parts) <= MAX_LINE_BYTES else b""
            if line[:1] == b"}":
                yield start, bytes(parts)
                parts.clear()
        elif line.strip():
            yield number, line
    if parts:
        yield start, bytes(parts)


def decode(line: bytes) -> Event | Unreadable:
    if len(line) > MAX_LINE_BYTES:
        return _salvage(
            line, f"the line is over {MAX_LINE_BYTES:,} bytes; send one event a line, with less in tags"
        )
    if _too_deep(line):
        return _salvage(line, f"the JSON is nested more than {MAX_DEPTH} deep; flatten it")
    try:
        return _decoder.decode(line)
    except msgspec.ValidationError as error:
        try:
            data = msgspec.json.decode(line)
        except _MALFORMED as malformed:
            return _not_json(line, malformed)
        if not isinstance(data, dict):
            return _salvage(line, "an event must be a JSON object; write one a line, not a list of them")
        passed_on = data.get("type") == "rejected" and isinstance(data.get("reason"), str)
        reason = data["reason"][:1000] if passed_on else explain(data, Event, error, "field")
        fault = _salvage(line, reason, msgspec.json.encode(_scalars(data)))
        return msgspec.structs.replace(fault, any_book=passed_on and data.get("any_book") is True)
    except _MALFORMED as error:
        return _not_json(line, error)


def _is_one_object(body: bytes) -> bool:
    try:
        return len(body) <= MAX_LINE_BYTES and not _too_deep(body) and type(msgspec.json.decode(body)) is dict
    except _MALFORMED:
        return False


def _too_deep(line: bytes) -> bool:
    if line.count(b"{") + line.count(b"[") <= MAX_DEPTH:
        return False
    brackets = re.findall(rb"[][{}]", _STRING.sub(b"", line))
    return max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > MAX_DEPTH


def _not_json(line: bytes, error: Exception) -> Unreadable:
    cause = "it is not UTF-8" if "utf-8" in str(error).lower() else str(error)
    return _salvage(
        line, f"not valid JSON ({cause.removeprefix('JSON is malformed: ')}); write one event a line"
    )


def _scalars(data: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in data.items() if not isinstance(value, dict | list)}


def _salvage(line: bytes, reason: str, top_level: bytes | None = None) -> Unreadable:
    """Make out the trade and book even from broken JSON: a lost trade must not read as headroom."""
    searched, text = top_level or line, line[:MAX_LINE_BYTES].decode(errors="backslashreplace").strip()
    types = _values(searched, b"type")
    if types and all(kind in ("day", "tick", "fixing") for kind in types):
        return Unreadable(reason, text)
    trade, version, book = (next(iter(_values(searched, name)), None) for name in _NAMING)
    if types[:1] == ["exercise"] and trade is not None:
        trade = EXERCISE_OF + trade
    return Unreadable(reason, text, trade, _whole(version), book)


def _by_trade(fault: Unreadable, line: bytes) -> list[Unreadable]:
    if sum(kind in ("trade", "cancel") for kind in _values(line, b"type")) < 2:
        return [fault]
    parts = re.split(rb"(?<=\})\s*,?\s*(?=\{)", line)[:_MOST_TRADES_IN_A_LINE]
    found = (_salvage(part, fault.reason) for part in parts)
    return [each for each in found if each.trade is not None or each.book is not None] or [fault]


def _values(line: bytes, name: bytes) -> list[str]:
    """Each string or number that follows this key, at any depth."""
    values = []
    for found in re.findall(rb'"%b"\s*:\s*("(?:[^"\\]|\\.){1,1200}+"|[\d.]{1,20})' % name, line):
        with suppress(*_MALFORMED):
            values.append(str(msgspec.json.decode(found)))
    return values


def _whole(text: str | None) -> int | None:
    match = re.fullmatch(r"(\d{1,15})(?:\.0*)?", text or "", re.ASCII)
    return int(match[1]) if match else None

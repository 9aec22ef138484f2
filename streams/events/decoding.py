"""Decoding: JSON to events, or to the reasons why it is none; and entries back to JSON, to be passed on."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache

import msgspec
import numpy as np

from streams.events.books import path_fault
from streams.events.framing import MAX_DEPTH as MAX_DEPTH
from streams.events.framing import MAX_LINE_BYTES as MAX_LINE_BYTES
from streams.events.framing import Frames, frames_of
from streams.events.inputs import Entry, Event, PassedOn, Unreadable
from streams.events.salvage import MALFORMED, by_trade, is_plainly_market, salvage
from streams.events.validation import explain

# The bounds on one message. A bad line costs its length, or `_LEAST_COST` for each rejection that it makes.
MOST_PASSED_ON = 2500  # lines that were rejected before, and cost nothing
_MOST_JUNK = 100  # lines that name no trade and are rejected one by one
_LEAST_COST = 512
_EXAMINED_COST = 1 << 20  # past this, bad lines are only counted
_READ_COST = 8 << 20  # and past this, the rest is not read

_decoder: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
_passed_on = msgspec.json.Decoder(PassedOn)
_RELAYED = b'{"relayed":'
_RELAY = re.compile(
    rb'\{"relayed":\{(?:"line":(\d{1,9}),?)?(?:"within":(\[(?:"(?:[^"\\]|\\.)*+",?)*+\]))?\},'
)
_DEEPER = np.zeros(256, np.int8)
_DEEPER[[*b"[{"]], _DEEPER[[*b"]}"]] = 1, -1


def decode_lines(body: bytes, source: str, first_line: int = 1) -> Iterable[Entry]:
    """The entries of one message: JSON Lines, indented events or an array. The work on junk is bounded."""
    body = body.removeprefix(BOM_UTF8)
    if not body.startswith(_RELAYED) and (event := _event(body)) is not None:
        return [Entry(event, source, first_line)]
    lines = body.splitlines() if len(body) <= MAX_LINE_BYTES else []
    if len(lines) > 1 and not lines[0].rstrip().endswith(b"}") and isinstance(_parsed(body), dict):
        return [Entry(decode(body), source, first_line)]
    return _within_bounds(Frames(body, first_line), source)


def _within_bounds(frames: Frames, source: str) -> Iterator[Entry]:
    """Bad lines past the bounds make one last rejection, which holds every book if any may be a trade."""
    cost = junk = passed_on = unlisted = last = 0
    may_be_trades, unread = False, ""
    for number, text, broken in frames:
        if cost > _READ_COST:
            unread, last, may_be_trades = ", and the rest of the message was not read", number, True
            break
        number, within, text = _unwrap(number, text)
        if broken is None and (event := _event(text)) is not None:
            yield Entry(event, source, number, within)
            continue
        if broken is None and passed_on < MOST_PASSED_ON and (fault := _rejected_before(text)):
            passed_on += 1
            yield Entry(fault, source, number, within)
            continue
        if cost < _EXAMINED_COST:
            faults = _faults(text, broken)
        else:
            faults = [Unreadable("", "", any_book=not is_plainly_market(text))]
        for fault in faults:
            junk += fault.is_nameless
            if cost < _EXAMINED_COST and (junk <= _MOST_JUNK or not fault.is_nameless):
                yield Entry(fault, source, number, within)
            else:
                unlisted, last, may_be_trades = unlisted + 1, number, may_be_trades or fault.any_book
        cost += max(len(text), _LEAST_COST * len(faults))
        frames.skims = junk >= _MOST_JUNK or cost >= _EXAMINED_COST
    if unlisted or frames.skimmed or unread:
        reason = (
            f"{unlisted + frames.skimmed:,} more lines up to this one are not events either{unread}; "
            "mend the sender, and send JSON Lines"
        )
        fault = Unreadable(reason, "", any_book=may_be_trades or frames.skimmed > 0)
        yield Entry(fault, source, frames.line if frames.skimmed else last)


def decode_each(lines: Iterable[bytes], source: str, first_line: int = 1) -> Iterator[Entry]:
    """The entries of a file. A bad line that holds several trades gives one for each, to mark its book."""
    for number, text, broken in frames_of(lines, first_line):
        number, within, text = _unwrap(number, text)
        if broken is None and (item := _event(text) or _rejected_before(text)) is not None:
            yield Entry(item, source, number, within)
        else:
            yield from (Entry(fault, source, number, within) for fault in _faults(text, broken))


def decode(line: bytes) -> Event | Unreadable:
    return _event(line) or _rejected_before(line) or _fault(line)


def encode(entry: Entry, at: int | None = None) -> bytes:
    """One line that decodes to this entry, confined as it was. Put `at` another line, it keeps its own."""
    item = entry.item
    line = item.line() if isinstance(item, Unreadable) else msgspec.json.encode(item)
    relay: dict[str, object] = {} if at in (None, entry.line) else {"line": entry.line}
    if entry.within is not None:
        relay["within"] = entry.within
    return b"%b%b,%b" % (_RELAYED, msgspec.json.encode(relay), line[1:]) if relay else line


def in_pieces(body: bytes, most_bytes: int) -> Iterator[tuple[int, bytes]]:
    """Whole events, each piece with the number of its first line."""
    if len(body) <= most_bytes:
        yield 1, body
        return
    piece, first, at = bytearray(), 1, 1
    for entry in decode_lines(body, ""):
        line = encode(entry, at)
        if piece and len(piece) + len(line) >= most_bytes:
            yield first, bytes(piece)
            piece, first, at, line = bytearray(), entry.line, entry.line, encode(entry)
        piece += line + b"\n"
        at += 1
    yield first, bytes(piece)


def _unwrap(number: int, text: bytes) -> tuple[int, tuple[str, ...] | None, bytes]:
    """Takes off what `encode` put on: the line that it came from, and its sender's nodes."""
    if not text.startswith(_RELAYED) or (relay := _RELAY.match(text)) is None:
        return number, None, text
    return int(relay[1] or number), _nodes(relay[2]) if relay[2] else None, b"{" + text[relay.end() :]


@lru_cache(64)
def _nodes(listed: bytes) -> tuple[str, ...] | None:
    try:
        nodes = msgspec.json.decode(listed, type=tuple[str, ...])
    except MALFORMED:
        return None
    return None if any(map(path_fault, nodes)) else nodes


def _event(line: bytes) -> Event | None:
    try:
        event = _decoder.decode(line) if len(line) <= MAX_LINE_BYTES else None
    except MALFORMED:
        return None
    return None if event is None or _too_deep(line) else event


def _rejected_before(line: bytes) -> Unreadable | None:
    with suppress(*MALFORMED):
        if len(line) <= MAX_LINE_BYTES and (passed := _passed_on.decode(line)).type == "rejected":
            return passed.fault()
    return None


def _faults(text: bytes, broken: str | None) -> list[Unreadable]:
    if broken is None:
        fault = _fault(text)
        is_one = fault.trade is not None and len(text) <= MAX_LINE_BYTES and isinstance(_parsed(text), dict)
        return [fault] if is_one else by_trade(fault, text)
    reason = f"{broken}, so nothing more of it was read; mend it, send it again, then dismiss this"
    return [Unreadable(reason, text[:1000].decode(errors="backslashreplace").strip(), any_book=True)]


def _fault(line: bytes) -> Unreadable:
    if len(line) > MAX_LINE_BYTES:
        return salvage(
            line, f"the line is over {MAX_LINE_BYTES:,} bytes; send one event a line, with less in tags"
        )
    too_deep = f"the JSON is nested more than {MAX_DEPTH} deep; flatten it"
    if _too_deep(line):
        return salvage(line, too_deep)
    try:
        _decoder.decode(line)
    except msgspec.ValidationError as error:
        data = _parsed(line)
        if isinstance(data, dict):
            return salvage(line, explain(data, Event, error, "field"), data)
        if not isinstance(data, Exception):
            return salvage(line, "an event must be a JSON object; write one a line, or an array of them")
        return _not_json(line, data)
    except MALFORMED as error:
        return _not_json(line, error)
    raise AssertionError("only what is no event has a fault")


def _parsed(text: bytes) -> object:
    """Its JSON value, or else the error."""
    try:
        return msgspec.json.decode(text)
    except MALFORMED as error:
        return error


def _too_deep(line: bytes) -> bool:
    if line.count(b"{") + line.count(b"[") <= MAX_DEPTH:
        return False
    unquoted = b"".join(line.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    return bool(_DEEPER[np.frombuffer(unquoted, np.uint8)].cumsum().max(initial=0) > MAX_DEPTH)


def _not_json(line: bytes, error: Exception) -> Unreadable:
    cause = "it is not UTF-8" if "utf-8" in str(error).lower() else str(error)
    return salvage(
        line, f"not valid JSON ({cause.removeprefix('JSON is malformed: ')}); write one event a line"
    )

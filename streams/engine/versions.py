"""The order of versions: which event of an id wins, which are mere repeats, and the trace of those beaten."""

import datetime
from typing import Literal, TypeVar
from zlib import crc32

import msgspec
from msgspec.structs import replace

from streams.engine.state import State, StateTable
from streams.errors import InputError
from streams.events.inputs import Cancel, Exercise, Trade
from streams.events.outputs import stable_id

Versioned = Trade | Cancel | Exercise
# It takes the place of what is held; it is that; it is old and came before; it is old and is news.
Standing = Literal["newer", "held", "redelivered", "beaten"]

_IMPLAUSIBLE = 100  # times a version that comes after it
_MOST_SEEN = 32  # of one id
_MOST_TRACES = 100

_Event = TypeVar("_Event", bound=Versioned)


class Past(msgspec.Struct, frozen=True, omit_defaults=True, gc=False, tag="past"):
    """The versions of one id that are not in force."""

    seen: tuple[tuple[int, int], ...] = ()  # the highest, each with a checksum of its content
    voided: tuple[int, ...] = ()


class Trace(msgspec.Struct, frozen=True, tag="trace"):
    """The last event of one id that was beaten without ever having been in force."""

    number: int
    date: datetime.date | None
    book: str | None
    text: str


class Versions:
    """Remembers superseded versions, so that a redelivery can be told from an event that never counted."""

    def __init__(self, state: State) -> None:
        self._state, self._table = state, past_versions(state)
        rows = self._table.rows.items()
        traces = [(key, row) for key, row in rows if isinstance(row, Trace)]
        self._traces = dict(sorted(traces, key=lambda item: item[1].number))
        self.voids_mark = sum(
            mark_of(key, version) for key, row in rows if isinstance(row, Past) for version in row.voided
        )

    @property
    def traces(self) -> list[Trace]:
        """Oldest first."""
        return list(self._traces.values())

    def judge(self, event: Versioned, known: Versioned | None) -> Standing:
        """How an event stands to the one in force. Raises if it must be rejected."""
        version, voids = event.version, event.voids_version
        if voids is not None and voids <= version:
            raise InputError(f"voids_version {voids} is not above version {version}; leave it out")
        if known is None:
            return "newer"
        if version == known.version:
            if replace(bare(event), time=known.time) != known:
                raise InputError(
                    f"version {version} of {_name(event)} is already held with other content; "
                    "send the change with a higher version"
                )
            return "held"
        past = self._past(event)
        if version > known.version and version not in past.voided:
            return "newer"
        if voids == known.version and version not in past.voided:
            _check_undo(event, past)
            return "newer"
        is_seen = _checksum(event) in past.seen
        if version in past.voided and not (is_seen or is_implausible(version, known.version)):
            raise InputError(f"version {version} of {_name(event)} has been voided; send this with another")
        if is_implausible(known.version, version) and not (is_seen and voids in (None, *past.voided)):
            raise InputError(
                f"version {version} of {_name(event)} is beaten by version {known.version}, which looks "
                f'mistyped; send it again with "voids_version": {known.version}, or else dismiss this'
            )
        return "redelivered" if is_seen else "beaten"

    def record(self, event: Versioned, known: Versioned | None, standing: Standing) -> None:
        """Call it with each event that was not rejected, and with what was in force before it."""
        voids = event.voids_version
        passed = known if standing == "newer" else event if standing == "beaten" else None
        if passed is None and voids is None:
            return
        key, past = key_of(event), self._past(event)
        seen, voided = {*past.seen, *([] if passed is None else [_checksum(passed)])}, {*past.voided}
        if voids is not None and voids not in voided:
            voided |= {voids, *(each for each, _ in seen if is_implausible(each, event.version))}
            if standing != "newer" and known is not None:
                voided.discard(known.version)
            self.voids_mark += sum(mark_of(key, version) for version in voided.difference(past.voided))
        if (now := Past(tuple(sorted(seen)[-_MOST_SEEN:]), tuple(sorted(voided)))) != past:
            self._table.put(key, now)
        if standing == "newer":
            self._drop_trace(f"trace/{key}")

    def trace(self, event: Versioned, by: Versioned, book: str | None, day: datetime.date | None) -> None:
        what = f"version {event.version} of {_name(event)}"
        why = "has been voided" if event.version > by.version else f"came after version {by.version}"
        text = f"{what} {why}, and was ignored; if it is the later one, send it with a higher version"
        self._drop_trace(key := f"trace/{key_of(event)}")
        self._traces[key] = trace = Trace(self._state.count("beaten"), day, book, text)
        self._table.put(key, trace)
        if len(self._traces) > _MOST_TRACES:
            self._drop_trace(next(iter(self._traces)))

    def _drop_trace(self, key: str) -> None:
        if self._traces.pop(key, None) is not None:
            self._table.drop(key)

    def _past(self, event: Versioned) -> Past:
        past = self._table.rows.get(key_of(event))
        return past if isinstance(past, Past) else Past()


def past_versions(state: State) -> StateTable[Past | Trace]:
    return state.table("beaten", Past | Trace)


def key_of(event: Versioned) -> str:
    return f"{'exercise' if isinstance(event, Exercise) else 'trade'}/{event.id}"


def is_implausible(version: int, later: int) -> bool:
    """Whether a version is too far above one that came after it for the two to be merely out of order."""
    return version > _IMPLAUSIBLE * max(later, 1)


def bare(event: _Event) -> _Event:
    """The event as it is stored, without the fields that only say how to take it."""
    if isinstance(event, Cancel) and event.if_held:
        event = replace(event, if_held=False)
    return event if event.voids_version is None else replace(event, voids_version=None)


def mark_of(*parts: object) -> int:
    return int(stable_id(*parts), 16)


def _check_undo(event: Versioned, past: Past) -> None:
    """No version may come back into force with other content, since shards know a trade by its version."""
    others = [
        version
        for version, content in past.seen
        if (version, content) != _checksum(event)
        and version not in (event.voids_version, *past.voided)
        and not is_implausible(version, event.version)
    ]
    if others and max(others) >= event.version:
        raise InputError(
            f"{_name(event)} has had version {max(others)} already; send this as version {max(others) + 1}"
        )


def _checksum(event: Versioned) -> tuple[int, int]:
    return event.version, crc32(msgspec.json.encode(replace(bare(event), time=None), order="deterministic"))


def _name(event: Versioned) -> str:
    return f"the exercise of {event.id!r}" if isinstance(event, Exercise) else repr(event.id)

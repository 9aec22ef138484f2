"""The events topic as one ordered log, each message of which is applied exactly once.

The intake agent is the fast way in. Faust drops messages in a rebalance, and the agent drops them when the
inbox is full, so a second reader fetches whatever lies between the stored position and the log's end.
"""

import asyncio
import logging
import time
import zlib
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import CorruptRecordException, KafkaError, OffsetOutOfRangeError, UnsupportedCodecError

from streams.cluster.kafka.topics import Topics
from streams.config.freshness import FRESHNESS
from streams.events.decoding import decode_lines
from streams.events.inputs import Entry, Unreadable
from streams.runtime.inbox import Batch, Inbox, LogPosition
from streams.runtime.pacing import LARGE_BYTES, gathered

log = logging.getLogger(__name__)

# Headers that a worker puts on what it takes in over HTTP.
RECEIPT, FIRST_LINE = "curvewatch-receipt", "curvewatch-first-line"

_CHECK_SECONDS = 1.0
_MOST_BYTES = 8 << 20  # of one message, once it is decompressed
_UNDECODABLE = (ValueError, AssertionError, CorruptRecordException, UnsupportedCodecError)


class Record(NamedTuple):
    """One message of the events topic."""

    offset: int
    timestamp_ms: int
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] | Mapping[str, bytes | None]

    @property
    def mark(self) -> int:
        return zlib.crc32(self.value or b"", self.timestamp_ms & 0xFFFFFFFF)

    @property
    def is_large(self) -> bool:
        return len(self.value or b"") > LARGE_BYTES

    def header(self, name: str) -> str | None:
        headers = dict(self.headers)
        return (headers[name] or b"").decode(errors="replace") if name in headers else None


class EventLog:
    """Feeds the inbox from the events topic, from a stored position on."""

    def __init__(self, topics: Topics, inbox: Inbox, position: LogPosition) -> None:
        self._topics, self._inbox = topics, inbox
        self._looked_at = time.monotonic()
        self._receipts: deque[str] = deque(maxlen=256)
        self._partition = TopicPartition(topics["events"], 0)
        self._position = position  # of the inbox's end; the stored one lags it by a step
        self._behind = asyncio.Event()
        self._ends: deque[tuple[int, float]] = deque()  # the log's end, and when that was first seen
        self._suspected = False
        self.has_looked = False

    def offer(self, record: Record) -> None:
        """Takes the record if it is next. It never waits, or Faust would hold back this worker's steps."""
        is_next = record.offset == self._position.offset and self.has_looked
        if is_next and not self._inbox.is_full and not record.is_large:
            self._put(record, self._entries(record))
        elif record.offset >= self._position.offset:
            self._behind.set()

    def backlog(self, applied: int) -> tuple[int, float]:
        """How many messages wait, and for how many seconds there may have been one waiting."""
        while self._ends and self._ends[0][0] <= applied:
            self._ends.popleft()
        end = max(self._position.offset, self._ends[-1][0] if self._ends else 0)
        unseen = time.monotonic() - self._looked_at
        waited = time.monotonic() - self._ends[0][1] if self._ends else 0.0
        return max(end - applied, 0), max(waited, unseen if unseen > FRESHNESS.silence_seconds else 0.0)

    async def follow(self) -> None:
        while True:
            reader = AIOKafkaConsumer(
                **self._topics.broker.options(),
                auto_offset_reset="none",
                enable_auto_commit=False,
                isolation_level="read_committed",
                fetch_max_wait_ms=100,
                request_timeout_ms=10_000,
            )
            try:
                await reader.start()
                reader.assign([self._partition])
                while await self._is_the_same_log(reader):
                    self._behind.clear()
                    while await self._read_on(reader):
                        await self._inbox.room()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._behind.wait(), _CHECK_SECONDS)
            except (KafkaError, OSError) as error:
                log.warning("the events topic cannot be read: %r", error)
                await asyncio.sleep(_CHECK_SECONDS)
            finally:
                with suppress(TimeoutError):
                    await asyncio.wait_for(reader.stop(), 1)

    async def _is_the_same_log(self, reader: Any) -> bool:
        """The last message taken must be as it was. If it is not, start again from what there is."""
        partition, position = self._partition, self._position
        first = (await reader.beginning_offsets([partition]))[partition]
        if first > position.offset and position is self._position:
            missing = f"messages {position.offset} to {first - 1} expired before they were read"
            self._jump(first, f"{missing}, so trades may be missing; send them again, then dismiss this")
            return False
        found = None
        if position.offset > first:
            reader.seek(partition, position.offset - 1)
            with suppress(OffsetOutOfRangeError, *_UNDECODABLE):
                found = next(iter(await self._fetch(reader, 1)), None)
        if found is not None:
            self._suspected = False
            replaced = found.offset == position.offset - 1 and position.mark not in (None, found.mark)
        else:
            end = max((await reader.end_offsets([partition]))[partition], reader.highwater(partition) or 0)
            replaced, self._suspected = end < position.offset and self._suspected, end < position.offset
        if replaced:
            lost = "the topic was emptied or created again, so anything that still waited in it is lost"
            self._jump(first, f"{lost}; send the latest trades again, then dismiss this")
        return not replaced

    async def _read_on(self, reader: Any) -> bool:
        """Whether it got any further."""
        partition, start = self._partition, self._position.offset
        if self._suspected:
            return False
        end = (await reader.end_offsets([partition]))[partition]
        reader.seek(partition, start)
        try:
            records = await self._fetch(reader, None)
        except _UNDECODABLE:
            return await self._step_over(reader)
        end = max(end, reader.highwater(partition) or 0)
        self._looked_at = time.monotonic()
        if end > (self._ends[-1][0] if self._ends else start):
            self._ends.append((end, self._looked_at))
        if not self.has_looked:
            self.has_looked = True
            self._inbox.wake()
        for record in records:
            await self._inbox.room()
            if record.offset >= self._position.offset:
                await self._take(record)
        # Transactions' markers and aborted messages take offsets, but are never delivered.
        if (scanned := await reader.position(partition)) > self._position.offset:
            self._position = LogPosition(scanned)
            self._inbox.put(Batch([], datetime.now(UTC), after=self._position))
        return bool(scanned > start)

    async def _step_over(self, reader: Any) -> bool:
        """One at a time, up to and past a message that the client library cannot take apart."""
        offset = self._position.offset
        reader.seek(self._partition, offset)
        try:
            for record in await self._fetch(reader, 1):
                if record.offset >= self._position.offset:
                    await self._take(record)
        except _UNDECODABLE as error:
            if offset == self._position.offset:
                broken = (
                    f"the message could not be taken apart ({type(error).__name__}), and may have held trades"
                )
                self._jump(offset + 1, f"{broken}; mend its producer, send it again, then dismiss this")
        return self._position.offset > offset

    async def _fetch(self, reader: Any, most: int | None) -> list[Record]:
        fetched = await reader.getmany(self._partition, timeout_ms=300, max_records=most)
        return [Record(m.offset, m.timestamp, m.value, m.headers) for m in fetched.get(self._partition, ())]

    async def _take(self, record: Record) -> None:
        """A large one is decoded off the loop. `offer` declines it, so nothing can get past it meanwhile."""
        entries = await gathered(lambda: self._entries(record)) if record.is_large else self._entries(record)
        self._put(record, entries)

    def _entries(self, record: Record) -> Iterable[Entry]:
        source, body = f"{self._partition.topic} offset {record.offset}", record.value or b""
        first_line = record.header(FIRST_LINE) or ""
        if len(body) > _MOST_BYTES:
            reason = f"the message is over {_MOST_BYTES >> 20} MiB; send it in parts, then dismiss this"
            return [Entry(Unreadable(reason, "", any_book=True), source, 1)]
        if first_line.isascii() and first_line.isdigit() and len(first_line) < 10:
            return decode_lines(body, "request", int(first_line))
        return decode_lines(body, source)

    def _put(self, record: Record, entries: Iterable[Entry]) -> None:
        receipt = record.header(RECEIPT)
        if receipt in self._receipts:  # a producer's retry, whose ticks must not count twice
            entries, receipt = (), None
        if receipt is not None:
            self._receipts.append(receipt)
        now = time.time()
        sent = min(record.timestamp_ms / 1000, now) if record.timestamp_ms > 0 else now
        skip = self._position.done if record.offset == self._position.offset else 0
        self._position = LogPosition(record.offset + 1, record.mark)
        arrival = datetime.fromtimestamp(sent, UTC)
        self._inbox.put(Batch(list(entries), arrival, receipt=receipt, after=self._position, skip=skip))

    def _jump(self, offset: int, reason: str) -> None:
        log.error("%s: %s", self._partition.topic, reason)
        source = f"{self._partition.topic} offset {self._position.offset}"
        self._position, self._suspected = LogPosition(offset), False
        self._ends.clear()
        fault = Entry(Unreadable(reason, "", any_book=True), source, 1)
        self._inbox.put(Batch([fault], datetime.now(UTC), after=self._position))

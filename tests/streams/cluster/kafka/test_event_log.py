"""The second reader, against a stand-in for what Apache Kafka does and the test broker does not."""

import asyncio
import threading
from types import SimpleNamespace

from streams.cluster.addresses import Broker
from streams.cluster.kafka import event_log
from streams.cluster.kafka.topics import Topics
from streams.runtime.inbox import Inbox, LogPosition
from streams.runtime.tasks import cancel_and_wait
from tests.support.events import day, line, lines


class OneBatchAFetch:
    """None is a transaction's marker. Offsets from `stable` on are behind an open transaction."""

    def __init__(self, log, stable):
        self._log, self._stable, self._at = log, stable, 0

    async def _nothing(self):
        pass

    start = stop = _nothing

    def assign(self, partitions):
        (self._partition,) = partitions

    def seek(self, _, offset):
        self._at = offset

    def highwater(self, _):
        return len(self._log)

    async def position(self, _):
        return self._at

    async def beginning_offsets(self, _):
        return {self._partition: 0}

    async def end_offsets(self, _):
        return {self._partition: self._stable}

    async def getmany(self, partition, **_):
        await asyncio.sleep(0)
        if self._at >= self._stable:
            return {}
        self._at += 1
        message = SimpleNamespace(offset=self._at - 1, timestamp=1, value=self._log[self._at - 1], headers=())
        return {partition: [message]} if message.value else {}


def test_it_reads_through_full_fetches_and_markers_and_counts_what_it_cannot_reach(monkeypatch):
    message = line(day("2025-02-10"))
    messages = [message, message, None, None, message, None, message, message]
    monkeypatch.setattr(event_log, "AIOKafkaConsumer", lambda **_: OneBatchAFetch(messages, stable=6))

    async def follow():
        inbox, batches = Inbox(), []
        log = event_log.EventLog(Topics(Broker("kafka://127.0.0.1:1"), "test"), inbox, LogPosition(1))
        following = asyncio.create_task(log.follow())
        async with asyncio.timeout(20):
            while not batches or batches[-1].after.offset < 6:
                batches += await inbox.take(1)
        await cancel_and_wait([following])
        return batches, log.backlog(6)

    batches, (waiting, seconds) = asyncio.run(follow())
    assert [batch.after.offset for batch in batches if batch.entries] == [2, 5]
    assert (waiting, seconds > 0) == (2, True)


def test_a_large_message_is_decoded_off_the_loop_and_keeps_its_place(monkeypatch):
    messages = [lines([day("2025-02-10")] * count) for count in (1, 3000, 2)]
    decode, on_the_loop = event_log.decode_lines, []

    def noting(*given, **options):
        on_the_loop.append(threading.current_thread() is threading.main_thread())
        yield from decode(*given, **options)

    async def follow():
        inbox, batches = Inbox(), []
        log = event_log.EventLog(Topics(Broker("kafka://127.0.0.1:1"), "test"), inbox, LogPosition())
        following = asyncio.create_task(log.follow())
        async with asyncio.timeout(20):
            while len(batches) < 3:
                batches += await inbox.take(1)
        await cancel_and_wait([following])
        return [len(batch.entries) for batch in batches]

    monkeypatch.setattr(event_log, "AIOKafkaConsumer", lambda **_: OneBatchAFetch(messages, stable=3))
    monkeypatch.setattr(event_log, "decode_lines", noting)
    assert (asyncio.run(follow()), on_the_loop) == ([1, 3000, 2], [True, False, True])

"""The state topic, on a real Redis and a stand-in for Apache Kafka's size limit and compaction."""

import asyncio
import json
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from streams.cluster import outbox
from streams.cluster.kafka.archive import read_archive, refill
from streams.cluster.kafka.topics import BrokerError
from streams.errors import InputError
from streams.runtime.embedded.redis_server import EmbeddedRedis
from streams.runtime.store import COUNTED

pytestmark = pytest.mark.system

LARGE = json.dumps({"limits": [f"é{n}" for n in range(300_000)]}, ensure_ascii=False).encode()


class Topic(dict):
    """The producer's side, the reader's and `Topics`, in one. Only each key's last message is kept."""

    end, fails = 0, False

    async def send(self, messages):
        offsets = []
        for _, value, key, _ in messages:
            if key is None or len(key) + len(value or b"") > 1_048_588 - 100:
                raise BrokerError("refused")
            self[key] = SimpleNamespace(key=key, value=value, offset=self.end)
            offsets.append(self.end)
            self.end += 1
            if self.fails:
                raise BrokerError("stored, but the answer was lost")
        return offsets

    def read(self):
        """Once tombstones have expired."""
        kept = sorted((m for m in self.values() if m.value is not None), key=lambda m: m.offset)
        positions = iter((0, self.end))
        consumer = SimpleNamespace(
            assign=lambda _: None,
            end_offsets=lambda partitions: dict.fromkeys(partitions, self.end),
            position=lambda _: next(positions),
            highwater=lambda _: self.end,
            poll=lambda _: {("state", 0): kept},
        )

        class Topics:
            def __getitem__(self, role):
                return role

            def require(self, role):
                pass

            def client(self, *_, **__):
                return nullcontext(consumer)

        return read_archive(Topics())


class Record:
    def __init__(self, store, writer):
        self.store, self._writer, self.topic = store, writer, Topic()
        self.publisher = outbox.Publisher(store, writer, self.topic)

    async def write(self, *changes):
        commands = [*outbox.queue(self.store, changes, ()), *self.store.commands(changes)]
        await self._writer.commit(commands)

    async def publish(self, *changes):
        await self.write(*changes)
        await self.publisher.flush()


def on_a_record(test):
    async def run():
        async with EmbeddedRedis(None) as server, server.store() as store:
            await store.create()
            record = Record(store, await store.claim())
            await record.publish(*(("sizes", table, b"0") for table in COUNTED))
            await test(record)

    return lambda: asyncio.run(run())


@on_a_record
async def test_a_record_of_megabytes_is_archived_and_holds_up_nothing(record):
    await record.publish(("days", "2025-02-10", LARGE), ("clock", "now", b"1"))
    assert record.publisher.issues == {}
    assert await record.store.call("XLEN", record.store.key("journal")) == 0
    assert (record.topic.read()["days"], record.topic.read()["clock"]) == (
        {"2025-02-10": LARGE},
        {"now": b"1"},
    )

    # A rewrite that is cut short leaves the old one whole, though its first part now lies after it.
    record.topic.fails = True
    await record.publish(("days", "2025-02-10", LARGE.replace(b"299999", b"0")))
    assert record.topic.read()["days"] == {"2025-02-10": LARGE}

    del record.topic[next(key for key in record.topic if key.startswith(b"part/"))]
    with pytest.raises(InputError, match="a part of days/2025-02-10 is missing"):
        record.topic.read()


@on_a_record
async def test_a_row_removed_while_the_journal_overflowed_does_not_come_back(record):
    await record.publish(("proposals", "gone", b"1"), ("proposals", "kept", b"2"))
    await record.write(("proposals", "gone", None))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outbox, "_MOST_QUEUED", 0)
        await record.publisher.flush()
    assert record.topic.read()["proposals"] == {"kept": b"2"}


@on_a_record
async def test_what_redis_lost_is_not_mixed_into_a_later_rebuild(record):
    call = record.store.call
    keys = [key for key in await call("KEYS", "*") if not key.endswith(b":meta")]
    backup = {key: await call("DUMP", key) for key in keys}
    await record.publish(("proposals", "lost", b"1"))
    await call("DEL", record.store.key("proposals"))
    for key, dump in backup.items():
        await call("RESTORE", key, 0, dump, "REPLACE")
    await record.publish(("proposals", "since", b"2"))
    await record.publisher.flush()
    assert record.topic.read()["proposals"] == {"since": b"2"}


@on_a_record
async def test_a_repeated_write_does_not_cost_a_whole_copy(record):
    copied = record.topic[b"copy/start"]
    record.topic.fails = True
    await record.publish(("orders", "one", b"1"))
    assert "state" in record.publisher.issues
    record.topic.fails = False
    for _ in range(2):
        await record.publisher.flush()
    assert (record.topic[b"copy/start"], record.topic.read()["orders"]) == (copied, {"one": b"1"})


@on_a_record
async def test_an_audit_trail_with_a_hole_is_not_rebuilt_from(record):
    await record.publish(("audit", "1", b"{}"), ("audit", "2", b"{}"), ("sizes", "audit", b"2"))
    del record.topic[b"audit/1"]
    with pytest.raises(InputError, match="it has 1 audit entries of 2"):
        await refill(record.store, record.topic.read())

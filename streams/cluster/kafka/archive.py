"""The compacted state topic: a copy of the stored state from which an emptied Redis can be refilled."""

import time
from collections import defaultdict
from collections.abc import Sequence
from hashlib import blake2b

import msgspec
from kafka import KafkaConsumer, TopicPartition

from streams.cluster.kafka.producer import Outgoing
from streams.cluster.kafka.topics import MESSAGE_BYTES, BrokerError, Topics
from streams.engine.state import Change
from streams.errors import InputError
from streams.runtime.store import COUNTED, FORMAT, TABLES, Store, check_format

EMPTIED = (
    "Redis holds no state, but the state topic does, and empty books must not pass for the real ones; "
    "check --redis, or run `curvewatch rebuild`"
)

_STALL_SECONDS = 30
_PART = "part"  # a piece of a record that is too large for one message, keyed by its digest
_COPY = "copy"  # the offset at which the last whole copy of the state began
_CLOSING = ("position", "sizes")
_ONLY_GROW = ("trades", "fixings", "audit")


class _Archived(msgspec.Struct, omit_defaults=True):
    format: int
    record: msgspec.Raw
    parts: tuple[str, ...] = ()


class _Versioned(msgspec.Struct):
    version: int


def archived(changes: Sequence[Change]) -> tuple[list[Outgoing], ...]:
    """Three lists, each to be sent once the broker has the one before, so none claims what is not there.

    They are the parts of large records, the records, and the position and sizes.
    """
    parts, records, closing = [], list[Outgoing](), list[Outgoing]()
    for (table, key), record in {(table, key): record for table, key, record in changes}.items():
        name, value = f"{table}/{key}", None
        if record is not None:
            if table == "trades":  # so that a late write of an old version cannot compact the newest away
                name += f"/{_version(record)}"
            message = _Archived(FORMAT, msgspec.Raw(record))
            if len(record) > MESSAGE_BYTES:
                pieces = [record[at : at + MESSAGE_BYTES] for at in range(0, len(record), MESSAGE_BYTES)]
                digests = tuple(blake2b(piece, digest_size=16).hexdigest() for piece in pieces)
                message = _Archived(FORMAT, msgspec.Raw(b"null"), digests)
                parts += [
                    Outgoing("state", piece, f"{_PART}/{digest}".encode())
                    for digest, piece in zip(digests, pieces, strict=True)
                ]
            value = msgspec.json.encode(message)
        (closing if table in _CLOSING else records).append(Outgoing("state", value, name.encode()))
    return parts, records, closing


def copied_from(offset: int) -> Change:
    """Ends a whole copy. Any row from before it was removed, though no tombstone may have said so."""
    return _COPY, "start", b"%d" % offset


def has_archive(topics: Topics) -> bool:
    with topics.client(KafkaConsumer, allow_auto_create_topics=False) as consumer:
        partition = TopicPartition(topics["state"], 0)
        return bool(
            consumer.end_offsets([partition])[partition] > consumer.beginning_offsets([partition])[partition]
        )


def read_archive(topics: Topics) -> dict[str, dict[str, bytes]]:
    topics.require("state")
    reader = _ArchiveReader()
    options = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "max_poll_records": 10_000}
    with topics.client(KafkaConsumer, **options) as consumer:
        partition, heard = TopicPartition(topics["state"], 0), time.monotonic()
        consumer.assign([partition])
        end = consumer.end_offsets([partition])[partition]
        while consumer.position(partition) < max(end, consumer.highwater(partition) or 0):
            for message in consumer.poll(500).get(partition, ()):
                try:
                    reader.add(message.key, message.value, message.offset)
                except msgspec.DecodeError as error:
                    raise InputError(
                        f"{partition.topic} offset {message.offset} is not curvewatch state ({error}); "
                        "only workers may write to that topic"
                    ) from None
                heard = time.monotonic()
            if time.monotonic() - heard > _STALL_SECONDS:
                raise BrokerError(
                    f"{partition.topic} stopped short of its end; nothing was written, so try again"
                )
    return reader.tables()


async def refill(store: Store, tables: dict[str, dict[str, bytes]]) -> None:
    """The state counts as there only once it is whole, so a refill that is cut short can be run again."""
    # The topic may be a little ahead of its last sizes, but one that is behind them has lost records.
    for table in _ONLY_GROW:
        held, wanted = len(tables.get(table, ())), tables.get("sizes", {}).get(table)
        if wanted is None or held < int(wanted):
            name = "audit entries" if table == "audit" else table
            raise _not_whole(f"it has {held:,} {name} of {int(wanted or 0):,}")
    tables["sizes"] = {table: b"%d" % len(tables.get(table, ())) for table in COUNTED}
    await store.call("DEL", *(store.key(table) for table in (*TABLES, "journal", "report")))
    for command in store.commands((table, *row) for table, rows in tables.items() for row in rows.items()):
        await store.call(*command)
    await store.create()


class _ArchiveReader:
    """Rebuilds the state topic's records, only at its end: compaction can leave a part after its record."""

    def __init__(self) -> None:
        self._trades: dict[str, bytes] = {}
        self._parts: dict[str, bytes] = {}
        self._rows: dict[tuple[str, str], tuple[int, _Archived]] = {}
        self._start = 0

    def add(self, name: bytes | None, value: bytes | None, offset: int) -> None:
        table, _, key = (name or b"").decode(errors="replace").partition("/")
        if table == _PART and value is not None:
            self._parts[key] = value
            return
        message = None if value is None else msgspec.json.decode(value, type=_Archived)
        if message is not None:
            check_format(message.format)
        if table not in (*TABLES, _COPY):
            raise msgspec.DecodeError("its key names no table")
        if message is None:
            self._rows.pop((table, key), None)
        elif table == _COPY:
            self._start = msgspec.json.decode(message.record, type=int)
        elif table == "trades":  # none is ever removed, or too large for a message
            key, record = key.rpartition("/")[0], bytes(message.record)
            self._trades[key] = max(record, self._trades.get(key, record), key=_version)
        else:
            self._rows[table, key] = offset, message

    def tables(self) -> dict[str, dict[str, bytes]]:
        tables = defaultdict[str, dict[str, bytes]](dict, {"trades": self._trades} if self._trades else {})
        for (table, key), (offset, message) in self._rows.items():
            if offset < self._start:
                continue
            if not all(digest in self._parts for digest in message.parts):
                raise _not_whole(f"a part of {table}/{key} is missing")
            joined = b"".join(self._parts[digest] for digest in message.parts)
            tables[table][key] = joined or bytes(message.record)
        return tables


def _not_whole(lack: str) -> InputError:
    return InputError(
        f"the state topic is not whole: {lack}, so nothing was written; restore Redis from a backup, "
        "or send an export to a cluster with a new --cluster name"
    )


def _version(trade: bytes) -> int:
    return msgspec.json.decode(trade, type=_Versioned).version

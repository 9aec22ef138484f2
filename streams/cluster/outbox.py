"""What leaves the cluster. It is queued in Redis with the step that made it, then sent until it is taken."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from redis.exceptions import RedisError

from streams.cluster.kafka.archive import archived, copied_from
from streams.cluster.kafka.producer import Outgoing, Producer
from streams.cluster.kafka.topics import MESSAGE_BYTES, BrokerError
from streams.engine.data_quality import DataQualityIssue
from streams.engine.state import Change
from streams.events.outputs import Alert, LimitRow, NodeRisk, Order, Output, Proposal, Rejection, stable_id
from streams.events.report import RiskReport
from streams.runtime.store import TABLES, Emptied, RedisCommand, Store, Superseded, Writer, check_whole

log = logging.getLogger(__name__)

_ROLES = {Alert: "alerts", Proposal: "proposals", Order: "orders", Rejection: "rejected"}
_OUTPUTS = tuple(_ROLES.values())
_JOURNAL = "journal"
_ARCHIVED = "archived"  # the last offset written to the state topic; absent while that is not whole
_SETTLED = "settled"  # present while nothing can have been written after that offset
_PERIOD_SECONDS = 1.0
_RESTATE_SECONDS = 30  # unchanged risk is sent again, so that a reader can tell quiet from silence
_RECHECK_SECONDS = 3  # how often the state topic is written to when nothing changes, to see that it is there
_AT_ONCE = 500
_MOST_QUEUED = 100_000


def queue(store: Store, changes: Sequence[Change], outputs: Sequence[Output]) -> list[RedisCommand]:
    commands: list[RedisCommand] = []
    for output in outputs:
        key, event = store.key(f"outbox:{_ROLES[type(output)]}"), msgspec.json.encode(output)
        commands.append(("XADD", key, "MAXLEN", "~", _MOST_QUEUED, "*", "event", event))
    if changes:
        commands.append(("XADD", store.key(_JOURNAL), "*", "changes", msgspec.msgpack.encode(changes)))
    return commands


class Publisher:
    """Sends what is queued to its topic. `issues` has an entry for each topic that cannot be written."""

    def __init__(
        self, store: Store, writer: Writer, producer: Producer, on_loss: Callable[[], None] = lambda: None
    ) -> None:
        self._on_loss = on_loss
        self._store, self._writer, self._producer = store, writer, producer
        self.issues: dict[str, DataQualityIssue] = {}
        self._queued = {role: asyncio.Event() for role in _OUTPUTS}
        self._sent: dict[str, tuple[dict[str, Any], float]] = {}
        self._archived_at = 0.0

    def notify(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            self._queued[_ROLES[type(output)]].set()

    def work(self, latest: Callable[[], RiskReport | None]) -> list[Coroutine[Any, Any, None]]:
        """A loop for each topic, so that one which fails holds up no other."""
        loops = [
            self._repeat(role, partial(self._drain_outbox, role), self._queued[role]) for role in _OUTPUTS
        ]
        # Once a second is enough for these, and lets a quote's many ticks go as one record.
        slow = {"state": self._drain_journal, "risk": lambda: self._send_risk(latest())}
        return loops + [self._repeat(role, send, asyncio.Event()) for role, send in slow.items()]

    async def flush(self) -> None:
        for role in _OUTPUTS:
            await self._attempt(role, partial(self._drain_outbox, role))
        await self._attempt("state", self._drain_journal)

    async def _repeat(self, role: str, send: Callable[[], Awaitable[None]], queued: asyncio.Event) -> None:
        while True:
            queued.clear()
            await self._attempt(role, send)
            with suppress(TimeoutError):
                await asyncio.wait_for(queued.wait(), _PERIOD_SECONDS)

    async def _attempt(self, role: str, send: Callable[[], Awaitable[None]]) -> None:
        """What fails stays queued for the next attempt."""
        try:
            await send()
            self.issues.pop(role, None)
        except BrokerError as error:
            if role not in self.issues:
                log.error("the %s topic cannot be written: %s", role, error)
            self.issues[role] = DataQualityIssue(
                f"publisher/{role}",
                f"the {role} topic cannot be written; check its leader, replicas, ACLs and max.message.bytes",
            )
        except (RedisError, Emptied, Superseded):
            pass  # the coordinator's next write meets the same, and reports it

    async def _drain_outbox(self, role: str) -> None:
        while entries := await self._read(f"outbox:{role}"):
            values = (fields[b"event"] for _, fields in entries)
            messages = (Outgoing(role, value, msgspec.json.decode(value)["id"].encode()) for value in values)
            await self._producer.send(filter(_fits, messages))
            await self._store.call(
                "XDEL", self._store.key(f"outbox:{role}"), *(entry for entry, _ in entries)
            )

    async def _drain_journal(self) -> None:
        store, journal = self._store, self._store.key(_JOURNAL)
        mark, settled = store.key(_ARCHIVED), store.key(_SETTLED)
        if await store.call("XLEN", journal) > _MOST_QUEUED:
            await store.call("DEL", mark, journal)  # writing everything afresh is then the shorter way
        last, was_settled = await store.call("MGET", mark, settled)
        if last is None:
            offsets = await self._copy_everything()
        elif entries := await self._read(_JOURNAL, _MOST_QUEUED // 10):
            batches = (msgspec.msgpack.decode(fields[b"changes"], type=list[Change]) for _, fields in entries)
            offsets = await self._archive([change for batch in batches for change in batch])
            await store.call("XDEL", journal, *(entry for entry, _ in entries))
        elif time.monotonic() - self._archived_at > _RECHECK_SECONDS:
            offsets = await self._archive([("sizes", "probe", None)])
        else:
            return
        if last is not None and offsets[0] <= int(last):
            log.error("the state topic was emptied or created again; writing it afresh from Redis")
            await store.call("DEL", mark)
        elif last is not None and was_settled and offsets[0] > int(last) + 1:
            # Redis may have lost writes, which a rebuild must not mix in with what has been done since.
            log.warning("the state topic holds writes that Redis does not know of; writing it afresh")
            self._on_loss()
            await store.call("DEL", mark)
        elif offsets:
            await store.call("MSET", mark, offsets[-1], settled, 1)

    async def _copy_everything(self) -> list[int]:
        await self._read_and_archive(("sizes",))  # to know that the topic takes writes, before reading it all
        await self._store.call("DEL", self._store.key(_JOURNAL))
        offsets = await self._read_and_archive(TABLES)
        return offsets and await self._archive([copied_from(offsets[0])])

    async def _read_and_archive(self, names: Sequence[str]) -> list[int]:
        tables = await self._store.read(names)
        check_whole(tables if "trades" in tables else {})
        return await self._archive([(table, *row) for table, rows in tables.items() for row in rows.items()])

    async def _archive(self, changes: Sequence[Change]) -> list[int]:
        if not await self._writer.is_owner():
            raise Superseded
        await self._store.call("DEL", self._store.key(_SETTLED))
        offsets = []
        for messages in archived(changes):
            offsets += await self._producer.send(messages)
        self._archived_at = time.monotonic()
        return offsets

    async def _send_risk(self, report: RiskReport | None) -> None:
        if report is None:
            return
        now, messages, sent = time.monotonic(), [], {}
        for name, content in _by_node(report):
            sent[name] = last = self._sent.get(name, ({}, 0.0))
            if last[0] != content or now - last[1] > _RESTATE_SECONDS:
                sent[name] = content, now
                risk = NodeRisk(id=stable_id(report.time, content), time=report.time, **content)
                messages.append(Outgoing("risk", msgspec.json.encode(risk), name.encode()))
        messages += [Outgoing("risk", None, name.encode()) for name in self._sent.keys() - sent.keys()]
        if messages and await self._writer.is_owner():
            await self._producer.send(filter(_fits, messages))
            self._sent = sent

    async def _read(self, stream: str, count: int = _AT_ONCE) -> Any:
        return await self._store.redis.xrange(self._store.key(stream), count=count)


def _fits(message: Outgoing) -> bool:
    """One that no broker would take must not hold up those behind it."""
    if too_large := len(message.value or b"") > 1.9 * MESSAGE_BYTES:
        log.error("a message for the %s topic is too large to send; GET /risk has its content", message.role)
    return not too_large


def _by_node(report: RiskReport) -> Iterator[tuple[str, dict[str, Any]]]:
    """The fields of each node's `NodeRisk`, but for its id and time."""
    limits: dict[str, list[LimitRow]] = {}
    for row in report.limits:
        limits.setdefault(row.node, []).append(row)
    shared = {"date": report.date, "currency": report.currency}
    for name, node in report.nodes.items():
        fields = msgspec.structs.asdict(node).items()
        figures = {
            key: x for key, x in fields if key in NodeRisk.__struct_fields__ and x is not msgspec.UNSET
        }
        figures["pnl"] = node.pnl and node.pnl.total
        yield name, {"node": name, **shared, **figures, "limits": limits.get(name, [])}

"""The leader: the worker that owns the events topic's partition, and so coordinates."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec

from streams.cluster.kafka.event_log import EventLog
from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import Topics
from streams.cluster.outbox import Publisher, queue
from streams.cluster.rpc import leave_receipt, serve_requests
from streams.cluster.shards.remote import RemoteShards
from streams.cluster.shared_result import ALIVE, REPORT, LeaderHeartbeat
from streams.config.freshness import FRESHNESS
from streams.engine.data_quality import STALE, DataQualityIssue, faults
from streams.engine.hierarchy import BookHierarchy
from streams.engine.risk_engine import Step, Valuation
from streams.engine.state import Change
from streams.events.outputs import Output
from streams.events.report import RiskReport
from streams.runtime.coordinator import Coordinator
from streams.runtime.health import Health
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.reports import LazyReport, distrust
from streams.runtime.service import Receipt
from streams.runtime.store import RedisCommand, Store
from streams.runtime.tasks import cancel_and_wait

# On ticks alone, the shared result rests for so many times what it took to build, and at least this long.
_RESTS, _REPORT_SECONDS = 4, 0.1
_BEHIND = DataQualityIssue(
    "backlog", "events may be waiting in Kafka, and the monitor has not caught up", STALE
)


class _SharedReport(NamedTuple):
    """The result that was last built for Redis."""

    report: RiskReport
    hierarchy: BookHierarchy
    rests_until: float


class LeaderSession:
    """The coordinator of a cluster, fed from the event log. It is its `ShardTransport` and its `Outbox`."""

    def __init__(
        self,
        coordinator: Coordinator,
        inbox: Inbox,
        store: Store,
        health: Health,
        topics: Topics,
        producer: Producer,
        shards: RemoteShards,
        on_loss: Callable[[], None],
    ) -> None:
        self._coordinator, self._inbox, self._store, self._health = coordinator, inbox, store, health
        self.publisher = Publisher(store, coordinator.writer, producer, on_loss)
        self.log = EventLog(topics, inbox, coordinator.position)
        self._shards, self.prepare = shards, shards.prepare
        self._shared: _SharedReport | None = None
        self._stored: RiskReport | None = None
        self._newest: LazyReport | None = None
        self._caught_up = False

    async def run(self, warnings: Callable[[], list[DataQualityIssue]]) -> None:
        parts = [
            asyncio.create_task(part)
            for part in (
                self._coordinator.run(self, self, warnings),
                self.log.follow(),
                serve_requests(self._store, self._coordinator.requests.handle),
                *self.publisher.work(
                    lambda: self._stored and distrust(self._stored, faults(self._health.issues))
                ),
            )
        ]
        try:
            ended, _ = await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        finally:
            await cancel_and_wait(parts)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.publisher.flush(), 2)

    async def value(self, step: Step) -> Valuation:
        valuation = await self._shards.value(step)
        _, seconds = self.log.backlog(self._coordinator.position.offset)
        self._caught_up = self._caught_up or (self.log.has_looked and not seconds)
        if self._caught_up and seconds <= FRESHNESS.backlog_seconds:
            return valuation
        return valuation._replace(issues=[*valuation.issues, _BEHIND])

    def end_date(self) -> bool:
        return False

    def queue(self, changes: Sequence[Change], outputs: Sequence[Output]) -> Sequence[RedisCommand]:
        return queue(self._store, changes, outputs)

    def share(
        self, report: LazyReport, batches: Sequence[Batch], outputs: Sequence[Output]
    ) -> Sequence[RedisCommand]:
        hierarchy, key = report.result.hierarchy, self._store.key
        commands: list[RedisCommand] = []
        for batch in batches:
            if batch.receipt is not None:
                commands += leave_receipt(self._store, batch.receipt, Receipt.of(batch))
        now, shared = time.monotonic(), self._shared
        is_news = commands or outputs or any(batch.command for batch in batches)
        if is_news or shared is None or shared.hierarchy is not hierarchy or now > shared.rests_until:
            commands.append(("SET", key(REPORT), msgspec.json.encode(built := report.at_once())))
            rest = min(
                max(_REPORT_SECONDS, _RESTS * (time.monotonic() - now)), FRESHNESS.shared_report_seconds
            )
            self._shared = _SharedReport(built, hierarchy, time.monotonic() + rest)
        else:
            asyncio.get_running_loop().call_later(shared.rests_until - now, self._write_if_last, report)
        self._newest = report
        heartbeat = LeaderHeartbeat(*self.log.backlog(self._coordinator.position.offset), self._shards.silent)
        timeout = self._coordinator.engine.settings.config.cluster.shard_timeout_seconds
        lasts = max(FRESHNESS.silence_seconds, timeout + 2)
        return [*commands, ("SET", key(ALIVE), msgspec.json.encode(heartbeat), "PX", round(1000 * lasts))]

    def stored(self, report: LazyReport, outputs: Sequence[Output]) -> None:
        self._stored = self._shared and self._shared.report
        self.publisher.notify(outputs)

    def _write_if_last(self, report: LazyReport) -> None:
        if report is self._newest:
            self._inbox.wake()

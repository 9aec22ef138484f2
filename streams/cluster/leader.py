"""One worker's term as coordinator: the owner of the events topic's partition runs the market and limits."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec

from streams.cluster.kafka.event_log import EventLog
from streams.cluster.kafka.producer import Producer
from streams.cluster.kafka.topics import Topics
from streams.cluster.outbox import KafkaOutbox, queue
from streams.cluster.posting import leave_receipt
from streams.cluster.rpc import serve_requests
from streams.cluster.shards.host import ShardHost
from streams.cluster.shards.remote import RemoteShards
from streams.cluster.shared_result import ALIVE, REPORT, LeaderHeartbeat
from streams.engine.hierarchy import STALE, BookHierarchy, Doubt
from streams.engine.report import Report
from streams.engine.risk_engine import Step, StepResult
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import ShardRisk
from streams.engine.state import Change
from streams.events.outputs import Output
from streams.runtime.coordinator import Coordinator
from streams.runtime.health import SILENT_AFTER_SECONDS, distrust
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.service import Receipt, Service
from streams.runtime.store import RedisCommand
from streams.runtime.tasks import cancel_and_wait

# On ticks alone, the shared result rests for so many times what it took to build, within these bounds.
_RESTS, _REPORT_SECONDS, _OLDEST_SECONDS = 4, 0.1, 3.0
_BEHIND_SECONDS = 10


class _Shared(NamedTuple):
    """The result that was last built for Redis."""

    report: Report
    hierarchy: BookHierarchy
    rests_until: float


class LeaderSession:
    def __init__(
        self,
        service: Service,
        coordinator: Coordinator,
        topics: Topics,
        producer: Producer,
        host: ShardHost,
        shards: int,
    ) -> None:
        self._service, self._coordinator, self._store = service, coordinator, service.store
        service.inbox = self._inbox = Inbox()  # what an earlier term left is in the log still
        self.outbox = KafkaOutbox(service.store, coordinator.writer, producer)
        self.log = EventLog(topics, self._inbox, coordinator.position)
        self._shards = RemoteShards(
            coordinator.engine, coordinator.writer.owner, shards, service.store, producer, host
        )
        self._shared: _Shared | None = None
        self._stored: Report | None = None
        self._newest: StepResult | None = None
        self._caught_up = False

    async def run(self) -> None:
        parts = [
            asyncio.create_task(part)
            for part in (
                self._coordinator.run(self._inbox, self),
                self.log.follow(),
                serve_requests(self._store, self._coordinator.front.handle),
                *self.outbox.work(self._trusted),
            )
        ]
        try:
            ended, _ = await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        finally:
            await cancel_and_wait(parts)
            with suppress(TimeoutError):
                await asyncio.wait_for(self.outbox.flush(), 2)

    def troubles(self) -> Mapping[str, str]:
        return self._service.troubles()

    def opening(self, step: Step) -> Sequence[RedisCommand]:
        return self._shards.opening(step)

    async def answers(self, step: Step) -> tuple[Sequence[ShardRisk], Sequence[Doubt]]:
        answers, doubts = await self._shards.answers(step)
        _, seconds = self.log.backlog(self._coordinator.position.offset)
        self._caught_up = self._caught_up or (self.log.has_looked and not seconds)
        if not self._caught_up or seconds > _BEHIND_SECONDS:
            doubts.append((STALE, "events may be waiting in Kafka, and the monitor has not caught up"))
        return answers, doubts

    def runs(self) -> tuple[Sequence[ScenarioRun | None], str | None]:
        return self._shards.runs, self._shards.run_failure

    def closing(
        self, result: StepResult, batches: Sequence[Batch], outputs: Sequence[Output]
    ) -> Sequence[RedisCommand]:
        engine, key = self._coordinator.engine, self._store.key
        commands: list[RedisCommand] = []
        for batch in batches:
            if batch.receipt is not None:
                commands += leave_receipt(self._store, batch.receipt, Receipt.of(batch))
        now, shared = time.monotonic(), self._shared
        if (
            commands
            or outputs
            or any(batch.command for batch in batches)
            or shared is None
            or shared.hierarchy is not result.hierarchy
            or now > shared.rests_until
        ):
            report = self._coordinator.result(result).at_once()
            commands.append(("SET", key(REPORT), msgspec.json.encode(report)))
            rest = min(max(_REPORT_SECONDS, _RESTS * (time.monotonic() - now)), _OLDEST_SECONDS)
            self._shared = _Shared(report, result.hierarchy, time.monotonic() + rest)
        else:
            asyncio.get_running_loop().call_later(shared.rests_until - now, self._write_if_last, result)
        self._newest = result
        standing = LeaderHeartbeat(*self.log.backlog(self._coordinator.position.offset), self._shards.silent)
        lasts = max(SILENT_AFTER_SECONDS, engine.settings.config.cluster.shard_timeout_seconds + 2)
        return [*commands, ("SET", key(ALIVE), msgspec.json.encode(standing), "PX", round(1000 * lasts))]

    def alongside(self, changes: Sequence[Change], outputs: Sequence[Output]) -> Sequence[RedisCommand]:
        return queue(self._store, changes, outputs)

    def stored(self, result: StepResult, outputs: Sequence[Output]) -> None:
        self._stored = self._shared and self._shared.report
        self.outbox.notify(outputs)

    def _write_if_last(self, result: StepResult) -> None:
        if result is self._newest:
            self._inbox.wake()

    def _trusted(self) -> Report | None:
        return self._stored and distrust(self._stored, list(self._service.health.faults.values()))

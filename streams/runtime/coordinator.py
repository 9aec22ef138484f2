"""The live loop around the pipeline: take what waits, step, store, and only then tell anyone."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import msgspec
from redis.exceptions import RedisError

from streams.config.freshness import FRESHNESS
from streams.engine.data_quality import WAITING, DataQualityIssue
from streams.engine.risk_engine import Step, StepResult, Valuation
from streams.engine.state import Change, State
from streams.events.inputs import Entry, NewDay, Tick
from streams.events.outputs import Output
from streams.events.workflow import Delivered, Refusal
from streams.pipeline.step import Pipeline
from streams.runtime import heap
from streams.runtime.health import Health
from streams.runtime.inbox import Batch, Inbox, LogPosition
from streams.runtime.metrics import Timings
from streams.runtime.pacing import pause
from streams.runtime.reload import ConfigFile
from streams.runtime.reports import LazyReport
from streams.runtime.request_handler import RequestHandler
from streams.runtime.requests import Reply
from streams.runtime.store import COUNTED, RedisCommand, Store, Witness, Writer, check_whole, lost_writes
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.webhook import Webhook
from streams.runtime.workers.side_work import SideWork

log = logging.getLogger(__name__)

_MANY_TRADES = 20_000
_HEARTBEAT_SECONDS = 1.0  # with no events, quotes still age and the date still rolls
_LONGEST_HOLD_SECONDS = 0.05  # of the event loop, while a large batch is applied


class Resources(NamedTuple):
    """The parts of a process that outlast any one coordinator."""

    config: ConfigFile
    health: Health
    side_work: SideWork
    webhook: Webhook
    timings: Timings
    listener: Callable[[Output], None]


class ShardTransport(Protocol):
    """The coordinator's way to the shards."""

    def prepare(self, step: Step) -> Sequence[RedisCommand]:
        """Writes that the shards need before they can answer. If there are any, all input is stored first."""
        return ()

    async def value(self, step: Step) -> Valuation: ...

    def end_date(self) -> bool:
        """The date is about to roll. Gives whether its last step lacks something, and must be taken again."""


class Outbox(Protocol):
    """The coordinator's way to the outside. What it queues is stored in one write with the state."""

    def queue(self, changes: Sequence[Change], outputs: Sequence[Output]) -> Sequence[RedisCommand]:
        """Writes that go with any change of state."""
        return ()

    def share(
        self, report: LazyReport, batches: Sequence[Batch], outputs: Sequence[Output]
    ) -> Sequence[RedisCommand]:
        """Writes that go with a step's result."""
        return ()

    def stored(self, report: LazyReport, outputs: Sequence[Output]) -> None: ...


class Coordinator:
    """The one owner of the stored state. It starts from that, and ends when a write raises `Superseded`."""

    def __init__(
        self, resources: Resources, store: Store, writer: Writer, state: State, inbox: Inbox
    ) -> None:
        self._resources, self._store, self._state, self._inbox = resources, store, state, inbox
        self.writer = writer
        settings = resources.config.settings
        wall = settings.config.clock == "wall"
        self._pipeline = Pipeline(settings, state, resources.side_work.hedges, live=True, wall_clock=wall)
        assert self._pipeline.workflow is not None
        self.engine, self._workflow = self._pipeline.engine, self._pipeline.workflow
        self.requests = RequestHandler(self.engine, self._workflow, inbox)
        self.busy: DataQualityIssue | None = None  # a step that is known to be long
        self._positions = state.table("position", LogPosition)
        self._queued = 0  # so many of this step's outputs are stored already
        self._sizes: dict[str, int] = {}  # as last stored
        self._context: object = None

    @classmethod
    async def take_over(
        cls, resources: Resources, store: Store, inbox: Inbox, witness: Witness | None = None
    ) -> "Coordinator":
        writer = await store.claim(witness)
        check_whole(stored := await store.read_as_owner())
        return await asyncio.to_thread(cls, resources, store, writer, State(stored), inbox)

    @property
    def position(self) -> LogPosition:
        return self._positions.rows.get("events", LogPosition())

    async def run(
        self, shards: ShardTransport, outbox: Outbox, warnings: Callable[[], list[DataQualityIssue]]
    ) -> None:
        """Takes events and steps until cancelled. `warnings` gives what to alert on besides limits."""
        self._shards, self._outbox = shards, outbox
        batches = self._losses()
        requests, webhook = self.requests, self._resources.webhook
        sending = asyncio.create_task(webhook.run(lambda order: requests.handle(Delivered(order.proposal))))
        try:
            while True:
                async with requests.turn:
                    requests.result = None
                    requests.result = await self._take(batches, warnings())
                webhook.offer(
                    self.engine.settings.config.workflow.order_webhook, self._workflow.orders.undelivered
                )
                for batch in batches:
                    if batch.done is not None and not batch.done.done():
                        batch.done.set_result(None)
                batches = await self._inbox.take(_HEARTBEAT_SECONDS)
        finally:
            requests.result = None
            webhook.offer(None, ())
            for batch in batches:
                if batch.done is not None:
                    batch.done.cancel()
            await cancel_and_wait([sending])

    def _losses(self) -> list[Batch]:
        """A rejection for any writes that are gone. It is in the first step, so no book reads `ok` first."""
        held, acknowledged = self.writer.serial, self.writer.acknowledged
        if held == acknowledged:
            return []
        lost = lost_writes(held, acknowledged, self.engine.clock.now)
        log.error("%s", lost.reason, extra={"part": "record"})
        return [Batch([Entry(lost, "stored state", 1)], datetime.now(UTC))]

    async def _take(self, batches: list[Batch], warnings: list[DataQualityIssue]) -> StepResult:
        """All that waits is one step, except that each valuation date gets a step of its own."""
        engine, clock, applied, first = self.engine, self.engine.clock, False, 0
        engine.read_wall(wall := datetime.now(UTC))
        if engine.settings is not self._resources.config.settings:
            engine.use_limits(self._resources.config.settings)
        self._workflow.prepare(wall)
        engine.alert_on([*warnings, *self._resources.side_work.scenarios.history_issues])
        held_since = time.monotonic()
        for number, batch in enumerate(batches):
            if batch.command is not None:
                try:
                    batch.reply = Reply.of(self._pipeline.execute(batch.command))
                except Refusal as refusal:
                    batch.reply = Reply.of(str(refusal), refusal.kind)
            for done, entry in enumerate(batch.entries[batch.skip :], batch.skip):
                rolls = isinstance(entry.item, NewDay) and clock.date not in (None, entry.item.date)
                if rolls and not clock.wall and (self._shards.end_date() or applied):
                    if batch.after is not None:
                        self._positions.put("events", msgspec.structs.replace(self.position, done=done))
                    await self._step(batches[first:number])
                    first = number
                if rejection := self._pipeline.apply(entry, batch.arrival):
                    batch.rejected.append(rejection)
                applied = True
                if done % 256 == 255 and time.monotonic() - held_since > _LONGEST_HOLD_SECONDS:
                    await pause()  # for probes, and a worker's signs of life
                    held_since = time.monotonic()
            if batch.after is not None:
                self._positions.put("events", batch.after)
        return await self._step(batches[first:])

    async def _step(self, batches: Sequence[Batch]) -> StepResult:
        timings, started = self._resources.timings, time.perf_counter()

        def checked() -> None:
            timings.step.observe(time.perf_counter() - started)
            now = datetime.now(UTC)
            for batch in batches:
                if any(isinstance(entry.item, Tick) for entry in batch.entries):
                    timings.tick_to_check.observe(max((now - batch.arrival).total_seconds(), 0.0))

        result = await self._pipeline.step(self._value, on_checked=checked)
        report = LazyReport(self._pipeline, result)
        await self._commit(self._outbox.share(report, batches, self._pipeline.outputs))
        outputs, self._pipeline.outputs, self._queued = self._pipeline.outputs, [], 0
        self._outbox.stored(report, outputs)
        for output in outputs:
            self._resources.listener(output)
        return result

    async def _value(self, step: Step) -> Valuation:
        if commands := self._shards.prepare(step):
            await self._commit(commands)
        with self._announced(step):
            valuation = await self._shards.value(step)
            heap.settle(step.snapshot.market.today, len(step.changes))
        jobs = self._resources.side_work.scenarios
        jobs.request(None, step.snapshot.market, step.close_history, 0)
        runs = valuation.scenarios
        return valuation._replace(
            scenarios=runs._replace(plan=jobs.plan, failure=runs.failure or jobs.failure)
        )

    @contextmanager
    def _announced(self, step: Step) -> Iterator[None]:
        """A start, a date roll or a past fixing resolves every trade again, which must be said."""
        context, trades = step.snapshot.market.context, len(self.engine.trades)
        is_long, self._context = context is not self._context and trades >= _MANY_TRADES, context
        if not is_long:
            yield
            return
        reason = f"the trades are being resolved for {step.date}, and events wait meanwhile"
        self.busy, started = DataQualityIssue("step", reason, WAITING), time.monotonic()
        log.warning("%s", reason, extra={"trades": trades})
        try:
            yield
        finally:
            self.busy = None
        log.info("the step on %s took %.1f seconds", step.date, time.monotonic() - started)

    async def _commit(self, commands: Sequence[RedisCommand]) -> None:
        """Waits for as long as Redis is away. Nothing else happens meanwhile, so nothing is told unstored."""
        changes, outputs = list(self._state.take_changes()), self._pipeline.outputs
        if changes:
            sizes = {table: self._state.size(table) for table in COUNTED}
            changes += [("sizes", table, b"%d" % size) for table, size in sizes.items() - self._sizes.items()]
            self._sizes = sizes
        commands = [
            *self._outbox.queue(changes, outputs[self._queued :]),
            *self._store.commands(changes),
            *commands,
        ]
        self._queued = len(outputs)
        health, slow = self._resources.health, "Redis has not answered a write for several seconds"
        warning = asyncio.get_running_loop().call_later(
            FRESHNESS.silence_seconds, health.report, "store", slow
        )
        try:
            while True:
                try:
                    return await self.writer.commit(commands)
                except RedisError as error:
                    warning.cancel()  # it would hide the cause
                    cause = self._store.lack_of_room(error) or f"Redis is not storing events: {error}"
                    health.report("store", cause)
                    await asyncio.sleep(0.25)
        finally:
            warning.cancel()
            health.clear("store")

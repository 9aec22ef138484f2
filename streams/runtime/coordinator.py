"""The live loop around the single-owner stages: take what waits, step, store, and only then tell anyone."""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Protocol

import msgspec
from redis.exceptions import RedisError

from streams.engine.hierarchy import Doubt
from streams.engine.risk_engine import RiskEngine, Step, StepResult
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import ShardRisk
from streams.engine.state import Change, State, Table
from streams.engine.workflow.workflow import Workflow
from streams.events.inputs import NewDay, Tick
from streams.events.outputs import Output, Proposal
from streams.events.workflow import AnyCommand, Delivered, Refusal
from streams.runtime import heap
from streams.runtime.health import SILENT_AFTER_SECONDS
from streams.runtime.inbox import Batch, Inbox, LogPosition
from streams.runtime.request_handler import RequestHandler
from streams.runtime.requests import Outcome
from streams.runtime.result import Result
from streams.runtime.service import Service
from streams.runtime.store import COUNTED, RedisCommand, Writer, check_whole
from streams.runtime.tasks import cancel_and_wait
from streams.runtime.theta import Theta
from streams.runtime.workers.scenario_desk import Moment

log = logging.getLogger(__name__)

KEPT_REJECTIONS = 1000
_MANY_TRADES = 20_000
_HEARTBEAT_SECONDS = 1.0  # with no events, quotes still age and the date still rolls


class Link(Protocol):
    """The coordinator's way to the shards and to the outside."""

    def troubles(self) -> Mapping[str, str]:
        """What to alert on besides limits, by subject."""

    def opening(self, step: Step) -> Sequence[RedisCommand]:
        """Writes that the shards need before they can answer. If there are any, all input is stored first."""

    async def answers(self, step: Step) -> tuple[Sequence[ShardRisk], Sequence[Doubt]]: ...

    def runs(self) -> tuple[Sequence[ScenarioRun | None], str | None]:
        """Each shard's last scenario run, and why one cannot make more."""

    def closing(
        self, result: StepResult, batches: Sequence[Batch], outputs: Sequence[Output]
    ) -> Sequence[RedisCommand]:
        """Writes that go with the step's result."""

    def alongside(self, changes: Sequence[Change], outputs: Sequence[Output]) -> Sequence[RedisCommand]:
        """Writes that go with any change of state."""

    def stored(self, result: StepResult, outputs: Sequence[Output]) -> None: ...


class Coordinator:
    """One owner's term: it starts from the record, and ends when a write raises `Superseded`."""

    def __init__(self, service: Service, writer: Writer, engine: RiskEngine) -> None:
        self._service, self.writer, self.engine = service, writer, engine
        self._positions: Table[LogPosition] = engine.state.table("position", LogPosition)
        self._outputs: list[Output] = []  # of this step; the first `_told` are stored
        self._told = 0
        self._mirrored = False
        self._sizes: dict[str, int] = {}  # as last stored
        self._context: object = None
        self.theta = Theta()  # for a link that keeps it between steps
        self.workflow = Workflow(engine)
        self.front = RequestHandler(engine, self.workflow)

    @classmethod
    async def take_over(cls, service: Service) -> "Coordinator":
        writer, settings = await service.store.claim(), service.config.settings
        check_whole(stored := await service.store.read_as_owner())
        state = State(stored)
        wall = settings.config.clock == "wall"
        engine = await asyncio.to_thread(
            RiskEngine, settings, state, wall_clock=wall, keep_rejections=KEPT_REJECTIONS
        )
        return cls(service, writer, engine)

    @property
    def position(self) -> LogPosition:
        return self._positions.rows.get("events", LogPosition())

    def result(self, result: StepResult) -> Result:
        return Result(self.engine, self.workflow, result)

    async def run(self, inbox: Inbox, link: Link) -> None:
        batches: list[Batch] = []
        front, webhook = self.front, self._service.webhook
        front.inbox = inbox
        sending = asyncio.create_task(webhook.run(lambda order: front.handle(Delivered(order.proposal))))
        try:
            while True:
                async with front.turn:
                    front.result = None
                    front.result = await self._take(batches, link)
                webhook.offer(
                    self.engine.settings.config.workflow.order_webhook, self.workflow.orders.undelivered
                )
                for batch in batches:
                    if batch.done is not None and not batch.done.done():
                        batch.done.set_result(None)
                batches = await inbox.take(_HEARTBEAT_SECONDS)
        finally:
            front.result = None
            webhook.offer(None, ())
            for batch in batches:
                if batch.done is not None:
                    batch.done.cancel()
            await cancel_and_wait([sending])

    async def _take(self, batches: list[Batch], link: Link) -> StepResult:
        """All that waits is one step, except that each valuation date gets a step of its own."""
        engine, clock, applied = self.engine, self.engine.clock, False
        engine.read_wall(wall := datetime.now(UTC))
        if engine.settings is not self._service.config.settings:
            engine.use_limits(self._service.config.settings)
        self.workflow.prepare(wall)
        engine.notices.set_troubles({**link.troubles(), **self._service.scenarios.doubts})
        untold = 0
        for number, batch in enumerate(batches):
            if batch.command is not None:
                batch.outcome = self._command(batch.command)
            for done, entry in enumerate(batch.entries[batch.skip :], batch.skip):
                rolls = isinstance(entry.item, NewDay) and clock.date not in (None, entry.item.date)
                if rolls and (applied or self.theta.is_kept) and not clock.wall:
                    self.theta.want()  # a date's last step stays on record
                    if batch.after is not None:
                        self._positions.put("events", msgspec.structs.replace(self.position, done=done))
                    await self._step(batches[untold:number], link)
                    untold = number
                if rejection := engine.apply(entry, batch.arrival):
                    batch.rejected.append(rejection)
                    self._outputs.append(rejection)
                applied = True
            if batch.after is not None:
                self._positions.put("events", batch.after)
        return await self._step(batches[untold:], link)

    def _command(self, command: AnyCommand) -> Outcome:
        try:
            answer, outputs = self.workflow.execute(command)
        except Refusal as refusal:
            return Outcome.of(str(refusal), refusal.kind)
        self._outputs += outputs
        return Outcome.of(answer)

    async def _step(self, batches: Sequence[Batch], link: Link) -> StepResult:
        engine, service = self.engine, self._service
        with service.timings.step.time():
            step = engine.open_step()
            self._outputs += step.notices
            if commands := link.opening(step):
                await self._commit(commands, link)
            with self._announced(step):
                answers, doubts = await link.answers(step)
                heap.settle(step.snapshot.market.today, len(step.changes))
            service.scenarios.offer(None, Moment(step.snapshot.market, step.close_history, 0), {}, {})
            runs, failure = link.runs()
            engine.scenario_runs.take(service.scenarios.plan, runs, failure or service.scenarios.failure)
            result = engine.close_step(step, answers, doubts)
        now = datetime.now(UTC)
        for batch in batches:
            if any(isinstance(entry.item, Tick) for entry in batch.entries):
                service.timings.tick_to_check.observe(max((now - batch.arrival).total_seconds(), 0.0))
        self._outputs += [*result.alerts, *self.workflow.observe(result), *self._hedge(result)]
        await self._commit(link.closing(result, batches, self._outputs), link)
        outputs, self._outputs, self._told = self._outputs, [], 0
        link.stored(result, outputs)
        for output in outputs:
            service.listener(output)
        return result

    @contextmanager
    def _announced(self, step: Step) -> Iterator[None]:
        """A start, a date roll or a past fixing resolves every trade again, which must be said."""
        context, service = step.snapshot.market.context, self._service
        trades = len(self.engine.trade_store.trades.rows)
        is_long, self._context = context is not self._context and trades >= _MANY_TRADES, context
        if not is_long:
            yield
            return
        service.busy = (
            f"{trades:,} trades are being resolved for {self.engine.clock.date}, and events wait meanwhile"
        )
        log.warning("%s", service.busy)
        started = time.monotonic()
        try:
            yield
        finally:
            service.busy = None
        log.info("the step on %s took %.1f seconds", self.engine.clock.date, time.monotonic() - started)

    def _hedge(self, result: StepResult) -> list[Proposal]:
        """Ask for the hedges that this step calls for, and take in those that have been worked out."""
        engine, desk, step = self.engine, self._service.hedges, result.step
        config, proposals = engine.settings.config, engine.proposals
        was_mirrored, self._mirrored = self._mirrored, any(rule.needs_trades for rule in config.hedges)
        if self._mirrored and was_mirrored:
            desk.trades.note(("trades", None), step.changes)
        elif self._mirrored:
            desk.trades.reset(("trades", None), engine.trade_store.positions())
        proposals.expect(self.workflow.orders.outstanding)
        requests = proposals.requests(result, step.traded_books)
        made = [proposals.accept(*answered) for answered in desk.take_ready()]
        for request in [*requests, *(proposals.requests(result) if made else ())]:
            desk.ask(config, request, step.snapshot.market)
        # One that came back too late, as for yesterday, has just been withdrawn again.
        return [proposal for proposal in made if proposal and proposals.find(proposal.id)[0]]

    async def _commit(self, commands: Sequence[RedisCommand], link: Link) -> None:
        """Waits for as long as Redis is away. Nothing else happens meanwhile, so nothing is told unstored."""
        changes, health = list(self.engine.state.take_changes()), self._service.health
        if changes:
            sizes = {table: self.engine.state.size(table) for table in COUNTED}
            changes += [("sizes", table, b"%d" % size) for table, size in sizes.items() - self._sizes.items()]
            self._sizes = sizes
        beside = link.alongside(changes, self._outputs[self._told :])
        commands, self._told = (
            [*beside, *self._service.store.commands(changes), *commands],
            len(self._outputs),
        )
        slow = "Redis has not answered a write for several seconds"
        warning = asyncio.get_running_loop().call_later(SILENT_AFTER_SECONDS, health.report, "store", slow)
        try:
            while True:
                try:
                    return await self.writer.commit(commands)
                except RedisError as error:
                    health.report("store", f"Redis is not storing events: {error}")
                    await asyncio.sleep(0.25)
        finally:
            warning.cancel()
            health.clear("store")

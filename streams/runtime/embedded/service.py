"""The whole monitor in one process: in-memory channels, one shard, and a private Redis server."""

import asyncio
import tempfile
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from faust.types import ChannelT
from redis.exceptions import RedisError

from streams.engine.hierarchy import Doubt
from streams.engine.report import Report
from streams.engine.risk_engine import Step, StepResult
from streams.engine.scenarios.runner import ScenarioRun
from streams.engine.shard import Shard, ShardRisk
from streams.engine.state import Change
from streams.errors import InputError
from streams.events.decoding import decode_lines
from streams.events.outputs import Output
from streams.runtime.agents import LocalApp, add_agent, answer_step, app_options
from streams.runtime.coordinator import Coordinator
from streams.runtime.embedded.redis_server import MARKER, EmbeddedRedis
from streams.runtime.health import SILENT_AFTER_SECONDS, Unavailable
from streams.runtime.inbox import Batch
from streams.runtime.reload import ConfigFile
from streams.runtime.requests import Outcome, ReadDay, Request
from streams.runtime.result import Chooser, Result
from streams.runtime.service import Listener, Receipt, Service
from streams.runtime.store import Emptied, RedisCommand, Superseded
from streams.runtime.workers.scenario_desk import Moment

_REQUESTS_A_MESSAGE = 64
_EMPTIED = (
    "the stored state is gone, and empty books must not pass for the real ones; restore the data folder "
    "from a backup, or start with a new --data folder and send the trades again"
)


class _Posted(NamedTuple):
    body: bytes
    batch: Batch


class _Asked(NamedTuple):
    shard: Shard
    step: Step
    theta: bool
    answer: "asyncio.Future[ShardRisk]"


class Embedded(Service):
    def __init__(self, config: ConfigFile, listener: Listener, data: Path | None = None) -> None:
        super().__init__(config, listener)
        self._data = data
        self._boarding: list[_Posted] | None = None
        self._link: _LocalLink | None = None

    async def start(self, exits: AsyncExitStack) -> None:
        server = await exits.enter_async_context(EmbeddedRedis(self._data))
        self.store = await exits.enter_async_context(server.store())
        if not await self.store.exists() and (server.folder / MARKER).exists():
            raise InputError(f"{server.folder}: {_EMPTIED}")
        await self.store.create()
        (server.folder / MARKER).touch()

        scratch = Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="curvewatch-")))
        app = LocalApp("curvewatch", **app_options(scratch))
        self._events, self._steps = app.channel(maxsize=64), app.channel(maxsize=1)
        add_agent(app, "intake", self._events, self._decode, self.fail)
        add_agent(app, "books", self._steps, self._value, self.fail)
        await app.start()
        exits.push_async_callback(app.stop)
        app.flow_control.resume()  # only a Kafka rebalance would do it otherwise
        await asyncio.sleep(0)  # the agents subscribe
        self.spawn(server.keep_alive())
        self.spawn(self._coordinate())

    async def post(self, body: bytes, done: "asyncio.Future[None] | None" = None) -> Batch:
        """Hand events to the intake agent. `done` completes once they are stored and checked."""
        batch = Batch([], datetime.now(UTC), done=done)
        if self.health.faults:
            return batch
        # A message costs Faust more than a tick costs us, so requests join one that is still waiting.
        if self._boarding is not None and len(self._boarding) < _REQUESTS_A_MESSAGE:
            self._boarding.append(_Posted(body, batch))
        else:
            self._boarding = [_Posted(body, batch)]
            await self._events.put(self._boarding)  # type: ignore[arg-type]
        return batch

    async def submit(self, body: bytes) -> Receipt:
        batch = await self.post(body, done := asyncio.get_running_loop().create_future())
        await self._while_well(done)
        return Receipt.of(batch)

    async def ask(self, ask: Request) -> Outcome:
        if self._link is None or self.health.faults:
            raise Unavailable("; ".join(self.health.faults.values()) or "the monitor is loading its state")
        if isinstance(ask, ReadDay):
            await self._link.theta.catch_up(self.wake)
        asking = asyncio.ensure_future(self._link.coordinator.front.handle(ask))
        try:
            await self._while_well(asking)
            return asking.result()
        finally:
            asking.cancel()

    async def faults(self) -> list[str]:
        faults = [*self.health.faults.values(), *filter(None, [self.busy])]
        if self._link is None or self._link.latest is None:
            return faults or ["the monitor is loading its state"]
        if (silence := time.monotonic() - self._link.stored_at) > SILENT_AFTER_SECONDS:
            faults.append(f"no step has been completed for {silence:.0f} seconds")
        return faults

    async def latest(self, choose: Chooser | None = None) -> tuple[Report | None, list[str]]:
        if (link := self._link) is None or link.latest is None:
            return None, await self.faults()
        if not await self.faults():
            await link.theta.catch_up(self.wake)
        return await link.latest.between_ticks(choose), await self.faults()

    async def _while_well(self, done: "asyncio.Future[Any]") -> None:
        while not done.done() and not self.health.faults and not self.failure.done():
            await asyncio.wait([done], timeout=0.25)
        if not done.done() or done.cancelled():
            raise Unavailable("; ".join(self.health.faults.values()) or "the monitor is restarting")

    async def _decode(self, requests: list[_Posted], _: object) -> None:
        if requests is self._boarding:
            self._boarding = None
        for body, batch in requests:
            batch.entries = list(decode_lines(body, "request"))
            await self.inbox.room()
            self.inbox.put(batch)

    async def _value(self, asked: _Asked, _: object) -> None:
        step = asked.step
        answer = await answer_step(
            asked.shard, step.snapshot.market, step.columns, step.changes, self.trees, theta=asked.theta
        )
        if not asked.answer.done():
            asked.answer.set_result(answer)

    async def _coordinate(self) -> None:
        while True:
            try:
                coordinator = await Coordinator.take_over(self)
                self.health.clear("record")
                self.health.clear("redis")
                self._link = _LocalLink(self, coordinator, self._steps)
                await coordinator.run(self.inbox, self._link)
            except (Superseded, Emptied):
                self.health.report("record", _EMPTIED)
            except RedisError as error:
                self.health.report("redis", f"Redis cannot be read: {error}")
            await asyncio.sleep(0.5)


class _LocalLink:
    def __init__(self, service: Service, coordinator: Coordinator, steps: ChannelT[Any]) -> None:
        self.troubles = service.troubles
        self.latest: Result | None = None
        self.stored_at = 0.0
        self.theta = coordinator.theta
        self.coordinator, self._steps, self._scenarios = coordinator, steps, service.scenarios
        self._shard = Shard(coordinator.engine.settings, live=True)
        self._scenarios.forget(0)

    def opening(self, step: Step) -> Sequence[RedisCommand]:
        return ()

    async def answers(self, step: Step) -> tuple[Sequence[ShardRisk], Sequence[Doubt]]:
        asked = _Asked(
            self._shard,
            step,
            self.theta.is_due(step, self.coordinator.engine.settings),
            asyncio.get_running_loop().create_future(),
        )
        await self._steps.put(asked)  # type: ignore[arg-type]
        self._scenarios.offer(
            0, Moment(step.snapshot.market, step.close_history, step.revision), step.changes, step.opened
        )
        return [self.theta.filled(await asked.answer, fresh=asked.theta)], ()

    def runs(self) -> tuple[Sequence[ScenarioRun | None], str | None]:
        return [self._scenarios.runs.get(0)], None

    def closing(
        self, result: StepResult, batches: Sequence[Batch], outputs: Sequence[Output]
    ) -> Sequence[RedisCommand]:
        return ()

    def alongside(self, changes: Sequence[Change], outputs: Sequence[Output]) -> Sequence[RedisCommand]:
        return ()

    def stored(self, result: StepResult, outputs: Sequence[Output]) -> None:
        self.latest = self.coordinator.result(result)
        self.stored_at = time.monotonic()
        self.theta.stored()

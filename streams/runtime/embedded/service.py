"""The whole monitor in one process: in-memory channels, one shard, and a private Redis server."""

import asyncio
import tempfile
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from faust.types import ChannelT
from redis.exceptions import RedisError

from pricing.risk.columns import THETA
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING, DataQualityIssue, faults
from streams.engine.report import outline
from streams.engine.risk_engine import Step, Valuation
from streams.engine.scenarios.risk import ScenarioResults
from streams.engine.shard import Shard, ShardRisk
from streams.errors import InputError
from streams.events.decoding import decode_lines
from streams.events.inputs import Entry
from streams.events.outputs import Output
from streams.runtime.agents import LocalApp, add_agent, answer_step, app_options
from streams.runtime.coordinator import Coordinator, Outbox, ShardTransport
from streams.runtime.embedded.marker import Marker
from streams.runtime.embedded.redis_server import EmbeddedRedis, unwritable
from streams.runtime.health import Unavailable
from streams.runtime.inbox import Batch
from streams.runtime.outlet import Outlets
from streams.runtime.pacing import LARGE_BYTES, gathered
from streams.runtime.reload import ConfigFile
from streams.runtime.reports import Chooser, LazyReport
from streams.runtime.requests import ReadDay, Reply, Request
from streams.runtime.service import Latest, Listener, Receipt, Service
from streams.runtime.store import Emptied, Superseded
from streams.runtime.workers.side_work import SideWork

_Result = TypeVar("_Result")

_REQUESTS_A_MESSAGE = 64
_EMPTIED = (
    "the stored state is gone, and empty books must not pass for the real ones; restore the data folder "
    "from a backup, or start with a new --data folder and send the trades again"
)


class _Post(NamedTuple):
    body: bytes | None  # None if the batch has its entries already
    batch: Batch


class _ShardJob(NamedTuple):
    work: Callable[[], Awaitable[ShardRisk]]
    answer: "asyncio.Future[ShardRisk]"


class Embedded(Service):
    """The monitor in one process. Its state is stored in `data`, or else ends with it."""

    def __init__(
        self, config: ConfigFile, listener: Listener, data: Path | None = None, outlets: Outlets | None = None
    ) -> None:
        super().__init__(config, listener)
        self._data, self._outlets = data, outlets or Outlets()
        self._resources.timings.registry.register(self._outlets)
        self._open_message: list[_Post] | None = None
        self._large_turn = asyncio.Lock()
        self._session: _Session | None = None

    async def _start(self, exits: AsyncExitStack) -> None:
        self._server = server = await exits.enter_async_context(EmbeddedRedis(self._data))
        self._store = await exits.enter_async_context(server.store())
        try:
            marker = Marker(server.folder)
            if not await self._store.exists() and marker.exists:
                raise InputError(f"{server.folder}: {_EMPTIED}")
            await self._store.create()
            self._marker = exits.enter_context(marker)
        except OSError as error:
            raise unwritable(server.folder, error) from None
        except RedisError as error:
            raise server.start_failure() from error

        scratch = Path(exits.enter_context(tempfile.TemporaryDirectory(prefix="curvewatch-")))
        app = LocalApp("curvewatch", **app_options(scratch))
        self._events, self._steps = app.channel(maxsize=64), app.channel(maxsize=1)
        add_agent(app, "intake", self._events, self._decode, self._fail)
        add_agent(app, "books", self._steps, self._value, self._fail)
        await app.start()
        exits.push_async_callback(app.stop)
        app.flow_control.resume()  # only a Kafka rebalance would do it otherwise
        await asyncio.sleep(0)  # the agents subscribe
        # The next write clears this, once it has found that the server came back with all that it had.
        self._spawn(server.keep_alive(partial(self._health.report, "store"), self._wake))
        self._spawn(self._coordinate())

    async def post(self, body: bytes, done: "asyncio.Future[None] | None" = None) -> Batch:
        """Hand events to the intake agent. `done` completes once they are stored and checked."""
        batch = Batch([], datetime.now(UTC), done=done)
        if self._health.issues:
            return batch
        post = _Post(body, batch)
        if len(body) > LARGE_BYTES:
            # Not in the agent, where other senders would wait behind it. Its own sender waits here.
            batch.entries = await self._while_well(asyncio.ensure_future(self._decode_large(body)))
            post = _Post(None, batch)
        # A message costs Faust more than a tick costs us, so requests join one that is still waiting.
        if self._open_message is not None and len(self._open_message) < _REQUESTS_A_MESSAGE:
            self._open_message.append(post)
        else:
            self._open_message = [post]
            await self._events.put(self._open_message)  # type: ignore[arg-type]
        return batch

    async def submit(self, body: bytes) -> Receipt:
        batch = await self.post(body, done := asyncio.get_running_loop().create_future())
        await self._while_well(done)
        return Receipt.of(batch)

    async def handle(self, request: Request) -> Reply:
        if (session := self._session) is None or self._health.issues:
            raise self._unavailable("the monitor is loading its state")
        if isinstance(request, ReadDay):
            await session.theta.catch_up(self._wake)
        return await self._while_well(asyncio.ensure_future(session.coordinator.requests.handle(request)))

    async def issues(self) -> list[DataQualityIssue]:
        session, found = self._session, self._health.issues
        if session is not None and session.coordinator.busy is not None:
            found.append(session.coordinator.busy)
        if session is None or session.latest is None:
            found = found or [DataQualityIssue("step", "the monitor is loading its state", WAITING)]
        elif (silence := time.monotonic() - session.stored_at) > FRESHNESS.silence_seconds:
            found.append(
                DataQualityIssue("step", f"no step has been completed for {silence:.0f} seconds", WAITING)
            )
        return [*found, *self._warnings()]

    async def _latest(self, choose: Chooser | None) -> Latest:
        if (session := self._session) is None or session.latest is None:
            return Latest(None, {}, await self.issues())
        if not faults(await self.issues()):
            await session.theta.catch_up(self._wake)
        latest = session.latest
        return Latest(await latest.between_ticks(choose), outline(latest.result), await self.issues())

    def _warnings(self) -> list[DataQualityIssue]:
        return [*super()._warnings(), *self._outlets.issues]

    async def _while_well(self, done: "asyncio.Future[_Result]") -> _Result:
        """Its result. If the monitor fails first, it is cancelled."""
        try:
            while not done.done() and not self._health.issues and not self.failure.done():
                await asyncio.wait([done], timeout=0.25)
            if not done.done() or done.cancelled():
                raise self._unavailable("the monitor is restarting")
            return done.result()
        finally:
            done.cancel()

    def _unavailable(self, otherwise: str) -> Unavailable:
        return Unavailable("; ".join(faults(self._health.issues)) or otherwise)

    async def _decode(self, requests: list[_Post], _: object) -> None:
        if requests is self._open_message:
            self._open_message = None
        for body, batch in requests:
            if body is not None:
                batch.entries = list(decode_lines(body, "request"))
            await self._inbox.room()
            self._inbox.put(batch)

    async def _decode_large(self, body: bytes) -> list[Entry]:
        """One at a time, and only when there is room for it, which bounds memory."""
        async with self._large_turn:
            await self._inbox.room()
            return await gathered(lambda: decode_lines(body, "request"))

    async def _value(self, job: _ShardJob, _: object) -> None:
        risk = await job.work()
        if not job.answer.done():
            job.answer.set_result(risk)

    async def _coordinate(self) -> None:
        resources, store, health = self._resources, self._store, self._health
        while True:
            try:
                coordinator = await Coordinator.take_over(resources, store, self._inbox, self._marker)
                health.clear("record")
                health.clear("redis")
                self._session = session = _Session(
                    coordinator, self._steps, resources.side_work, self._server
                )
                await coordinator.run(session, session, self._warnings)
            except Superseded:
                health.report("record", "Redis no longer holds all that was stored, and is being read again")
            except Emptied:
                health.report("record", _EMPTIED)
                health.clear("store")
            except RedisError as error:
                if cause := store.lack_of_room(error):
                    health.report("store", cause)
                else:
                    health.report("redis", f"Redis cannot be read: {error}")
            await asyncio.sleep(0.5)


class _Session(ShardTransport, Outbox):
    """One coordinator's `ShardTransport` and `Outbox`: a shard in this process, and the latest report."""

    def __init__(
        self, coordinator: Coordinator, steps: ChannelT[Any], side_work: SideWork, server: EmbeddedRedis
    ) -> None:
        self._server = server
        self.coordinator, self._steps, self._side_work = coordinator, steps, side_work
        self.theta = _ThetaCache()
        self.latest: LazyReport | None = None
        self.stored_at = 0.0
        self._shard = Shard(coordinator.engine.settings, live=True)
        side_work.scenarios.forget(0)

    async def value(self, step: Step) -> Valuation:
        theta = self.theta.is_due(step, self.coordinator.engine.settings)
        market, scenarios = step.snapshot.market, self._side_work.scenarios
        work = partial(answer_step, self._shard, market, step.columns, step.changes, self._side_work, theta)
        job = _ShardJob(work, asyncio.get_running_loop().create_future())
        await self._steps.put(job)  # type: ignore[arg-type]
        scenarios.follow_trades(0, step.close_history, step.changes, step.opened)
        scenarios.request(0, market, step.close_history, step.revision)
        risk = self.theta.filled(await job.answer, fresh=theta)
        return Valuation([risk], ScenarioResults(runs=[scenarios.runs.get(0)]))

    def end_date(self) -> bool:
        self.theta.want()  # a date's last step is stored
        return self.theta.is_cached

    def stored(self, report: LazyReport, outputs: Sequence[Output]) -> None:
        self.latest, self.stored_at = report, time.monotonic()
        self.theta.stored()
        self._server.took_a_write()


class _ThetaCache:
    """The last theta. It needs tomorrow's curves too, so a run of ticks reuses it until someone looks."""

    def __init__(self) -> None:
        self._is_wanted = False
        self.is_cached = False  # the last step has an earlier one's
        self._shown = asyncio.Event()  # set while the stored result has its own step's
        self._last: ShardRisk | None = None
        self._cache_key: object = None
        self._settings: Settings | None = None
        self._is_limited = False
        self._at = 0.0

    def is_due(self, step: Step, settings: Settings) -> bool:
        """Always, if a limit or a hedger reads it, or if anything but the quotes' values has changed."""
        if settings is not self._settings:
            self._settings, self._cache_key = settings, None
            self._is_limited = settings.limits_need_theta or settings.hedges_need_trades
        market = step.snapshot.market
        was, self._cache_key = self._cache_key, (market.context, market.inputs.keys())
        is_old = time.monotonic() - self._at > FRESHNESS.theta_seconds
        return self._is_wanted or self._is_limited or is_old or bool(step.changes) or was != self._cache_key

    def filled(self, answer: ShardRisk, *, fresh: bool) -> ShardRisk:
        self.is_cached = not fresh
        if fresh:
            self._last, self._at, self._is_wanted = answer, time.monotonic(), False
        elif self._last is not None and self._last.books == answer.books:
            answer.rows[:, THETA] = self._last.rows[:, THETA]
        return answer

    def stored(self) -> None:
        self._shown.clear() if self.is_cached else self._shown.set()

    def want(self) -> None:
        """The next step is to have its own."""
        self._is_wanted = True

    async def catch_up(self, step_now: Callable[[], None]) -> None:
        """For whoever is about to read the result."""
        if not self._shown.is_set():
            self.want()
            step_now()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._shown.wait(), FRESHNESS.theta_seconds)

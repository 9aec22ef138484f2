"""Hedge requests on their way to the side processes. The newest request for a node wins."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from pricing.market.market import Market
from streams.config.schema import Config
from streams.hedgers.request import HedgeReply, HedgeRequest
from streams.runtime.workers import jobs
from streams.runtime.workers.jobs import Quoted
from streams.runtime.workers.replica import Replica

log = logging.getLogger(__name__)

_TIME_LIMIT_SECONDS = 30


class _Job(NamedTuple):
    config: Config
    quoted: Quoted
    request: HedgeRequest
    failure: str | None = None


class _Lane:
    def __init__(self) -> None:
        self.mirror = Replica(jobs.hold, _TIME_LIMIT_SECONDS)
        self.waiting: dict[str, _Job] = {}
        self.asked = asyncio.Event()

    def put(self, job: _Job) -> None:
        self.waiting[job.request.rule.node] = job
        self.asked.set()


class HedgeDesk:
    """Methods that need the trades are the slow ones. They have their own process, and hold up no other."""

    def __init__(self, on_ready: Callable[[], None]) -> None:
        self._on_ready = on_ready
        self._quick, self._slow = _Lane(), _Lane()
        self.trades = self._slow.mirror
        self._ready: list[tuple[HedgeRequest, HedgeReply | None]] = []

    def ask(self, config: Config, request: HedgeRequest, market: Market) -> None:
        lane = self._slow if request.rule.needs_trades else self._quick
        lane.put(_Job(config, Quoted.of(market), request))

    def take_ready(self) -> list[tuple[HedgeRequest, HedgeReply | None]]:
        ready, self._ready = self._ready, []
        return ready

    async def run(self, *, warm_up: bool) -> None:
        await asyncio.gather(self._serve(self._quick, warm_up), self._serve(self._slow, False))

    async def _serve(self, lane: _Lane, warm_up: bool) -> None:
        try:
            if warm_up:  # so that the first breach does not wait for imports
                with suppress(BrokenProcessPool, TimeoutError):
                    await lane.mirror.run(jobs.warm_up)
            while await lane.asked.wait():
                lane.asked.clear()
                while lane.waiting:
                    await self._solve(lane, lane.waiting.pop(next(iter(lane.waiting))))
        finally:
            lane.mirror.close()

    async def _solve(self, lane: _Lane, job: _Job) -> None:
        rule, reply = job.request.rule, None
        try:
            limit = None if job.failure else rule.time_limit_seconds
            reply = await lane.mirror.run(partial(jobs.propose, *job), limit)
        except Exception as error:
            log.exception("the %s hedger failed for node %r", rule.method, rule.node)
            if job.failure is None:
                slow = f"took over {rule.time_limit_seconds:g} s; raise time_limit_seconds"
                how = slow if isinstance(error, TimeoutError) else "crashed; see the monitor's log"
                if (queued := self._quick.waiting.get(rule.node)) is None or queued.failure:
                    self._quick.put(job._replace(failure=f"the {rule.method} solver {how}"))
                return
        self._ready.append((job.request, reply))
        self._on_ready()

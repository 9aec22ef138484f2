"""Scenario runs on their way to a side process and back. Each shard's newest market wins."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from pricing.market.market import Market
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.engine.scenarios.closes import CloseHistory
from streams.engine.scenarios.runner import ScenarioPlan, ScenarioRun, is_wanted, needed
from streams.runtime.workers import jobs
from streams.runtime.workers.jobs import Quoted
from streams.runtime.workers.replica import Replica

log = logging.getLogger(__name__)

Changes = Mapping[str, Position | None]

_TIME_LIMIT_SECONDS = 1800  # the day's first run resolves every trade
_REST_SECONDS = 0.25  # at least, and as long as the last round took: it must leave a core to the ticks
_RETRY_SECONDS = 5
_OVERDUE_SECONDS = 30


class Moment(NamedTuple):
    market: Market
    close_history: CloseHistory
    revision: int  # of the trades


class ScenarioDesk:
    """Shards are known by number. The coordinator asks as None, for the day's scenarios alone."""

    def __init__(self, settings: Settings, on_ready: Callable[[], None]) -> None:
        self._settings, self._on_ready = settings, on_ready
        self._mirror = Replica(jobs.hold, _TIME_LIMIT_SECONDS)
        self._waiting: dict[int | None, Moment] = {}
        self._last: dict[int | None, object] = {}
        self._closes: dict[int, int | None] = {}  # by shard: the date that its opening positions are of
        self._sent: tuple[int, int | None] | None = None
        self._asked = asyncio.Event()
        self._busy_since: float | None = None
        self._failure: str | None = None
        self.plan: ScenarioPlan | None = None
        self.runs: dict[int, ScenarioRun] = {}

    @property
    def failure(self) -> str | None:
        if self._busy_since is not None and time.monotonic() - self._busy_since > _OVERDUE_SECONDS:
            return f"a scenario run has taken over {_OVERDUE_SECONDS} seconds"
        return self._failure

    @property
    def doubts(self) -> dict[str, str]:
        """About the history, by subject."""
        found = self.plan.scenarios.doubts if self.plan and self._settings.config.var else {}
        return {"history": f"VaR may be too low: {min(found.values())}"} if found else {}

    def offer(self, shard: int | None, moment: Moment, changes: Changes, opened: Changes) -> None:
        market, close_history, revision = moment
        if shard is not None:
            if self._closes.get(shard) != close_history.book_close:
                self._closes[shard] = close_history.book_close
                self._mirror.reset(("opening", shard), {})
            self._mirror.note(("trades", shard), changes)
            self._mirror.note(("opening", shard), {key: (held,) for key, held in opened.items()})
        basis = market.context, market.values, close_history.version, close_history.book_close, revision
        if (changes or opened or basis != self._last.get(shard)) and is_wanted(
            self._settings, market, close_history
        ):
            self._last[shard], self._waiting[shard] = basis, moment
            self._asked.set()

    def forget(self, shard: int) -> None:
        for table in ("trades", "opening"):
            self._mirror.reset((table, shard), {})
        for held in (self._waiting, self._last, self.runs):
            held.pop(shard, None)

    async def run(self) -> None:
        try:
            while await self._asked.wait():
                self._asked.clear()
                self._busy_since = started = time.monotonic()
                succeeded = all([await self._work(shard) for shard in list(self._waiting)])
                self._busy_since = None
                if succeeded:
                    self._failure = None
                self._on_ready()
                took = min(time.monotonic() - started, 1.0)
                await asyncio.sleep(max(_REST_SECONDS, took) if succeeded else _RETRY_SECONDS)
        finally:
            self._mirror.close()

    async def _work(self, shard: int | None) -> bool:
        if (asked := self._waiting.pop(shard, None)) is None:
            return True
        market, close_history, revision = asked
        if self._sent != (close_history.version, market.today):
            self._sent = close_history.version, market.today
            self._mirror.reset(("closes", None), needed(self._settings, close_history, market.today).closes)
        given = self._settings.config, Quoted.of(market), close_history._replace(closes={})
        try:
            if shard is None:
                known = self.plan and self.plan.basis
                self.plan = await self._mirror.run(partial(jobs.plan_scenarios, *given, known)) or self.plan
            else:
                run = await self._mirror.run(partial(jobs.run_scenarios, *given, shard, revision))
                if shard in self._last:
                    self.runs[shard] = run
        except Exception as error:
            log.exception("a scenario run failed")
            self._failure = f"the scenario run failed ({type(error).__name__}); see the monitor's log"
            self._mirror.close()  # its books may be half updated
            self._waiting.setdefault(shard, asked)
            self._asked.set()
            return False
        return True

"""Theta needs tomorrow's curves too, so a run of ticks leaves it as it was until someone looks."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from pricing.risk.columns import THETA
from streams.config.settings import Settings
from streams.engine.risk_engine import Step
from streams.engine.shard import ShardRisk

_OLDEST_SECONDS = 1.0


class ThetaCache:
    """The last theta that was worked out, and when a step needs its own."""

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
        is_old = time.monotonic() - self._at > _OLDEST_SECONDS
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
                await asyncio.wait_for(self._shown.wait(), _OLDEST_SECONDS)

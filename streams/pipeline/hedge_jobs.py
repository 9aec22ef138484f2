"""Hedge requests as jobs for a worker. Each node's newest request wins."""

import logging
from collections.abc import Mapping
from functools import partial

from pricing.market.market import Market
from pricing.risk.position import Position
from streams.config.settings import Settings
from streams.hedgers.context import HedgeReply, HedgeRequest
from streams.pipeline.worker import ConflatingWorker, Executor, Job, JobFailed
from streams.pipeline.workspace import Workspace

log = logging.getLogger(__name__)

_FALLBACK_SECONDS = 30


class HedgeJobs:
    """Solves hedge requests. Methods that need the trades are slow, so they have a worker of their own."""

    def __init__(self, quick: Executor, slow: Executor) -> None:
        self._quick, self._slow = ConflatingWorker(quick), ConflatingWorker(slow)
        self._ready: list[tuple[HedgeRequest, HedgeReply | None]] = []

    def hold_trades(self, positions: Mapping[str, Position]) -> None:
        self._slow.executor.reset(("trades", None), positions)

    def follow_trades(self, changes: Mapping[str, Position | None]) -> None:
        self._slow.executor.update(("trades", None), changes)

    def submit(
        self, settings: Settings, request: HedgeRequest, market: Market, failure: str | None = None
    ) -> None:
        """Queues a hedge job: for the fallback, if given the `failure` of the rule's own method."""
        rule = request.rule

        def done(reply: HedgeReply | None) -> None:
            self._ready.append((request, reply))

        def failed(error: JobFailed) -> None:
            log.error("the %s hedger failed for node %r", rule.method, rule.node, exc_info=error.__cause__)
            slow = f"took over {rule.time_limit_seconds:g} s; raise time_limit_seconds"
            how = slow if isinstance(error.__cause__, TimeoutError) else "crashed; see the monitor's log"
            if failure is not None:
                done(None)
            elif not self._quick.is_waiting(rule.node):
                self.submit(settings, request, market, f"the {rule.method} solver {how}")

        seconds = _FALLBACK_SECONDS if failure else rule.time_limit_seconds
        job = Job(partial(_solve, request, failure), settings, market, done, failed, seconds)
        self._quick.cancel(fallback_key := (rule.node, "fallback"))
        if failure:
            self._quick.submit(fallback_key, job)
        else:
            (self._slow if rule.options.needs_trades else self._quick).submit(rule.node, job)

    def take_ready(self) -> list[tuple[HedgeRequest, HedgeReply | None]]:
        """The requests that have been answered since the last call. No reply means that all failed."""
        ready, self._ready = self._ready, []
        return ready


def _solve(request: HedgeRequest, failure: str | None, workspace: Workspace, market: Market) -> HedgeReply:
    return workspace.hedger.answer(request, market, failure)

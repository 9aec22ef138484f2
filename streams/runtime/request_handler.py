"""Where acts and questions meet the coordinator's loop."""

import asyncio
import logging
from datetime import UTC, datetime

from streams.engine.limits.pre_trade import PreTradeChecker
from streams.engine.limits.ticket import read_ticket
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.workflow.workflow import Workflow
from streams.events.workflow import AnyCommand, Refusal
from streams.runtime import queries
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.requests import AnyQuery, Check, Outcome, Query, Request

log = logging.getLogger(__name__)

_RESTARTING = Outcome.of("the monitor is starting again from its stored state", "unavailable")
_FAILED = Outcome.of(
    "a fault in curvewatch left this unanswered; report it with the coordinator's log", "failed"
)


class RequestHandler:
    """The loop holds `turn` through each step. While it is free, the stages are as `result` left them."""

    def __init__(self, engine: RiskEngine, workflow: Workflow) -> None:
        self._engine, self._workflow = engine, workflow
        self.inbox, self.turn = Inbox(), asyncio.Lock()
        self.result: StepResult | None = None
        self._checker, self._checking = PreTradeChecker(), asyncio.Lock()

    async def handle(self, ask: Request) -> Outcome:
        try:
            return await (self._answer(ask) if isinstance(ask, Query) else self._command(ask))
        except Refusal as refusal:
            return Outcome.of(str(refusal), refusal.kind)
        except Exception:  # else whoever asked through another worker would wait in vain
            log.exception("a request of the kind %s failed", type(ask).__name__)
            return _FAILED

    async def _command(self, command: AnyCommand) -> Outcome:
        """It is answered once it is stored. The loop takes acts one at a time, so the first of two wins."""
        done = asyncio.get_running_loop().create_future()
        self.inbox.put(batch := Batch([], datetime.now(UTC), command, done))
        await asyncio.wait([done])
        return _RESTARTING if done.cancelled() or batch.outcome is None else batch.outcome

    async def _answer(self, query: AnyQuery) -> Outcome:
        async with self.turn:
            if (result := self.result) is None:
                return _RESTARTING
            if not isinstance(query, Check):
                return Outcome.of(queries.answer(query, self._engine, self._workflow, result))
            ticket = read_ticket(query.entries, self._engine.trade_store, query.nodes)
        async with self._checking:  # in a thread, since a tree or a long list must not hold up a tick
            return Outcome.of(await asyncio.to_thread(self._checker.check, result, ticket, query.doubts))

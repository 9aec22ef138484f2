"""The coordinator's answers to requests: commands join its inbox, and queries change nothing."""

import asyncio
import logging
from datetime import UTC, date, datetime
from itertools import islice
from typing import Any

from streams.engine.pre_trade import PreTradeChecker, read_ticket
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.workflow.workflow import Workflow
from streams.events.books import is_under, may_see
from streams.events.inputs import Trade
from streams.events.workflow import AnyCommand, Refusal
from streams.runtime.inbox import Batch, Inbox
from streams.runtime.requests import (
    AnyQuery,
    Check,
    Query,
    ReadAudit,
    ReadBooks,
    ReadDay,
    ReadUtilisation,
    ReadWorkflow,
    Reply,
    Request,
)

log = logging.getLogger(__name__)

_RESTARTING = Reply.of("the monitor is starting again from its stored state", "unavailable")
_FAILED = Reply.of(
    "a fault in curvewatch left this unanswered; report it with the coordinator's log", "failed"
)


class RequestHandler:
    """Answers requests between steps: the loop holds `turn` through each, and leaves its `result`."""

    def __init__(self, engine: RiskEngine, workflow: Workflow, inbox: Inbox) -> None:
        self._engine, self._workflow = engine, workflow
        self._inbox, self.turn = inbox, asyncio.Lock()
        self.result: StepResult | None = None
        self._checker, self._checking = PreTradeChecker(), asyncio.Lock()

    async def handle(self, request: Request) -> Reply:
        try:
            return await (self._answer(request) if isinstance(request, Query) else self._command(request))
        except Refusal as refusal:
            return Reply.of(str(refusal), refusal.kind)
        except Exception:  # else whoever asked through another worker would wait in vain
            log.exception("a request of the kind %s failed", type(request).__name__)
            return _FAILED

    async def _command(self, command: AnyCommand) -> Reply:
        """It is answered once stored. The loop takes commands one at a time, so the first of two wins."""
        done = asyncio.get_running_loop().create_future()
        self._inbox.put(batch := Batch([], datetime.now(UTC), command, done))
        await asyncio.wait([done])
        return _RESTARTING if done.cancelled() or batch.reply is None else batch.reply

    async def _answer(self, query: AnyQuery) -> Reply:
        async with self.turn:
            if (result := self.result) is None:
                return _RESTARTING
            if not isinstance(query, Check):
                return Reply.of(answer_query(query, self._engine, self._workflow, result))
            ticket = read_ticket(query.entries, self._engine.trades, query.nodes)
        async with self._checking:  # in a thread, since a tree or a long list must not hold up a tick
            return Reply.of(await asyncio.to_thread(self._checker.check, result, ticket, query.faults))


def answer_query(
    query: ReadAudit | ReadWorkflow | ReadUtilisation | ReadDay | ReadBooks,
    engine: RiskEngine,
    workflow: Workflow,
    result: StepResult,
) -> object:
    match query:
        case ReadAudit():
            entries = islice(engine.audit.after(query.after, query.nodes, query.skip), query.most)
            return {"entries": list(entries), "total": len(engine.audit.numbers(query.nodes))}
        case ReadWorkflow():
            return workflow.report(query.nodes)
        case ReadUtilisation():
            return _utilisation(query, workflow, result)
        case ReadDay():
            return _day(query, engine, workflow, result)
        case ReadBooks():
            held = map(engine.trades.get, query.ids)
            return [
                engine.settings.book_path(trade.book) if isinstance(trade, Trade) else None for trade in held
            ]


def _utilisation(query: ReadUtilisation, workflow: Workflow, result: StepResult) -> dict[str, Any]:
    points = workflow.days.series()
    ids = dict.fromkeys(
        limit.id
        for limit in result.table.limits
        if may_see(limit.node, query.nodes) and (query.node is None or is_under(limit.node, query.node))
    )
    return {
        "times": [point.time for point in points],
        "limits": {name: [point.used.get(name) for point in points] for name in ids},
    }


def _day(query: ReadDay, engine: RiskEngine, workflow: Workflow, result: StepResult) -> dict[str, Any]:
    if (record := workflow.days.record(query.date, result)) is None:
        raise Refusal(
            "unknown",
            f"the monitor has no record of {query.date or 'any date'}; choose a date that it ran on",
        )
    entries = list(engine.audit.after(0, query.nodes))
    opened, closed = (
        {entry.subject: entry.date or date.min for entry in entries if entry.action == action}
        for action in ("breach_opened", "breach_closed")
    )
    # A breach belongs to every valuation date on which it was open.
    breaches = [
        workflow.breaches.get(key)
        for key, first in opened.items()
        if min(first, engine.clock.date or first) <= record.date <= closed.get(key, date.max)
    ]
    return {
        "date": record.date,
        "time": record.time,
        "final": record.date != engine.clock.date,
        "currency": engine.settings.config.currency,
        "nodes": {name: node for name, node in record.nodes.items() if may_see(name, query.nodes)},
        "limits": [row for row in record.limits if may_see(row["node"], query.nodes)],
        "peaks": [peak for peak in record.peaks if may_see(peak.node, query.nodes)],
        "breaches": breaches,
        "actions": [entry for entry in entries if entry.date == record.date],
    }

"""The coordinator's answers to questions that change nothing."""

from collections.abc import Iterator
from datetime import date
from itertools import islice
from typing import Any

from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.workflow.workflow import Workflow
from streams.events.books import is_under, may_see
from streams.events.inputs import Trade
from streams.events.workflow import AuditEntry, Refusal
from streams.runtime.requests import ReadAudit, ReadBooks, ReadDay, ReadUtilisation


def answer(
    query: ReadAudit | ReadUtilisation | ReadDay | ReadBooks,
    engine: RiskEngine,
    workflow: Workflow,
    result: StepResult,
) -> object:
    match query:
        case ReadAudit():
            return {"entries": list(islice(_entries(engine, query.after, query.nodes), query.most))}
        case ReadUtilisation():
            return _utilisation(query, workflow, result)
        case ReadDay():
            return _day(query, engine, workflow, result)
        case ReadBooks():
            held = map(engine.trade_store.trades.rows.get, query.ids)
            return [
                engine.settings.book_path(trade.book) if isinstance(trade, Trade) else None for trade in held
            ]


def _entries(engine: RiskEngine, after: int, nodes: tuple[str, ...] | None) -> Iterator[AuditEntry]:
    return (entry for entry in engine.audit.after(after) if may_see(entry.node, nodes))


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
    entries = list(_entries(engine, 0, query.nodes))
    opened, closed = (
        {entry.subject: entry.date or date.min for entry in entries if entry.action == action}
        for action in ("breach_opened", "breach_closed")
    )
    # A breach belongs to every valuation date on which it was open.
    breaches = [
        workflow.breaches.table.rows[key]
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

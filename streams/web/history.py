"""A confined user's own latest records, which the shared report may have lost behind other desks'."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from streams.events.report import RiskReport, WorkflowReport
from streams.runtime.health import Unavailable
from streams.runtime.requests import ReadWorkflow
from streams.runtime.service import Service
from streams.web.confine import confined
from streams.web.endpoints import Refused, answer_of

Reach = tuple[str, ...]

_PATIENCE_SECONDS = 1  # a screen must not wait for a coordinator that has stalled


class Histories:
    """What the coordinator last gave for each reach. It asks again only when the audit trail has grown."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._known: dict[Reach, tuple[int, WorkflowReport]] = {}

    async def refresh(self, report: RiskReport, reaches: set[Reach]) -> None:
        """One that cannot be read now stays as it was."""
        if workflow := report.workflow:
            self._known = known = {reach: held for reach, held in self._known.items() if reach in reaches}
            due = [
                reach for reach in reaches if reach not in known or known[reach][0] != workflow.audit_entries
            ]
            await asyncio.gather(*(self._read(reach, workflow.audit_entries) for reach in due))

    def shown(self, report: RiskReport, reach: Reach | None) -> RiskReport:
        known = None if reach is None else self._known.get(reach)
        return with_history(confined(report, reach), known and known[1])

    async def _read(self, reach: Reach, entries: int) -> None:
        with suppress(TimeoutError, Unavailable, Refused):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                self._known[reach] = entries, await read_history(self._service, reach)


async def read_history(service: Service, reach: Reach) -> WorkflowReport:
    return msgspec.json.decode(
        answer_of(await service.handle(ReadWorkflow(nodes=reach))), type=WorkflowReport
    )


def with_history(seen: RiskReport, history: WorkflowReport | None) -> RiskReport:
    """A confined report, with its reader's records that have ended. The report has all that have not."""
    if not (now := seen.workflow) or history is None:
        return seen
    workflow = WorkflowReport(
        _merged(now.breaches, history.breaches, [held for held in history.breaches if held.closed]),
        _merged(now.increases, history.increases, [held for held in history.increases if not held.is_live]),
        _merged(now.orders, history.orders, [held for held in history.orders if held.status != "open"]),
        history.audit_entries,
    )
    return replace(seen, workflow=workflow)


def _merged(current: Sequence[Any], listed: Sequence[Any], ended: Sequence[Any]) -> list[Any]:
    """In the order of `listed`, after any that are newer still."""
    place = {record.id: n for n, record in enumerate(listed)}
    records = {record.id: record for record in (*ended, *current)}
    return sorted(records.values(), key=lambda record: place.get(record.id, -1))

"""A step's result and the workflow beside it, which become a document only if someone asks."""

import asyncio
from collections.abc import Callable, Collection

from streams.engine.report import Report, node_reports, report
from streams.engine.risk_engine import RiskEngine, StepResult
from streams.engine.workflow.workflow import Workflow
from streams.events.outputs import as_json
from streams.runtime.pacing import paced

Chooser = Callable[[list[str]], Collection[str]]  # of some nodes from all


class Result:
    def __init__(self, engine: RiskEngine, workflow: Workflow, result: StepResult) -> None:
        self._settings, self._proposals = engine.settings, engine.proposals.standing
        self._result, self._workflow = result, workflow.view()
        self._whole: asyncio.Future[Report] | None = None

    def at_once(self) -> Report:
        return self._with(dict(node_reports(self._result)))

    async def between_ticks(self, choose: Chooser | None) -> Report:
        """Nodes that are not chosen have only `status` and `dv01`."""
        if choose is not None:
            return await self._paced(choose(list(self._result.hierarchy.row_of)))
        self._whole = self._whole or asyncio.ensure_future(self._paced(None))
        return await asyncio.shield(self._whole)

    async def _paced(self, only: Collection[str] | None) -> Report:
        return self._with({name: node async for name, node in paced(node_reports(self._result, only=only))})

    def _with(self, nodes: Report) -> Report:
        document = report(self._settings, self._result, self._proposals, nodes, brief=True)
        return document | {"workflow": as_json(self._workflow)}

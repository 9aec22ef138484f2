"""The live monitor's report: built only on demand, and shown as untrusted during a fault."""

import asyncio
from collections.abc import Callable, Collection, Sequence

from msgspec import UNSET
from msgspec.structs import replace

from streams.engine.report import node_reports, risk_report
from streams.engine.risk_engine import StepResult
from streams.events.report import NodeReport, RiskReport
from streams.pipeline.step import Pipeline
from streams.runtime.pacing import paced

Chooser = Callable[[list[str]], Collection[str]]  # of some nodes from all

_REJECTIONS, _TEXT = 200, 1000  # only the latest are given, cut short


class LazyReport:
    """A step's result, with the proposals and the workflow as they stood, ready to become a report."""

    def __init__(self, pipeline: Pipeline, result: StepResult) -> None:
        self.result = result
        self._settings, self._proposals = pipeline.engine.settings, pipeline.proposals.standing
        self._workflow = pipeline.workflow.report() if pipeline.workflow else UNSET
        self._whole: asyncio.Future[RiskReport] | None = None

    def at_once(self) -> RiskReport:
        return self._with(dict(node_reports(self.result, self.result.hierarchy.row_of)))

    async def between_ticks(self, choose: Chooser | None) -> RiskReport:
        """Builds the report of the chosen nodes, pausing to let ticks in."""
        names = list(self.result.hierarchy.row_of)
        if choose is not None:
            chosen = choose(names)
            return await self._paced([name for name in names if name in chosen])
        self._whole = self._whole or asyncio.ensure_future(self._paced(names))
        return await asyncio.shield(self._whole)

    async def _paced(self, names: list[str]) -> RiskReport:
        return self._with({name: node async for name, node in paced(node_reports(self.result, names))})

    def _with(self, nodes: dict[str, NodeReport]) -> RiskReport:
        report = risk_report(self._settings, self.result, self._proposals, nodes)
        rejected = [replace(item, text=item.text[:_TEXT]) for item in report.rejected[-_REJECTIONS:]]
        return replace(report, rejected=rejected, workflow=self._workflow)


def distrust(report: RiskReport, faults: Sequence[str]) -> RiskReport:
    """A report that may lack events which have been sent: every node is incomplete, and no limit is well."""
    if not faults:
        return report
    nodes = {
        name: replace(node, status="incomplete", reasons=[*faults, *node.reasons])
        for name, node in report.nodes.items()
    }
    limits = [
        row if row.state == "breach" else replace(row, state="unknown", value=None, utilisation=None)
        for row in report.limits
    ]
    return replace(report, nodes=nodes, limits=limits, proposals=[])

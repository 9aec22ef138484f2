"""The live monitor's report: built only on demand, and shown as untrusted during a fault."""

import asyncio
from collections.abc import Callable, Collection, Sequence

from msgspec import UNSET
from msgspec.structs import replace

from streams.engine.report import node_reports, risk_report
from streams.engine.risk_engine import StepResult
from streams.events.outputs import LimitRow, Rejection, doubted, severity
from streams.events.report import NodeReport, RiskReport
from streams.pipeline.step import Pipeline
from streams.runtime.pacing import paced

Chooser = Callable[[list[str]], Collection[str]]  # of some nodes from all

_REJECTIONS, _TEXT = 200, 1000  # of those that are closed, only the latest are given; all are cut short
_STATES = ("ok", "warning", "unknown", "breach")  # from the best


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
        # A desk's own latest may be older than everyone's, so `confined` does the last of the paging.
        has_desks = any(user.nodes for user in self._settings.config.users.values())
        kept = latest_rejections(report.rejected, lambda item: has_desks and bool(item.places))
        rejected = [replace(item, text=item.text[:_TEXT]) for item in kept]
        return replace(report, rejected=rejected, workflow=self._workflow)


def latest_rejections(
    rejected: Sequence[Rejection], also: Callable[[Rejection], bool] = lambda _: False
) -> list[Rejection]:
    """All that are open, and the latest of the others, oldest first."""
    latest = {item.id for item in [item for item in rejected if not item.open][-_REJECTIONS:]}
    return [item for item in rejected if item.open or item.id in latest or also(item)]


def no_better_than(rebuilt: RiskReport, live: RiskReport) -> RiskReport:
    """A report rebuilt from the stored state, which alone cannot show that events or runs are waited for."""
    nodes = {
        name: replace(node, status=now.status, reasons=list(dict.fromkeys([*now.reasons, *node.reasons])))
        if severity((now := live.nodes.get(name, node)).status) > severity(node.status)
        else node
        for name, node in rebuilt.nodes.items()
    }
    rows = {(row.id, row.node, row.bucket): row for row in live.limits}
    limits = [_worse(row, rows.get((row.id, row.node, row.bucket), row)) for row in rebuilt.limits]
    return replace(rebuilt, nodes=nodes, limits=limits, proposals=live.proposals)


def _worse(rebuilt: LimitRow, live: LimitRow) -> LimitRow:
    shown, other = (
        (live, rebuilt) if _STATES.index(live.state) > _STATES.index(rebuilt.state) else (rebuilt, live)
    )
    return doubted(shown, other.status, other.reasons)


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
        for row in (doubted(row, "incomplete", faults) for row in report.limits)
    ]
    return replace(report, nodes=nodes, limits=limits, proposals=[])

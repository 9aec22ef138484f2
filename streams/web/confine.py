"""Parts of a report: what someone who is confined may see, and what belongs to one node."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from streams.engine.data_quality import OK, DataQualityIssue
from streams.events.books import is_under, may_see
from streams.events.outputs import Rejection
from streams.events.report import FeedReport, RiskReport
from streams.hedgers.wording import seen_from
from streams.runtime.reports import latest_rejections

_EVERYONES = ("webhook", "history")  # the warnings whose words name nothing of any desk


def confined(report: RiskReport, nodes: Sequence[str] | None) -> RiskReport:
    """The report as one user gets it. `Histories` adds their older records and their audit count."""
    if nodes is None:
        return replace(report, rejected=latest_rejections(report.rejected))
    rejected = [item for item in report.rejected if item.is_within(nodes)]
    own = _under(report, nodes)
    return replace(
        own,
        proposals=[seen_from(held, nodes) for held in own.proposals],
        rejected=[_without_others(item, nodes) for item in latest_rejections(rejected)],
        counts=replace(report.counts, rejected=len(rejected), beaten=0),
        feeds={name: replace(feed, nodes=_fed(feed, nodes)) for name, feed in own.feeds.items()},
        workflow=own.workflow and replace(own.workflow, audit_entries=0),
    )


def of_node(report: RiskReport, node: str | None) -> RiskReport:
    """That node alone, with the limits, proposals, rejections and trades at or under it."""
    if node is None:
        return report
    return replace(
        _under(report, [node]),
        nodes={name: held for name, held in report.nodes.items() if name == node},
        rejected=[item for item in report.rejected if _touches(item, node)],
    )


def warnings_for(issues: Iterable[DataQualityIssue], nodes: Sequence[str] | None) -> list[str]:
    """The monitor's warnings. Their words may quote any desk's configuration, so the confined get fewer."""
    found = (issue for issue in issues if issue.severity == OK)
    if nodes is None:
        return [issue.reason for issue in found]
    return list(dict.fromkeys(map(_in_general, found)))


def _in_general(issue: DataQualityIssue) -> str:
    part = issue.subject.partition("/")[0]
    if part in _EVERYONES:
        return issue.reason
    what = "configuration" if part in ("reload", "mismatch") else part
    return f"there is a problem with the monitor's {what}; someone who is not confined can see what it is"


def _under(report: RiskReport, nodes: Sequence[str]) -> RiskReport:
    def own(records: Iterable[Any]) -> list[Any]:
        return [record for record in records if may_see(record.node, nodes)]

    trades, workflow = report.trades, report.workflow
    return replace(
        report,
        nodes={name: node for name, node in report.nodes.items() if may_see(name, nodes)},
        limits=own(report.limits),
        proposals=own(report.proposals),
        uncovered=[book for book in report.uncovered if may_see(book, nodes)],
        empty=[node for node in report.empty if may_see(node, nodes)],
        feeds={name: feed for name, feed in report.feeds.items() if _fed(feed, nodes) != []},
        cautions=own(report.cautions),
        trades=trades and {key: trade for key, trade in trades.items() if may_see(trade["book"], nodes)},
        workflow=workflow
        and replace(
            workflow,
            breaches=own(workflow.breaches),
            increases=own(workflow.increases),
            orders=own(workflow.orders),
        ),
    )


def _fed(feed: FeedReport, nodes: Sequence[str]) -> list[str] | None:
    """Where its nodes and these overlap. None if it feeds all."""
    if feed.nodes is None:
        return None
    overlaps = (max(fed, top, key=len) for fed in feed.nodes for top in nodes if _are_kin(fed, top))
    return list(dict.fromkeys(overlaps))


def _without_others(item: Rejection, nodes: Sequence[str]) -> Rejection:
    """Its sender may feed other desks too."""
    return item if all(may_see(top, nodes) for top in item.within or ()) else replace(item, within=None)


def _touches(item: Rejection, node: str) -> bool:
    if item.any_book and (item.within is None or any(_are_kin(top, node) for top in item.within)):
        return True
    return any(is_under(book, node) for book in item.places)


def _are_kin(one: str, other: str) -> bool:
    return is_under(one, other) or is_under(other, one)

"""Parts of a report: what someone who is confined may see, and what belongs to one node."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from streams.events.books import is_under, may_see
from streams.events.report import RiskReport


def confined(report: RiskReport, nodes: Sequence[str] | None) -> RiskReport:
    if nodes is None:
        return report

    def own(records: Iterable[Any]) -> list[Any]:
        return [record for record in records if may_see(record.node, nodes)]

    trades, workflow = report.trades, report.workflow
    return replace(
        report,
        nodes={name: node for name, node in report.nodes.items() if may_see(name, nodes)},
        limits=own(report.limits),
        proposals=[
            replace(held, before=own(held.before), after=own(held.after)) for held in own(report.proposals)
        ],
        uncovered=[book for book in report.uncovered if may_see(book, nodes)],
        empty=[node for node in report.empty if may_see(node, nodes)],
        rejected=[
            item
            for item in report.rejected
            if item.books and all(may_see(book, nodes) for book in item.books)
        ],
        trades=trades and {key: trade for key, trade in trades.items() if may_see(trade["book"], nodes)},
        workflow=workflow
        and replace(
            workflow,
            breaches=own(workflow.breaches),
            increases=own(workflow.increases),
            orders=own(workflow.orders),
        ),
    )


def of_node(report: RiskReport, node: str | None) -> RiskReport:
    """That node alone, with the limits, proposals, rejections and trades at or under it."""
    if node is None:
        return report
    return replace(
        confined(report, [node]),
        nodes={name: held for name, held in report.nodes.items() if name == node},
        rejected=[item for item in report.rejected if any(is_under(book, node) for book in item.books)],
        proposals=[held for held in report.proposals if is_under(held.node, node)],
    )

"""Parts of a result: what someone who is confined may see, and what belongs to one node."""

from collections.abc import Iterable, Sequence
from typing import Any

from streams.engine.report import Report
from streams.events.books import is_under, may_see


def confined(document: Report, nodes: Sequence[str] | None) -> Report:
    if nodes is None:
        return document

    def own(records: Iterable[Any], key: str = "node") -> list[Any]:
        return [record for record in records if may_see(record[key], nodes)]

    seen = document | {
        "nodes": {name: node for name, node in document["nodes"].items() if may_see(name, nodes)},
        "limits": own(document["limits"]),
        "proposals": [
            held | {"before": own(held["before"]), "after": own(held["after"])}
            for held in own(document["proposals"])
        ],
        "uncovered": [book for book in document["uncovered"] if may_see(book, nodes)],
        "empty": [node for node in document["empty"] if may_see(node, nodes)],
        "rejected": [
            item
            for item in document["rejected"]
            if item["books"] and all(may_see(book, nodes) for book in item["books"])
        ],
    }
    if "trades" in document:
        seen["trades"] = {
            key: trade for key, trade in document["trades"].items() if may_see(trade["book"], nodes)
        }
    if "workflow" in document:
        lists = {name: own(document["workflow"][name]) for name in ("breaches", "increases", "orders")}
        seen["workflow"] = document["workflow"] | lists
    return seen


def of_node(document: Report, node: str | None) -> Report:
    """That node alone, with the limits, proposals, rejections and trades at or under it."""
    if node is None:
        return document
    nodes = {name: held for name, held in document["nodes"].items() if name == node}
    rejected = [item for item in document["rejected"] if any(is_under(book, node) for book in item["books"])]
    proposals = [held for held in document["proposals"] if is_under(held["node"], node)]
    return confined(document, [node]) | {"nodes": nodes, "rejected": rejected, "proposals": proposals}

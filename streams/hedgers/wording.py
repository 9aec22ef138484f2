"""A proposal's sentence, and all that it says as someone who is confined may read it."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from streams.engine.limits.table import with_bucket
from streams.events.books import may_see
from streams.events.outputs import Proposal, doubt_of

BLIND = "A node is incomplete, so its limits were left out; put its trades right before relying on this."

_HIGHER = "a limit higher up"
_UNTOLD = "the rule's own method could not be used, and someone who is not confined can see why"
_PLAIN = ("why_parts", "lots", "ladder", "unavailable", "assumes")  # details that name no limit


def why(details: Mapping[str, Any]) -> str:
    """The method's own sentence, with whatever it may not know of."""
    parts, unmet = details["why_parts"], details["unmet"]
    if (sentence := parts["method"]) == BLIND:
        return BLIND
    left_to = parts["left_to"]
    clauses = [f"{name} is left to the proposal for {node}" for name, node in left_to.items()]
    if missed := [name for name in unmet if name not in left_to and not _naming([name]).search(sentence)]:
        clauses.append(f"it leaves {', '.join(missed)} in breach")
    if details["unchecked"]:
        clauses.append(f"{', '.join(details['unchecked'])} could not be checked")
    if assumed := [f"the {held['kind']} for {held['node']}" for held in parts["assumed"]]:
        clauses.append(f"it takes {' and '.join(assumed)} as booked")
    return "; ".join([sentence.removesuffix("."), *clauses]) + "."


def seen_from(proposal: Proposal, nodes: Sequence[str]) -> Proposal:
    """Without what belongs to other nodes. It keeps its status, and says that a higher limit is the cause."""
    before, after = (
        tuple(row for row in rows if may_see(row.node, nodes)) for rows in (proposal.before, proposal.after)
    )
    higher = [row for row in (*proposal.before, *proposal.after) if not may_see(row.node, nodes)]
    hidden = {with_bucket(row.id, row.bucket) for row in higher}
    details = {
        key: value if key in _PLAIN else _unnamed(value, hidden) for key, value in proposal.details.items()
    }
    # One that was stored without its parts is about to be replaced.
    parts = details.get("why_parts", {"method": "A hedge.", "left_to": {}, "assumed": []})
    sentence = parts["method"]
    if failure := details.get("fallback"):  # it may be about any node
        sentence, details["fallback"] = sentence.replace(failure, _UNTOLD), _UNTOLD
    details["why_parts"] = parts = {
        "method": _naming(hidden).sub(_HIGHER, sentence) if hidden else sentence,
        "left_to": {
            name: node
            for name, node in parts["left_to"].items()
            if name not in hidden and may_see(node, nodes)
        },
        "assumed": [held for held in parts["assumed"] if may_see(held["node"], nodes)],
    }
    details |= {"why": why(details), "assumes": [held["id"] for held in parts["assumed"]]}
    (_, reasons), (status, theirs) = doubt_of([*before, *after]), doubt_of(higher)
    if status != "ok" and not (theirs and set(theirs) <= set(reasons)):
        reasons = (*reasons, f"{_HIGHER} rests on {status} inputs")
    return replace(
        proposal, before=before, after=after, details=details, reasons=reasons if higher else proposal.reasons
    )


def _naming(names: Collection[str]) -> re.Pattern[str]:
    longest_first = sorted(names, key=len, reverse=True)
    return re.compile(rf"(?<![\w/-])(?:{'|'.join(map(re.escape, longest_first))})(?![\w/-])")


def _unnamed(value: Any, hidden: Collection[str]) -> Any:
    """A detail, with one mention of a higher limit in each list in place of their names."""
    if isinstance(value, dict):
        return {key: _unnamed(item, hidden) for key, item in value.items()}
    if not isinstance(value, list | tuple):
        return value
    kept = [_unnamed(item, hidden) for item in value if not (isinstance(item, str) and item in hidden)]
    return kept + [_HIGHER] * (len(kept) < len(value))

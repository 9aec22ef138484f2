"""Data-quality issues: the one kind of value that says what is wrong, in the market, books or monitor."""

from collections.abc import Iterable
from math import inf
from typing import Literal, NamedTuple

from streams.events.outputs import Status

# Severities, which are also the statuses of nodes. An issue that is OK needs attention, but spoils no figure.
# WAITING is incomplete only for want of a market or a shard, as every node is at the very start.
OK, STALE, WAITING, INCOMPLETE = range(4)
STATUS_NAMES: tuple[Status, ...] = ("ok", "stale", "incomplete", "incomplete")


class DataQualityIssue(NamedTuple):
    """Something wrong with `subject`, how far it reaches, and how much it could matter.

    It touches its `books` and the nodes above them, the nodes at, above or `under` some, just its `nodes`,
    the trades that are valued on its `inputs`, or else everything.
    """

    subject: str  # a market input, a trade, a shard or a part of the monitor
    reason: str
    severity: int = OK
    inputs: tuple[str, ...] = ()  # once it has `books`: all that the trades which it touches are valued on
    books: tuple[str, ...] = ()
    under: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    figures: Literal["all", "scenarios", "loss"] = "all"
    quotes: tuple[str, ...] = ()  # those in doubt
    reach_bp: float = inf  # how far from the truth they, or a fixing, may be
    years: float = 0.0  # the term at which the risk may truly lie, if the deltas do not show it


def faults(issues: Iterable[DataQualityIssue]) -> list[str]:
    """The reasons of those that leave figures incomplete."""
    return [issue.reason for issue in issues if issue.severity >= WAITING]


def warnings(issues: Iterable[DataQualityIssue]) -> list[str]:
    """The reasons of those that spoil no figure."""
    return [issue.reason for issue in issues if issue.severity == OK]

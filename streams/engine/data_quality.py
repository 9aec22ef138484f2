"""Data-quality issues: the one kind of value that says what is wrong, in the market, books or monitor."""

from collections.abc import Iterable
from typing import NamedTuple

from streams.events.outputs import Status

# Severities, which are also the statuses of nodes. An issue that is OK needs attention, but spoils no figure.
# WAITING is incomplete only for want of a market or a shard, as every node is at the very start.
OK, STALE, WAITING, INCOMPLETE = range(4)
STATUS_NAMES: tuple[Status, ...] = ("ok", "stale", "incomplete", "incomplete")


class DataQualityIssue(NamedTuple):
    """Something wrong with `subject`. It touches its `books`, those valued on its `inputs`, or else all."""

    subject: str  # a market input, a trade, a shard or a part of the monitor
    reason: str
    severity: int = OK
    inputs: tuple[str, ...] = ()
    books: tuple[str, ...] = ()


def faults(issues: Iterable[DataQualityIssue]) -> list[str]:
    """The reasons of those that leave figures incomplete."""
    return [issue.reason for issue in issues if issue.severity >= WAITING]


def warnings(issues: Iterable[DataQualityIssue]) -> list[str]:
    """The reasons of those that spoil no figure."""
    return [issue.reason for issue in issues if issue.severity == OK]

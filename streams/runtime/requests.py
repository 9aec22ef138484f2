"""The requests that the HTTP interface makes of the coordinator, wherever that runs, and their reply."""

import datetime

import msgspec

from streams.events.inputs import Entry
from streams.events.workflow import AnyCommand


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """A request that changes nothing. `nodes` are those that its sender is confined to."""

    nodes: tuple[str, ...] | None = None


class Check(Query, frozen=True, tag="check"):
    """The pre-trade check of these trades."""

    entries: list[Entry]
    faults: list[str] = msgspec.field(default=[], name="doubts")  # of the monitor itself


class ReadAudit(Query, frozen=True, tag="audit"):
    """The audit entries after a number, less the first `skip` of those that its sender may see."""

    after: int = 0
    most: int = 1000
    skip: int = 0


class ReadWorkflow(Query, frozen=True, tag="workflow"):
    """The breaches, increases and orders that its sender may see: all that are open, and the latest."""


class ReadUtilisation(Query, frozen=True, tag="utilisation"):
    """Each limit's utilisation through the day."""

    node: str | None = None


class ReadDay(Query, frozen=True, tag="day"):
    """A day's report, by default today's."""

    date: datetime.date | None = None


class ReadBooks(Query, frozen=True, tag="books"):
    """The books that these trades are in now."""

    ids: list[str]


AnyQuery = Check | ReadWorkflow | ReadAudit | ReadUtilisation | ReadDay | ReadBooks
Request = AnyCommand | AnyQuery


class Reply(msgspec.Struct, frozen=True):
    """The coordinator's reply. `content` is JSON: the answer, or with a `refusal` its reason."""

    content: bytes
    refusal: str | None = None

    @classmethod
    def of(cls, content: object, refusal: str | None = None) -> "Reply":
        return cls(msgspec.json.encode(content), refusal)

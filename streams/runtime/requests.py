"""What the HTTP interface asks of the coordinator, wherever that runs, and what comes back."""

import datetime

import msgspec

from streams.events.inputs import Entry
from streams.events.workflow import AnyCommand


class Query(msgspec.Struct, frozen=True, kw_only=True):
    """It changes nothing. `nodes` are those that the asker is confined to."""

    nodes: tuple[str, ...] | None = None


class Check(Query, frozen=True, tag="check"):
    entries: list[Entry]
    faults: list[str] = msgspec.field(default=[], name="doubts")  # of the monitor itself


class ReadAudit(Query, frozen=True, tag="audit"):
    after: int = 0
    most: int = 1000


class ReadUtilisation(Query, frozen=True, tag="utilisation"):
    node: str | None = None


class ReadDay(Query, frozen=True, tag="day"):
    date: datetime.date | None = None


class ReadBooks(Query, frozen=True, tag="books"):
    """The books that these trades are in now."""

    ids: list[str]


AnyQuery = Check | ReadAudit | ReadUtilisation | ReadDay | ReadBooks
Request = AnyCommand | AnyQuery


class Reply(msgspec.Struct, frozen=True):
    """`content` is JSON: the answer, or with a `refusal` its reason."""

    content: bytes
    refusal: str | None = None

    @classmethod
    def of(cls, content: object, refusal: str | None = None) -> "Reply":
        return cls(msgspec.json.encode(content), refusal)

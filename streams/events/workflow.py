"""What people do about limits, and the records that it leaves."""

import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streams.events.inputs import Name, Time
from streams.events.outputs import Order

Reason = Annotated[str, Meta(max_length=2000)]
_Bound = Annotated[float, Meta(ge=-1e18, le=1e18)]


class Contribution(msgspec.Struct, frozen=True):
    id: str
    book: str
    change: float | None  # in the limited figure; null where it does not add up by trade


class Cause(msgspec.Struct, frozen=True):
    """`start` is a breach that was there when the limit was first known."""

    kind: Literal["market", "trade", "both", "limit", "start"]
    text: str
    trades: tuple[Contribution, ...] = ()


class Note(msgspec.Struct, frozen=True):
    by: str
    time: datetime.datetime
    reason: str


class Breach(msgspec.Struct, frozen=True, kw_only=True):
    """One episode of one limit on one bucket."""

    id: str
    limit: str
    node: str
    measure: str
    bucket: str | None
    opened: datetime.datetime
    cause: Cause
    peak_value: float | None
    peak_utilisation: float | None
    peak_time: datetime.datetime
    acknowledged: Note | None = None
    escalated: datetime.datetime | None = None
    closed: datetime.datetime | None = None


class Increase(msgspec.Struct, frozen=True, kw_only=True):
    """Wider bounds for a while. With no `bucket` they hold for all of the limit's."""

    id: str
    limit: str
    node: str
    measure: str
    bucket: str | None
    min: float | None
    max: float | None
    until: datetime.datetime
    status: Literal["requested", "approved", "refused", "expired", "ended"]
    requested: Note
    decided: Note | None = None
    ended: Note | None = None


class OrderState(Order, frozen=True, kw_only=True, tag="order"):
    """An order, and how far it has come."""

    status: Literal["open", "filled", "lapsed"]
    unfilled: tuple[str, ...]  # trade ids
    awaits_webhook: bool

    @property
    def order(self) -> Order:
        return Order(**{name: getattr(self, name) for name in Order.__struct_fields__})


class AuditEntry(msgspec.Struct, frozen=True, kw_only=True):
    """`by` is null for what the monitor did by itself."""

    number: int
    time: datetime.datetime
    date: datetime.date | None
    action: str
    by: str | None
    node: str | None
    subject: str
    text: str
    details: dict[str, Any]


class Command(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Something that one person asks of the monitor. `nodes` are those that they are confined to."""

    by: Name = "local"
    nodes: tuple[str, ...] | None = None
    reason: Reason = ""


class Acknowledge(Command, frozen=True, tag="acknowledge"):
    id: str


class AskIncrease(Command, frozen=True, tag="ask_increase"):
    """`size` bounds the absolute value; or give `min` or `max`. It lasts `hours`, or `until` then."""

    limit: Name
    bucket: str | None = None
    size: Annotated[float, Meta(gt=0, le=1e18)] | None = None
    min: _Bound | None = None
    max: _Bound | None = None
    hours: Annotated[float, Meta(gt=0, le=1e5)] | None = None
    until: Time | None = None


class DecideIncrease(Command, frozen=True, tag="decide_increase"):
    id: str
    decision: Literal["approve", "refuse", "end"]


class DecideProposal(Command, frozen=True, tag="decide_proposal"):
    id: str
    decision: Literal["accept", "dismiss"]


class DismissRejection(Command, frozen=True, tag="dismiss_rejection"):
    id: str


class Delivered(Command, frozen=True, tag="delivered"):
    """The webhook has taken this order."""

    id: str


AnyCommand = Acknowledge | AskIncrease | DecideIncrease | DecideProposal | DismissRejection | Delivered


class Refusal(Exception):
    """`kind` is invalid, forbidden, unknown or conflict. Nothing was changed."""

    def __init__(self, kind: Literal["invalid", "forbidden", "unknown", "conflict"], reason: str) -> None:
        super().__init__(reason)
        self.kind = kind

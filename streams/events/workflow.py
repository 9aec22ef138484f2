"""People's commands about limits and proposals, and the records that they leave."""

import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streams.events.inputs import Name, Time
from streams.events.outputs import LimitRow, Order

Reason = Annotated[str, Meta(max_length=2000)]
_Bound = Annotated[float, Meta(ge=-1e18, le=1e18)]


class Contribution(msgspec.Struct, frozen=True):
    """One trade's part in a breach."""

    id: str
    book: str
    change: float | None  # in the limited figure; null where it does not add up by trade


class Cause(msgspec.Struct, frozen=True):
    """Why a breach opened. `start` means that it was there when the limit was first known."""

    kind: Literal["market", "trade", "both", "limit", "start"]
    text: str
    trades: tuple[Contribution, ...] = ()


class Note(msgspec.Struct, frozen=True):
    """Who did something, when and why."""

    by: str
    time: datetime.datetime
    reason: str


class Breach(msgspec.Struct, frozen=True, kw_only=True):
    """One episode of breach, of one limit on one bucket."""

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


class Bounds(msgspec.Struct, frozen=True):
    """A limit's bounds. Null is none on that side."""

    min: float | None
    max: float | None


class Increase(msgspec.Struct, frozen=True, kw_only=True):
    """A temporary widening of a limit. With no `bucket` it holds for all of the limit's."""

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
    # These follow the monitor while it waits for a decision, and then stay as its decider saw them.
    configured: Bounds | None = None
    in_force: Bounds | None = None  # without this increase
    exposure: LimitRow | None = None  # the most used of the rows that it widens

    @property
    def is_live(self) -> bool:
        return self.status in ("requested", "approved")


class Ticket(msgspec.Struct, frozen=True):
    """A trade that was booked after an order, and may be a fill of it."""

    id: str
    version: int
    matches: tuple[float, ...] | None  # the share of each ordered trade that it amounts to; null if unpriced
    used: float = 0.0  # the share of it that counts towards this order


class OrderState(Order, frozen=True, kw_only=True, tag="order"):
    """An order, and how far it has come."""

    status: Literal["open", "filled", "lapsed"]
    unfilled: tuple[str, ...]  # trade ids
    awaits_webhook: bool
    filled: float = 0.0  # the share of its risk that has been booked
    shares: tuple[float, ...] = ()  # and of each of its trades
    tickets: tuple[Ticket, ...] = ()

    @property
    def order(self) -> Order:
        return Order(**{name: getattr(self, name) for name in Order.__struct_fields__})


class AuditEntry(msgspec.Struct, frozen=True, kw_only=True):
    """One entry of the audit trail. `by` is null for what the monitor did by itself."""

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
    """A person's request for a change. `nodes` are those that they are confined to."""

    by: Name = "local"
    nodes: tuple[str, ...] | None = None
    reason: Reason = ""


class Acknowledge(Command, frozen=True, tag="acknowledge"):
    """Takes a breach on."""

    id: str


class AskIncrease(Command, frozen=True, tag="ask_increase"):
    """Requests an increase, for `hours` or `until` then: to `size` either way, or to `min` or `max`."""

    limit: Name
    bucket: str | None = None
    size: Annotated[float, Meta(gt=0, le=1e18)] | None = None
    min: _Bound | None = None
    max: _Bound | None = None
    hours: Annotated[float, Meta(gt=0, le=1e5)] | None = None
    until: Time | None = None


class DecideIncrease(Command, frozen=True, tag="decide_increase"):
    """Approves, refuses or ends an increase."""

    id: str
    decision: Literal["approve", "refuse", "end"]


class DecideProposal(Command, frozen=True, tag="decide_proposal"):
    """Accepts a proposal as an order, or sets it aside."""

    id: str
    decision: Literal["accept", "dismiss"]


class DismissRejection(Command, frozen=True, tag="dismiss_rejection"):
    """Releases the books that a rejection holds incomplete."""

    id: str


class DismissRejections(Command, frozen=True, tag="dismiss_rejections"):
    """Dismisses the rejections with these `ids`, or else all that are open with a number `up_to` this."""

    ids: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=500)] | None = None
    up_to: Annotated[int, Meta(ge=1, le=2**53)] | None = None


class Delivered(Command, frozen=True, tag="delivered"):
    """The webhook has taken this order."""

    id: str


AnyCommand = (
    Acknowledge
    | AskIncrease
    | DecideIncrease
    | DecideProposal
    | DismissRejection
    | DismissRejections
    | Delivered
)


class Refusal(Exception):
    """A command or query that was refused, and changed nothing."""

    def __init__(self, kind: Literal["invalid", "forbidden", "unknown", "conflict"], reason: str) -> None:
        super().__init__(reason)
        self.kind = kind

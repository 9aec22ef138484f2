"""The events that the monitor gives out."""

import datetime
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Any, Literal, get_args

import msgspec

from streams.events.books import may_see
from streams.events.inputs import Trade

LimitState = Literal["ok", "warning", "breach", "unknown"]  # of a limit
Status = Literal["ok", "stale", "incomplete"]  # of a node, a limit row, a proposal or a check


def stable_id(*parts: object) -> str:
    """The same for the same parts, in any process and on any run."""
    return sha256(msgspec.json.encode(parts)).hexdigest()[:16]


def as_json(structs: object) -> Any:
    """The structs as plain lists and dictionaries, just as a reader of the JSON would have them."""
    return msgspec.json.decode(msgspec.json.encode(structs))


class LimitRow(msgspec.Struct, frozen=True):
    """One limit on one bucket. `value` and `utilisation` are null when they are not known."""

    id: str
    node: str
    measure: str
    bucket: str | None
    value: float | None
    utilisation: float | None
    state: LimitState
    min: float | None
    max: float | None
    status: Status = "ok"  # of the inputs that it rests on
    reasons: tuple[str, ...] = ()


def severity(status: Status) -> int:
    return get_args(Status).index(status)


def doubt_of(rows: Iterable[LimitRow]) -> tuple[Status, tuple[str, ...]]:
    """The worst status of the rows, and all their reasons."""
    doubted = [row for row in rows if row.status != "ok"]
    statuses: list[Status] = ["ok", *(row.status for row in doubted)]
    return max(statuses, key=severity), tuple(dict.fromkeys(why for row in doubted for why in row.reasons))


def doubted(row: LimitRow, status: Status, reasons: Iterable[str]) -> LimitRow:
    """The row with this doubt as well as its own."""
    if status == "ok":
        return row
    worst = max(row.status, status, key=severity)
    return msgspec.structs.replace(row, status=worst, reasons=tuple(dict.fromkeys((*reasons, *row.reasons))))


class Alert(msgspec.Struct, frozen=True, kw_only=True, tag="alert", tag_field="type"):
    """A change of state, or the escalation of a breach that nobody has acknowledged."""

    id: str
    time: datetime.datetime | None
    kind: Literal["limit", "escalation", "uncovered_book", "rejected_event", "expiry", "monitor"]
    limit: str | None = None
    node: str | None = None
    measure: str | None = None
    bucket: str | None = None
    state: LimitState
    previous: LimitState | None = None
    value: float | None = None
    utilisation: float | None = None
    reasons: tuple[str, ...] = ()


def alert_on(
    row: LimitRow,
    kind: Literal["limit", "escalation"],
    alert_id: str,
    time: datetime.datetime | None,
    previous: LimitState | None,
    reasons: tuple[str, ...],
) -> Alert:
    return Alert(
        id=alert_id,
        time=time,
        kind=kind,
        limit=row.id,
        node=row.node,
        measure=row.measure,
        bucket=row.bucket,
        state=row.state,
        previous=previous,
        value=row.value,
        utilisation=row.utilisation,
        reasons=reasons,
    )


class Proposal(msgspec.Struct, frozen=True, kw_only=True, tag="proposal", tag_field="type"):
    """Trades that can be booked as they stand. `after` comes from revaluing them."""

    id: str
    time: datetime.datetime | None
    date: datetime.date
    snapshot: str  # of the market and the trades that it was worked out on
    expires: datetime.datetime | None
    node: str
    method: str
    trades: tuple[Trade, ...]
    cost: float
    within_limits: bool
    before: tuple[LimitRow, ...]
    after: tuple[LimitRow, ...]
    details: dict[str, Any]
    status: Status = "ok"  # of the inputs that it rests on
    reasons: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # the curves, surfaces and prices that its trades are valued on
    quotes: dict[str, float] = {}  # those that chiefly set their rates and prices, as they then stood


class Order(msgspec.Struct, frozen=True, kw_only=True, tag="order", tag_field="type"):
    """A request that the desk deal an accepted proposal. It may be delivered more than once."""

    id: str
    time: datetime.datetime
    proposal: str
    node: str
    trades: tuple[Trade, ...]
    cost: float
    expires: datetime.datetime | None
    by: str
    reason: str


class Rejection(msgspec.Struct, frozen=True, kw_only=True, tag="rejected", tag_field="type"):
    """Input that was refused. The `books` are incomplete until it is put right or dismissed."""

    id: str
    time: datetime.datetime | None
    number: int  # how many had been rejected by then, this one included
    source: str
    line: int
    reason: str
    text: str
    trade: str | None = None
    version: int | None = None
    books: tuple[str, ...] = ()
    open: bool = False  # neither put right nor dismissed
    any_book: bool = False  # its book is not known, so while it is open it holds every node...
    within: tuple[str, ...] | None = None  # ...or those at or under these, to which its sender is confined
    outcome: Literal["corrected", "dismissed"] | None = None  # of one that was open
    closed: datetime.datetime | None = None
    by: str | None = None  # who dismissed it
    held: tuple[str, ...] = ()  # the `books` that it had before it was closed

    @property
    def holds(self) -> bool:
        """Whether it leaves any node incomplete."""
        return self.open and (self.any_book or bool(self.books))

    @property
    def places(self) -> tuple[str, ...]:
        """The books and nodes that it is known to be about."""
        named = (*self.books, *self.held)
        senders = self.within or () if self.any_book or not named else ()
        return tuple(dict.fromkeys((*named, *senders)))

    def is_within(self, nodes: Sequence[str] | None) -> bool:
        """Whether it belongs to someone who is confined to these. One that could be anyone's does not."""
        if nodes is None:
            return True
        places = () if self.any_book and self.within is None else self.places
        return bool(places) and all(may_see(place, nodes) for place in places)


class NodeRisk(msgspec.Struct, frozen=True, kw_only=True, tag="risk", tag_field="type"):
    """One node's figures and limits. Money is in `currency`, and sensitivities are per +1 bp."""

    id: str
    time: datetime.datetime | None
    date: datetime.date | None
    currency: str
    node: str
    status: Status
    reasons: list[str]
    trades: int
    matured: int
    pv: float
    dv01: float
    gamma: float
    vega: float
    theta: float | None
    delta: dict[str, float]
    key_rate: dict[str, float]
    basis_delta: dict[str, float]
    fx_delta: dict[str, float]
    vega_by_quote: dict[str, float]
    tree_run_age_seconds: float | None
    limits: list[LimitRow]
    var: float | None = None
    es: float | None = None
    stress: dict[str, float | None] = {}
    pnl: float | None = None  # since the last close


Output = Alert | Proposal | Order | Rejection

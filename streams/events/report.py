"""The risk report: what `risk --json` prints and `GET /risk` gives. A figure that is not known is null."""

import datetime
from typing import Literal, NotRequired, TypedDict

from msgspec import UNSET, Struct, UnsetType

from streams.events.outputs import LimitRow, Proposal, Rejection, Status
from streams.events.workflow import Breach, Increase, OrderState

Ladder = dict[str, float | None]  # by bucket


class VarAndEs(Struct, frozen=True):
    """Value at risk and expected shortfall, as losses."""

    var: float | None
    es: float | None


class VarDetail(Struct, frozen=True):
    """How a node's VaR was worked out and, if it has one, the parts that it adds up from."""

    method: str
    confidence: float
    time: datetime.datetime | UnsetType | None = UNSET
    history: list[str] | UnsetType = UNSET  # its first and last dates
    doubts: list[str] | UnsetType = UNSET
    methods: dict[str, VarAndEs] | UnsetType = UNSET
    by_book: dict[str, VarAndEs] | UnsetType = UNSET
    by_bucket: dict[str, VarAndEs] | UnsetType = UNSET
    non_linear: VarAndEs | UnsetType = UNSET


class PnlReport(Struct, frozen=True):
    """A node's P&L since the last close, in parts that add up to the total."""

    since: str | None
    time: datetime.datetime | None
    total: float | None
    carry: float | None
    delta: float | None
    gamma: float | None
    vega: float | None
    fx: float | None
    new_trades: float | None
    amended_trades: float | None
    cash: float | None
    unexplained: float | None
    delta_by_quote: Ladder


class NodeReport(Struct, frozen=True, kw_only=True):
    """One node's status and figures. Those of an incomplete node are partial sums."""

    status: Status
    reasons: list[str]
    trades: int
    matured: int
    pv: float | None
    dv01: float | None
    gamma: float | None
    vega: float | None
    theta: float | None
    delta: Ladder
    key_rate: Ladder
    basis_delta: Ladder
    fx_delta: Ladder
    vega_by_quote: Ladder
    cross_gamma: dict[str, Ladder] | UnsetType = UNSET
    tree_run_age_seconds: float | None
    var: float | UnsetType | None = UNSET
    es: float | UnsetType | None = UNSET
    var_detail: VarDetail | UnsetType = UNSET
    stress: Ladder | UnsetType = UNSET
    by_greeks: int | UnsetType = UNSET
    pnl: PnlReport | None
    unavailable: dict[str, str]  # why each of the scenario figures that is null is


class TradeReport(TypedDict):
    """One trade's figures. Its product's own analytics, such as a yield, are further keys."""

    book: str
    kind: str
    status: Literal["priced", "matured", "unpriced"]
    reason: NotRequired[str | None]
    pv: float | None
    dv01: float | None
    gamma: float | None
    vega: float | None
    theta: float | None
    delta: NotRequired[Ladder]
    key_rate: NotRequired[Ladder]
    basis_delta: NotRequired[Ladder]
    fx_delta: NotRequired[Ladder]
    vega_by_quote: NotRequired[Ladder]
    cross_gamma: NotRequired[dict[str, Ladder]]


class QuoteReport(Struct, frozen=True):
    """A quote as it is used. A curve's quote also has the curve at its node."""

    value: float
    time: datetime.datetime | None  # of the tick that gave this value
    held: float | UnsetType = UNSET  # a later tick that waits to be confirmed
    close: float | UnsetType | None = UNSET
    node: str | UnsetType = UNSET
    discount_factor: float | UnsetType | None = UNSET
    zero_rate: float | UnsetType | None = UNSET
    forward_rate: float | UnsetType | None = UNSET
    miss_bp: float | UnsetType | None = UNSET


class InputReport(Struct, frozen=True):
    """A curve, surface, exchange rate or price. A short-rate model also has its parameters."""

    status: Literal["ok", "stale", "missing"]
    reasons: list[str]
    quotes: dict[str, QuoteReport]
    absent: dict[str, str]  # why each of these quotes plays no part
    closed: bool = False  # its market is, so its quotes do not age
    mean_reversion: float | UnsetType = UNSET
    volatility: float | list[float] | UnsetType = UNSET
    beta: float | UnsetType = UNSET
    price_errors: Ladder | UnsetType = UNSET


class FeedReport(Struct, frozen=True):
    """A declared feed of trades, and its last heartbeat."""

    status: Literal["ok", "silent", "closed"]
    nodes: list[str] | None  # those that it feeds; null for all
    time: datetime.datetime | None
    age_seconds: float | None


class Caution(Struct, frozen=True):
    """Something that looks like a slip, but may be meant."""

    node: str | None
    text: str


class Counts(Struct, frozen=True):
    """Ticks by what became of them, and events that did not count."""

    ticks: int
    ticks_unlisted: int
    ticks_late: int
    ticks_held: int
    rejected: int
    beaten: int = 0  # events that a higher version had come before


class WorkflowReport(Struct, frozen=True):
    """Breaches, increases and orders: all that are open and the latest others, newest first."""

    breaches: list[Breach]
    increases: list[Increase]
    orders: list[OrderState]
    audit_entries: int


class RiskReport(Struct, frozen=True, kw_only=True):
    """Every node's risk and every limit's state after one step, with the market that they rest on."""

    date: datetime.date | None
    time: datetime.datetime | None
    snapshot: str
    scenario_snapshot: str | UnsetType | None = UNSET
    currency: str
    nodes: dict[str, NodeReport]
    limits: list[LimitRow]
    proposals: list[Proposal]
    uncovered: list[str]
    empty: list[str]
    absent: list[str]
    curves: dict[str, InputReport]
    inputs: dict[str, InputReport]
    counts: Counts
    rejected: list[Rejection]
    feeds: dict[str, FeedReport] = {}
    cautions: list[Caution] = []
    trades: dict[str, TradeReport] | UnsetType = UNSET
    workflow: WorkflowReport | UnsetType = UNSET  # only on the stream

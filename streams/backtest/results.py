"""The result of a hedging backtest: each policy's closes, and their summary."""

import datetime
from collections.abc import Sequence
from statistics import stdev

import msgspec

from streams.events.inputs import Cancel, Trade
from streams.events.outputs import LimitState


class PolicyDay(msgspec.Struct, frozen=True, kw_only=True):
    """One policy's figures at one close. A figure that could not be worked out is None."""

    date: datetime.date
    pnl: float | None  # after funding and cost
    cash: float | None
    funding: float | None
    cost: float
    tickets: int
    pv: float | None  # after the hedge, as is dv01
    dv01: float | None
    state_before: LimitState | None  # the worst of the limits; None if there are none
    state_after: LimitState | None
    utilisation_before: float | None
    utilisation_after: float | None
    trades: Sequence[Trade | Cancel]  # as the policy booked them


class ReplicationSummary(msgspec.Struct, frozen=True, kw_only=True):
    """What replicating one option cost, against its premium."""

    trade: str
    first: datetime.date
    last: datetime.date
    premium: float
    premium_interest: float | None
    hedge_cost: float | None
    net: float | None


class PolicyResult(msgspec.Struct, frozen=True, kw_only=True):
    """One policy's totals and days. `breach_before`, `breach_after` and `unknown` count closes."""

    volatility: float | None
    pnl: float | None
    worst_day: float | None
    cost: float
    tickets: int
    breach_before: int | None
    breach_after: int | None
    unknown: int
    replications: list[ReplicationSummary]
    days: list[PolicyDay]


class Backtest(msgspec.Struct, frozen=True, kw_only=True):
    """Every policy's result on one node."""

    node: str
    currency: str
    first: datetime.date
    last: datetime.date
    closes: int
    funded_on: list[str]
    whole: bool  # everything was read, valued and answered
    notes: list[str]
    left_out: dict[str, str]  # policies that do not apply, and why
    policies: dict[str, PolicyResult]


def summarise(days: Sequence[PolicyDay], replications: Sequence[ReplicationSummary]) -> PolicyResult:
    """A policy's totals. The first close has no move behind it, so it counts in the totals alone."""
    known = [day.pnl for day in days if day.pnl is not None]
    moves = [day.pnl for day in days[1:] if day.pnl is not None]
    has_limits = days[0].state_before is not None
    return PolicyResult(
        volatility=stdev(moves) if len(moves) > 1 else None,
        pnl=sum(known) if len(known) == len(days) else None,
        worst_day=min(moves, default=None),
        cost=sum(day.cost for day in days),
        tickets=sum(day.tickets for day in days),
        breach_before=sum(day.state_before == "breach" for day in days) if has_limits else None,
        breach_after=sum(day.state_after == "breach" for day in days) if has_limits else None,
        unknown=sum(day.pnl is None or "unknown" in (day.state_before, day.state_after) for day in days),
        replications=list(replications),
        days=list(days),
    )

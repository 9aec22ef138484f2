"""A goal, the limits and the rule's own constraints as one whole-lot problem in arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hedging.downside import TailLimit, shortfall
from hedging.lots.measures import ConvexMeasure, Total
from hedging.lots.problem import LotProblem, MeasureCap
from hedging.lots.program import Band
from pricing.arrays import Floats
from pricing.curves.curve import Curve
from pricing.dates.days import Day
from pricing.dates.tenor import parse_tenor
from pricing.risk.columns import THETA
from pricing.risk.portfolio import value_each
from streams.config.hedges import Constraints, ReturnView
from streams.errors import InputError
from streams.hedgers.context import HedgeContext, TailBound
from streams.hedgers.universe import is_absent


class SoftCorridor(NamedTuple):
    """A corridor that is no limit, and so gives way to those. `column` is its place in a row of risk."""

    name: str
    now: float
    per_lot: Floats
    low: float
    high: float
    column: int | None = None


class GrossCap(NamedTuple):
    """A cap on the gross notional dealt."""

    name: str
    per_lot: Floats
    most: float


def _own_corridors(context: HedgeContext, keys: Constraints) -> Iterator[SoftCorridor]:
    for corridor in keys.corridors:
        row = context.row()
        low = -np.inf if corridor.min is None else corridor.min
        high = np.inf if corridor.max is None else corridor.max
        for bucket, column in corridor.columns(context.settings).items():
            name = " ".join(filter(None, ("the corridor on", corridor.measure, bucket)))
            if bucket is not None and is_absent(bucket, context.settings.spec, context.market):
                if corridor.bucket is None:
                    continue
                raise InputError(f"{name} cannot be checked, since that quote is absent; send its tick")
            now, per_lot = float(row[column]), context.universe.per_lot[:, column]
            if column == THETA and np.isnan(now):  # a step works it out only if there is a limit on it
                trades = [*context.resolved().values()]
                now = float(value_each(trades, context.market, context.columns)[:, THETA].sum())
            if not np.isfinite([now, *per_lot]).all():
                raise InputError(f"{name} cannot be checked on this market; remove it")
            yield SoftCorridor(name, now, per_lot, low, high, column)


def _gross_caps(context: HedgeContext, keys: Constraints) -> list[GrossCap]:
    """An instrument counts in the key rate where it has most risk."""
    if keys.max_gross is None and not keys.max_gross_by_bucket:
        return []
    columns, sizes = context.columns, context.universe.notionals()
    caps = [] if keys.max_gross is None else [GrossCap("max_gross", sizes, keys.max_gross)]
    for bucket, most in keys.max_gross_by_bucket.items():
        risk = np.abs(context.universe.per_lot)
        is_in = risk[:, columns.key_rate[bucket]] == risk[:, columns.key_rates].max(axis=1)
        caps.append(GrossCap(f"max_gross_by_bucket {bucket}", sizes * is_in, most))
    return caps


class Goal(NamedTuple):
    """What a search makes least, and its sentence, which may hold `{before}` and `{after}`.

    With a `sign` of -1 the measure is the negative of a gain. With `only`, just those instruments trade,
    and raised limits are kept from worsening but not chased.
    """

    why: str
    measure: ConvexMeasure | None = None  # least cost without one
    sign: int = 1
    wanted: Sequence[SoftCorridor] = ()
    caps: Mapping[str, MeasureCap] = {}
    only: Sequence[int] | None = None
    details: Mapping[str, Any] = {}


class Formulation(NamedTuple):
    """A lot problem, with the named constraints that it was made from."""

    problem: LotProblem  # its rows are the context's corridors, then `wanted`
    wanted: list[SoftCorridor]
    gross: list[GrossCap]
    tails: dict[str, TailLimit]  # by the limit's name


LEAST_COST = Goal("The cheapest whole lots that bring every raised limit a margin below its warning level.")


def formulate(context: HedgeContext, keys: Constraints, goal: Goal) -> Formulation:
    rows, universe = context.corridors, context.universe
    wanted, gross = [*_own_corridors(context, keys), *goal.wanted], _gross_caps(context, keys)
    target, limit, (fewest, most) = rows.target, rows.limit, universe.bounds
    if goal.only is not None:
        target = limit = np.minimum(limit[0], rows.exposure), np.maximum(limit[1], rows.exposure)
        fewest, most = (edge * np.isin(np.arange(len(edge)), goal.only) for edge in (fewest, most))
    problem = LotProblem(
        exposure=np.append(rows.exposure, [row.now for row in wanted]),
        per_lot=np.vstack([rows.per_lot, *(row.per_lot for row in wanted)]),
        cost=universe.costs,
        target=_extended(target, [row.low for row in wanted], [row.high for row in wanted]),
        limit=_extended(limit, [-np.inf] * len(wanted), [np.inf] * len(wanted)),
        lots=(fewest, most),
        gross=(np.array([c.per_lot for c in gross]), np.array([c.most for c in gross])) if gross else None,
        max_tickets=keys.max_tickets,
        caps=list(goal.caps.values()),
    )
    return Formulation(problem, wanted, gross, tail_limits(context, chase=goal.only is None))


def tail_limits(context: HedgeContext, *, chase: bool = True) -> dict[str, TailLimit]:
    """By the limit's name. Without `chase`, one that is raised need only get no worse."""
    try:
        tails = context.tails
    except InputError:
        if context.rule.definition.needs_scenarios:
            raise
        return {}  # the other limits still need their answer, and the proposal shows what became of these
    return {tail.name: _tail_limit(context, tail, chase) for tail in tails}


def _extended(band: Band, lows: list[float], highs: list[float]) -> Band:
    return np.append(band[0], lows), np.append(band[1], highs)


def _tail_limit(context: HedgeContext, tail: TailBound, chase: bool) -> TailLimit:
    losses, var = shortfall(tail.book, tail.per_lot, tail.confidence), context.settings.config.var
    if var is not None and var.method == "covariance":
        # The scenarios are only drawn from it. Its VaR and ES are multiples of each other, so ES serves both.
        drawn = float(losses.at(np.zeros(tail.per_lot.shape[1])))
        ratio = tail.now / drawn if drawn > 0 and tail.now > 0 else 1.0
        losses = shortfall(ratio * tail.book, ratio * tail.per_lot, tail.confidence)
        tail = tail._replace(measure="es")
    most = max(tail.limit, tail.now)
    target, limit = (tail.target, tail.limit) if chase else (most, most)
    return TailLimit(losses, tail.measure == "var", target, limit)


def best_return(context: HedgeContext, keys: ReturnView) -> Goal:
    loss = Total(np.zeros(1), -_expected_returns(context, keys)[None], context.universe.costs)
    why = f"The whole lots with the best expected return after costs, {{after}} over {keys.horizon}."
    return Goal(why, loss, sign=-1)


def _expected_returns(context: HedgeContext, keys: ReturnView) -> Floats:
    """What each lot earns over its funding by the horizon, to first order, with the user's view.

    If the forwards come true, everything earns just its funding. So carry and roll-down are what it gains
    when the curves keep their shape instead. An option's time decay is taken to pay for its gamma.
    """
    columns, per_lot, curves = context.columns, context.universe.per_lot, context.market.curves.values()
    if not len(per_lot):
        return np.zeros(0)
    horizon = parse_tenor(keys.horizon).after(context.today)
    by_quote = np.vstack([curve.grid.discounting(curve.grid.nodes).T @ curve.jacobian for curve in curves])
    moves = np.linalg.lstsq(by_quote, np.concatenate([_unrolled(curve, horizon) for curve in curves]))[0]
    returns: Floats = per_lot[:, columns.quotes] @ moves
    for quote, move in keys.view.items():
        if is_absent(quote, context.settings.spec, context.market):
            raise InputError(f"the view on {quote} would count for nothing, as it is absent; send its tick")
        returns += move * per_lot[:, (columns.delta | columns.basis_delta | columns.vega)[quote]]
    return returns


def _unrolled(curve: Curve, horizon: Day) -> Floats:
    """The change in each node's log DF if the curve seen from the horizon is today's, not its forward."""
    nodes, ahead = curve.grid.nodes, horizon - curve.grid.today
    later, now = (curve.x @ curve.grid.discounting(days) for days in (nodes - ahead, nodes))
    return np.where(nodes > horizon, curve.log_discount(horizon) + later - now, 0.0)

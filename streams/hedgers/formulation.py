"""A goal, the limits and the rule's constraints as one problem in arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hedging.downside import TailLimit, shortfall
from hedging.lots.measures import ConvexMeasure
from hedging.lots.problem import LotProblem, MeasureCap
from hedging.lots.program import Band
from streams.config.hedges import Constraints
from streams.errors import InputError
from streams.hedgers.constraints import GrossCap, SoftCorridor, gross_caps, own_corridors
from streams.hedgers.context import HedgeContext, TailBound


class Goal(NamedTuple):
    """`why` may hold `{before}` and `{after}`. With a `sign` of -1 the measure is the negative of a gain.

    With `only`, just those offers trade, and raised limits are kept from worsening but not chased.
    """

    why: str
    measure: ConvexMeasure | None = None  # least cost without one
    sign: int = 1
    wanted: Sequence[SoftCorridor] = ()
    caps: Mapping[str, MeasureCap] = {}
    only: Sequence[int] | None = None
    details: Mapping[str, Any] = {}


class Formulation(NamedTuple):
    problem: LotProblem  # its rows are the case's corridors, then `wanted`
    wanted: list[SoftCorridor]
    gross: list[GrossCap]
    tails: dict[str, TailLimit]  # by the limit's name


LEAST_COST = Goal("The cheapest whole lots that bring every limit below its warning level.")


def formulate(context: HedgeContext, keys: Constraints, goal: Goal) -> Formulation:
    rows, universe = context.corridors, context.universe
    wanted, gross = [*own_corridors(context, keys), *goal.wanted], gross_caps(context, keys)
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
    return {tail.name: _tail_limit(context, tail, chase) for tail in _tails(context)}


def _extended(band: Band, lows: list[float], highs: list[float]) -> Band:
    return np.append(band[0], lows), np.append(band[1], highs)


def _tails(context: HedgeContext) -> list[TailBound]:
    try:
        return context.tails
    except InputError:
        if context.rule.definition.needs_scenarios:
            raise
        return []  # the other limits still need their answer, and the proposal shows what became of these


def _tail_limit(context: HedgeContext, tail: TailBound, chase: bool) -> TailLimit:
    losses, var = shortfall(tail.book, tail.per_lot, tail.confidence), context.settings.config.var
    if var is not None and var.method == "covariance":
        # The scenarios are only drawn from it. Its VaR and ES are multiples of each other, so ES serves both.
        drawn = float(losses.at(np.zeros(tail.per_lot.shape[1])))
        ratio = tail.now / drawn if drawn > 0 and tail.now > 0 else 1.0
        losses, tail = (
            shortfall(ratio * tail.book, ratio * tail.per_lot, tail.confidence),
            tail._replace(measure="es"),
        )
    most = max(tail.limit, tail.now)
    target, limit = (tail.target, tail.limit) if chase else (most, most)
    return TailLimit(losses, tail.measure == "var", target, limit)

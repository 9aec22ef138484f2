"""The downside method: goals and caps on the node's P&L over the VaR scenarios."""

from hedging.downside import partial_moment, shortfall
from hedging.lots.problem import MeasureCap
from streams.config.hedges import DownsideOptions
from streams.errors import InputError
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.formulation import LEAST_COST, Goal, best_return
from streams.hedgers.lots import LotSearch

_CONFIDENCE = 0.99


def plan(context: HedgeContext) -> HedgePlan:
    keys = context.rule.downside
    if not context.universe.choices:
        return LotSearch(context, keys, LEAST_COST).plan(keys.objective)
    try:
        goal = _goal(context, keys)
    except InputError as error:
        # A stress limit needs no history, and can still be answered.
        is_stressed = any(not context.table.linear[n] for n in context.corridors.rows.tolist())
        if not is_stressed or keys != DownsideOptions():
            raise
        found = LotSearch(context, keys, LEAST_COST).plan("least-cost")
        return found._replace(
            why=f"{found.why.removesuffix('.')}; no expected shortfall was sought: {error}."
        )
    return LotSearch(context, keys, goal).plan(keys.objective)


def _goal(context: HedgeContext, keys: DownsideOptions) -> Goal:
    goal = best_return(context, keys) if keys.objective == "best-return" else LEAST_COST
    if keys.objective in ("best-return", "least-cost") and not (keys.max_es or keys.max_lpm):
        return goal
    book, per_lot = context.outcomes(context.node)
    var, costs = context.settings.config.var, context.universe.costs
    confidence = keys.confidence or (var.confidence if var else _CONFIDENCE)
    # The cost is a sure loss in every scenario, so no size is traded that does not pay for itself.
    measures = {
        "es": (shortfall(book, per_lot, confidence, costs), keys.max_es),
        "lpm": (partial_moment(book, per_lot, keys.order, keys.benchmark, costs), keys.max_lpm),
    }
    if keys.objective in measures:
        name = "expected shortfall" if keys.objective == "es" else "lower partial moment"
        why = f"The whole lots that leave the least {name}, costs included, from {{before}} to {{after}}."
        goal = Goal(why, measures[keys.objective][0])
    caps = {f"max_{name}": MeasureCap(measure, most) for name, (measure, most) in measures.items() if most}
    return goal._replace(caps=caps, details={"scenarios": len(book)})

"""The key-rate method: each objective as a goal for the search."""

import numpy as np

from hedging.lots.measures import Norm, blended, deviation, weighted
from pricing.arrays import Floats
from pricing.risk.columns import PV
from streams.config.hedges import KeyRateOptions
from streams.errors import InputError
from streams.hedgers.bucket_risk import flat_risk, gamma_matrices
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.formulation import LEAST_COST, Goal, SoftCorridor, best_return
from streams.hedgers.lots import LotSearch

_VALUE_TOLERANCE = 0.001  # of the index's value, or half a lot's if that is more
_FROM_TO = "from {before} to {after}."


def plan(context: HedgeContext) -> HedgePlan:
    keys = context.rule.key_rate
    goal = _goal(context, keys) if context.universe.choices else LEAST_COST
    return LotSearch(context, keys, goal).plan(keys.objective)


def _goal(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    match keys.objective:
        case "least-cost":
            return LEAST_COST
        case "first-order":
            return _least("delta by bucket", _deltas(context, context.row()))
        case "second-order":
            return _least("gamma by bucket", _gammas(context))
        case "blended":
            both = blended(_deltas(context, context.row()), _gammas(context), keys.blend)
            return _least("of delta and gamma blended", both)
        case "min-variance":
            columns, covariance = list(context.columns.delta.values()), context.covariance()
            spread = deviation(context.row()[columns], context.universe.per_lot[:, columns].T, covariance)
            return _least("standard deviation of a day's P&L", spread)
        case "best-return":
            return best_return(context, keys)
        case "index-tracking":
            return _index_tracking(context, context.row(str(keys.index)))
        case "asset-liability":
            return _asset_liability(context, keys.liabilities)


def _least(what: str, measure: Norm) -> Goal:
    return Goal(f"The whole lots that leave the least {what}, {_FROM_TO}", measure)


def _index_tracking(context: HedgeContext, index: Floats) -> Goal:
    gap, values = context.row() - index, context.universe.invested()
    why = f"The whole lots that follow the index most closely; the delta gap goes {_FROM_TO}"
    if not values.any():  # derivatives can match the deltas, but there is no investing in them
        return Goal(why.replace("index", "index's deltas, though not its value,"), _deltas(context, gap))
    room = max(_VALUE_TOLERANCE * abs(index[PV]), np.abs(values[values != 0]).min() / 2)
    value = SoftCorridor("the index's value", gap[PV], values, -room, room, PV)
    return Goal(why, _deltas(context, gap), wanted=[value])


def _asset_liability(context: HedgeContext, liabilities: str | None) -> Goal:
    trades, lots = [*context.resolved().values()], context.universe.resolved
    if liabilities is not None:
        if context.row(liabilities)[PV] > 0:
            raise InputError(f"{liabilities} is worth more than zero; book what is owed as negative")
        trades += context.resolved(liabilities).values()
    net = flat_risk(context, trades)
    deltas, gammas = np.stack([np.array(flat_risk(context, [lot])) for lot in lots], axis=-1)
    convexity = [
        SoftCorridor(f"the liabilities' gamma at {tenor}", net.gammas[n], gammas[n], 0.0, np.inf)
        for n, tenor in enumerate(context.columns.key_rate)
    ]
    return Goal(
        f"The whole lots that best match the liabilities with no less gamma; the delta gap goes {_FROM_TO}",
        weighted(net.deltas, deltas, _delta_weights(context)),
        wanted=convexity,
    )


def _buckets(context: HedgeContext) -> dict[str, int]:
    return context.columns.delta if context.rule.key_rate.buckets == "delta" else context.columns.key_rate


def _deltas(context: HedgeContext, row: Floats) -> Norm:
    columns = list(_buckets(context).values())
    return weighted(row[columns], context.universe.per_lot[:, columns].T, _delta_weights(context))


def _delta_weights(context: HedgeContext) -> Floats:
    return np.array([context.rule.key_rate.delta_weights.get(name, 1.0) for name in _buckets(context)])


def _gammas(context: HedgeContext) -> Norm:
    names, given = _buckets(context), context.rule.key_rate.gamma_weights
    weights = [[given.get(f"{a}/{b}", given.get(f"{b}/{a}", 1.0)) for b in names] for a in names]
    return weighted(*gamma_matrices(context, context.rule.key_rate.buckets), np.array(weights))

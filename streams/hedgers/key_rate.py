"""The key-rate method: each objective as a goal for the search."""

from collections.abc import Callable

import numpy as np

from hedging.lots.measures import Norm, blended, deviation, weighted
from pricing.arrays import Floats
from pricing.risk.columns import PV
from streams.config.hedges import KeyRateOptions, Objective
from streams.errors import InputError
from streams.hedgers.bucket_risk import flat_risk, gamma_matrices, held, offered
from streams.hedgers.context import HedgeContext, HedgePlan
from streams.hedgers.formulation import LEAST_COST, Goal, SoftCorridor, best_return, invested
from streams.hedgers.lots import LotSearch

_VALUE_TOLERANCE = 0.001  # of the index's value, or half a lot's if that is more
_FROM_TO = "from {before} to {after}."


def plan(context: HedgeContext) -> HedgePlan:
    keys = context.rule.key_rate
    goal = _GOALS[keys.objective](context, keys) if context.universe.choices else LEAST_COST
    return LotSearch(context, keys, goal).plan(keys.objective)


def _first_order(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    deltas = _deltas(context, keys, context.row(context.rule.node))
    return Goal(f"The whole lots that leave the least delta by bucket, {_FROM_TO}", deltas)


def _second_order(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    return Goal(f"The whole lots that leave the least gamma by bucket, {_FROM_TO}", _gammas(context, keys))


def _blended(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    both = blended(_deltas(context, keys, context.row(context.rule.node)), _gammas(context, keys), keys.blend)
    return Goal(f"The whole lots that leave the least of delta and gamma blended, {_FROM_TO}", both)


def _min_variance(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    columns, covariance = list(context.settings.columns.delta.values()), context.covariance()
    spread = deviation(
        context.row(context.rule.node)[columns], context.universe.per_lot[:, columns].T, covariance
    )
    return Goal(f"The whole lots that leave the least standard deviation of a day's P&L, {_FROM_TO}", spread)


def _index_tracking(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    index = context.row(str(keys.index))
    gap, values = context.row(context.rule.node) - index, invested(context)
    why = f"The whole lots that follow the index most closely; the delta gap goes {_FROM_TO}"
    if not values.any():  # derivatives can match the deltas, but there is no investing in them
        return Goal(
            why.replace("index", "index's deltas, though not its value,"), _deltas(context, keys, gap)
        )
    room = max(_VALUE_TOLERANCE * abs(index[PV]), np.abs(values[values != 0]).min() / 2)
    value = SoftCorridor("the index's value", gap[PV], values, -room, room, PV)
    return Goal(why, _deltas(context, keys, gap), wanted=[value])


def _asset_liability(context: HedgeContext, keys: KeyRateOptions) -> Goal:
    trades = [*held(context, context.rule.node).values()]
    if keys.liabilities is not None:
        if context.row(keys.liabilities)[PV] > 0:
            raise InputError(f"{keys.liabilities} is worth more than zero; book what is owed as negative")
        trades += held(context, keys.liabilities).values()
    net = flat_risk(context, trades)
    deltas, gammas = np.stack([np.array(flat_risk(context, [lot])) for lot in offered(context)], axis=-1)
    convexity = [
        SoftCorridor(f"the liabilities' gamma at {tenor}", net.gammas[n], gammas[n], 0.0, np.inf)
        for n, tenor in enumerate(context.settings.columns.key_rate)
    ]
    return Goal(
        f"The whole lots that best match the liabilities with no less gamma; the delta gap goes {_FROM_TO}",
        weighted(net.deltas, deltas, _delta_weights(context, keys)),
        wanted=convexity,
    )


def _deltas(context: HedgeContext, keys: KeyRateOptions, row: Floats) -> Norm:
    columns = list(getattr(context.settings.columns, keys.buckets).values())
    return weighted(row[columns], context.universe.per_lot[:, columns].T, _delta_weights(context, keys))


def _delta_weights(context: HedgeContext, keys: KeyRateOptions) -> Floats:
    return np.array(
        [keys.delta_weights.get(name, 1.0) for name in getattr(context.settings.columns, keys.buckets)]
    )


def _gammas(context: HedgeContext, keys: KeyRateOptions) -> Norm:
    names, given = getattr(context.settings.columns, keys.buckets), keys.gamma_weights
    weights = [[given.get(f"{a}/{b}", given.get(f"{b}/{a}", 1.0)) for b in names] for a in names]
    return weighted(*gamma_matrices(context, keys.buckets), np.array(weights))


_GOALS: dict[Objective, Callable[[HedgeContext, KeyRateOptions], Goal]] = {
    "least-cost": lambda context, keys: LEAST_COST,
    "first-order": _first_order,
    "second-order": _second_order,
    "blended": _blended,
    "min-variance": _min_variance,
    "best-return": best_return,
    "index-tracking": _index_tracking,
    "asset-liability": _asset_liability,
}

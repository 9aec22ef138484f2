"""What each offer is expected to earn over its funding: carry, roll-down and the user's view."""

import numpy as np

from hedging.lots.measures import Total
from pricing.arrays import Floats
from pricing.curves.curve import Curve
from pricing.dates.days import Day
from pricing.dates.tenor import parse_tenor
from streams.config.hedges import ReturnView
from streams.errors import InputError
from streams.hedgers.context import HedgeContext
from streams.hedgers.formulation import Goal
from streams.hedgers.universe import is_absent


def best_return(context: HedgeContext, keys: ReturnView) -> Goal:
    loss = Total(np.zeros(1), -expected_returns(context, keys)[None], context.universe.costs)
    why = f"The whole lots with the best expected return after costs, {{after}} over {keys.horizon}."
    return Goal(why, loss, sign=-1)


def expected_returns(context: HedgeContext, keys: ReturnView) -> Floats:
    """By the horizon, to first order.

    If the forwards come true, everything earns just its funding. So carry and roll-down are what it gains
    when the curves keep their shape instead. An option's time decay is taken to pay for its gamma.
    """
    columns, per_lot, curves = (
        context.settings.columns,
        context.universe.per_lot,
        context.market.curves.values(),
    )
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

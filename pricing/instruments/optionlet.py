"""One option on a rate, where the rate is the ratio of two sets of flows: the unit of swaptions and caps."""

from collections.abc import Sequence

import numpy as np

from pricing.context import Context
from pricing.dates.days import Day
from pricing.formulas import implied_volatility, option_years
from pricing.instruments.base import Analytics, MarketView
from pricing.instruments.resolved import PayoffUnit
from pricing.terms import Flows

STRIKE, SIGN, OPENS, CLOSES, TENOR, DIGITAL, WEIGHT = range(7)


def optionlet(
    floating: Flows,
    annuity: Sequence[float],
    strike: float,
    call: bool,
    fixes: tuple[Day, Day],
    tenor_years: float,
    *,
    digital: bool = False,
    weight: float = 1.0,
) -> PayoffUnit:
    """An option that pays the annuity times the rate's excess over the strike, or if `digital` times 1.

    `annuity` has an amount for each of `floating`'s terms. The rate becomes known over the days `fixes`.
    """
    return PayoffUnit(
        floating, (strike, 1.0 if call else -1.0, *fixes, tenor_years, digital, weight), annuity
    )


def implied_analytics(
    units: Sequence[PayoffUnit], value: float, context: Context, market: MarketView
) -> Analytics:
    """The one normal volatility at which these calls or puts are together worth `value`."""
    if not units:
        return {}
    numbers = np.array([unit.numbers for unit in units]).T
    floating = np.array([market.worth(unit.flows) for unit in units])
    annuity = np.array([market.worth(unit.annuity) for unit in units])
    years = option_years(numbers[OPENS], numbers[CLOSES], context.today)
    volatility = implied_volatility(
        value, annuity * numbers[WEIGHT], floating / annuity, numbers[STRIKE], numbers[SIGN], years
    )
    return {"forward_rate": float(floating.sum() / annuity.sum()), "implied_volatility": volatility}

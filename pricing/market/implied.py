"""The value that a quote would have on given curves, or on the surface of its neighbours."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from pricing import formulas
from pricing.arrays import Floats, Ints
from pricing.context import Context
from pricing.curves.curve import Curve
from pricing.curves.quotes import BondPriceQuote, CurveQuote, Equation
from pricing.errors import PricingError
from pricing.instruments.optionlet import CLOSES, OPENS
from pricing.models.surfaces import (
    CapletLayout,
    CapletSurface,
    Cube,
    CubeLayout,
    Surface,
    VolQuery,
    surface_layout,
    volatilities_at,
)
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote
from pricing.terms import Flows

# By curve: the log discount factors to so many days ahead.
Discounting = Mapping[str, Callable[[Ints], Floats]]


def log_discounts(curve: Curve) -> Callable[[Ints], Floats]:
    return lambda ahead: curve.log_discounts(curve.grid.today + ahead)


def implied_quote(quote: CurveQuote, equation: Equation, today: int, curves: Discounting) -> float:
    """The value at which the quote's `equation` holds. Raises if it needs a curve that is not there."""
    fixed, scaled = (
        sum(_worth(flows, today, curves) for flows in side) for side in (equation.fixed, equation.scaled)
    )
    if (transform := equation.transform) is None:
        return (-fixed / scaled - quote.rate(0.0)) / (quote.rate(1.0) - quote.rate(0.0))
    if isinstance(quote, BondPriceQuote):  # g is the dirty price of one unit
        return 100 + 100 * (-fixed / scaled - transform(100.0).g)
    return _root(lambda value: fixed + transform(value).g * scaled, -1.0, 5.0, quote.name)


def implied_volatilities(
    listed: Sequence[VolQuote], values: Mapping[str, float], context: Context, curves: Mapping[str, Curve]
) -> dict[str, float]:
    """A surface's missing quotes, interpolated from those that have `values`. Empty if it cannot be built."""
    absent, implied = [quote for quote in listed if quote.name not in values], {}
    if absent and (surface := _surface([q for q in listed if q.name in values], values, context, curves)):
        for quote in absent:
            with suppress(PricingError):
                implied[quote.name] = _implied_volatility(quote, surface, context, curves)
    return implied


def _surface(
    live: Sequence[VolQuote], values: Mapping[str, float], context: Context, curves: Mapping[str, Curve]
) -> Surface | None:
    if isinstance(layout := surface_layout(live, context), CubeLayout):
        return Cube(layout, values)
    if layout is None or any(name not in curves for name in layout.pricer.block[:2]):
        return None
    return CapletSurface(layout, values, curves, layout.pricer.on(curves).values)


def _implied_volatility(
    quote: VolQuote, surface: Surface, context: Context, curves: Mapping[str, Curve]
) -> float:
    if isinstance(quote, SwaptionQuote):
        expiry = quote.expiry_day(context.today, context.conventions)
        point = np.array([[expiry], [expiry], [quote.tenor.years], [quote.offset], [0.0]])
        return float(volatilities_at(surface, VolQuery(*point))[0])
    assert isinstance(quote, CapQuote)
    return _flat_volatility(quote, surface, CapletLayout([quote], context.today, context), curves)


def _flat_volatility(
    quote: CapQuote, surface: Surface, layout: CapletLayout, curves: Mapping[str, Curve]
) -> float:
    """The one volatility that gives the cap the time value that its caplets' own give it."""
    units = layout.units
    floating, annuity = units.leg_values(layout.pricer.on(curves).values[units.term])
    forward = floating / annuity
    level = annuity @ forward / annuity.sum() if quote.strike is None else quote.strike
    strike, side = np.full(units.count, level), np.where(level < forward, -1.0, 1.0)
    opens, closes = units.numbers[[OPENS, CLOSES]]
    own = volatilities_at(surface, VolQuery(opens, closes, (closes - opens) / 365, strike, forward))

    def worth(vols: Floats | float) -> float:
        return float(
            annuity @ formulas.price(forward, strike, side, vols * layout.root_years, quote.shift).value
        )

    target = worth(own)
    return _root(lambda flat: worth(flat) - target, own.min() * 0.999, own.max() * 1.001, quote.name)


def _worth(flows: Flows, today: int, curves: Discounting) -> float:
    if not flows.terms:
        return 0.0
    if absent := [name for name in flows.block[:2] if name not in curves]:
        raise PricingError(f"there is no {absent[0]} curve")
    discount, forward = (curves[name] for name in flows.block[:2])
    pay, start, end = np.maximum(np.abs(np.array([term[:3] for term in flows.terms]).T) - today, 0)
    return float(np.exp(discount(pay) + forward(start) - forward(end)) @ flows.amounts)


def _root(miss: Callable[[float], float], low: float, high: float, name: str) -> float:
    if not miss(low) * miss(high) <= 0:
        raise PricingError(f"no value of {name} agrees with the rest of its market")
    return float(brentq(miss, low, high, xtol=1e-15))

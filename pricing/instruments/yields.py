"""Price, yield, duration and convexity of known payments."""

from collections.abc import Sequence
from math import exp, expm1, log, sqrt
from typing import NamedTuple

Payments = Sequence[tuple[float, float]]  # years from settlement, amount


class YieldRisk(NamedTuple):
    """A dirty price, and its sensitivities to the yield."""

    price: float
    macaulay_duration: float
    modified_duration: float
    convexity: float


def at_yield(payments: Payments, rate: float, per_year: int) -> YieldRisk:
    """Price and risk by the street convention: compounded, but simple interest within the last period."""
    if _in_last_period(payments, per_year):
        years, amount = payments[0]
        factor = 1 + rate * years
        return YieldRisk(amount / factor, years, years / factor, 2 * (years / factor) ** 2)
    factor = 1 + rate / per_year
    values = [(years, amount * factor ** (-years * per_year)) for years, amount in payments]
    price = sum(value for _, value in values)
    macaulay = sum(years * value for years, value in values) / price
    convexity = sum(years * (years + 1 / per_year) * value for years, value in values) / price / factor**2
    return YieldRisk(price, macaulay, macaulay / factor, convexity)


def yield_from_price(payments: Payments, price: float, per_year: int) -> float:
    if _in_last_period(payments, per_year):
        years, amount = payments[0]
        return (amount / price - 1) / years
    # The log of the price is convex and falling in the continuous rate, so Newton cannot go astray.
    continuous = 0.0
    for _ in range(100):
        values = [(years, amount * exp(-continuous * years)) for years, amount in payments]
        total = sum(value for _, value in values)
        step = log(total / price) * total / sum(years * value for years, value in values)
        continuous += step
        if abs(step) < 1e-14:
            break
    return per_year * expm1(continuous / per_year)


def treasury_price(payments: Payments, rate: float, per_year: int, broken: float) -> float:
    """The US Treasury's convention: simple interest over the `broken` years to the next coupon date."""
    factor = 1 + rate / per_year
    at_next = sum(amount * factor ** ((broken - years) * per_year) for years, amount in payments)
    return float(at_next / (1 + rate * broken))


def treasury_yield(payments: Payments, price: float, per_year: int, broken: float) -> float:
    rate = yield_from_price(payments, price, per_year)
    if _in_last_period(payments, per_year):  # both conventions are then simple interest
        return rate
    for _ in range(50):  # the street convention's slope is near enough to converge at once
        risk = at_yield(payments, rate, per_year)
        step = (treasury_price(payments, rate, per_year, broken) - price) / (
            risk.price * risk.modified_duration
        )
        rate += step
        if abs(step) < 1e-14:
            break
    return rate


def bill_discount_rate(price: float, days: int) -> float:
    return (1 - price / 100) * 360 / days


def bill_investment_rate(price: float, days: int, days_in_year: int, over_half_year: bool) -> float:
    """The US Treasury's coupon-equivalent yield, which compounds once for a bill of over half a year."""
    gain, years = 100 / price - 1, days / days_in_year
    if not over_half_year:
        return gain / years
    return 2 * gain / (years + sqrt(years**2 + (2 * years - 1) * gain))


def _in_last_period(payments: Payments, per_year: int) -> bool:
    return len(payments) == 1 and payments[0][0] * per_year <= 1

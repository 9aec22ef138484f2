"""Worked examples from Das (ed.), Risk Management and Financial Derivatives, 1998, as recomputed."""

import math
from datetime import date

import numpy as np
import pytest
from pytest import approx

from pricing import Bond
from pricing.context import Context
from pricing.conventions import Conventions
from pricing.curves.calibration import Calibrator
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import CurveQuote, Equation
from pricing.curves.term_pricer import key_weights
from pricing.instruments.yields import at_yield, yield_from_price
from pricing.terms import UNDISCOUNTED, Flows, payment
from tests.support.valuing import OneCurveValuer

CONVENTIONS = Conventions()
TODAY = date(1997, 1, 2)
DAY = TODAY.toordinal()


class Loan(CurveQuote, frozen=True):
    """The book quotes by day number: a loan from `start` that pays the rate times each fraction."""

    start: int
    interest: tuple

    def equation(self, today, context):
        fixed, scaled = (Flows(CONVENTIONS.block("book")) for _ in range(2))
        fixed.add(payment(today + self.start) if self.start else UNDISCOUNTED, -1.0)
        fixed.add(payment(today + self.interest[-1][0]), 1.0)
        for day, fraction in self.interest:
            scaled.add(payment(today + day), fraction)
        return Equation(today + self.interest[-1][0], [fixed], [scaled])


def bootstrap(loans):
    quotes = [Loan(str(n), "book", start, tuple(interest)) for n, (start, interest, _) in enumerate(loans)]
    values = {str(n): percent / 100 for n, (*_, percent) in enumerate(loans)}
    calibrator = Calibrator(CurveSpec("book", quotes), {name: n for n, name in enumerate(values)})
    return calibrator.calibrate(Context(DAY, DAY + 1, CONVENTIONS, {}), values, {})


def simple(start, end, percent):
    return start, [(end, (end - start) / 365)], percent


def zero_curve(days, percents, per_year):
    quotes = {
        f"UST.ZERO.{day}D": per_year * math.log1p(percent / 100 / per_year)
        for day, percent in zip(days, percents, strict=True)
    }
    return OneCurveValuer(TODAY, quotes).curve()


def test_rate_conversion():
    curve = bootstrap([(0, [(365, (1.0375**2 - 1) / 0.075)], 7.5)])
    assert 100 * curve.zero_rate(DAY + 365, 2) == approx(7.5)
    assert 100 * curve.zero_rate(DAY + 365, 4) == approx(7.431, abs=5e-4)
    assert 100 * curve.zero_rate(DAY + 365, 1) == approx(7.6406, abs=5e-5)
    assert 100 * curve.zero_rate(DAY + 365) == approx(7.3628, abs=5e-5)


def test_forward_from_three_to_six_months():
    # The book's quarter is no whole number of days. Forwards between zero rates do not depend on the
    # unit of time, so a year stands in for it, and a discount factor is the fourth root of the curve's.
    curve = zero_curve([365, 730], [7.75, 7.82], 1)
    assert 100 * curve.forward_rate(DAY + 365, DAY + 730, 1) == approx(7.89, abs=1e-4)
    assert 100 * curve.forward_rate(DAY + 365, DAY + 730) == approx(7.5942, abs=1e-4)
    assert 1e6 * curve.discount(DAY + 730) ** 0.25 == approx(963053, abs=1)
    off_market = bootstrap([simple(0, 365, 7.75), simple(365, 730, 8.5)])
    assert 1e6 * off_market.discount(DAY + 730) ** 0.25 == approx(961697, abs=1)


def test_bond_price_accrued_and_yield():
    bond, settle = (
        Bond("UST", 100, 0.085, date(1991, 1, 15), date(2001, 1, 15)),
        date(1997, 3, 14).toordinal(),
    )
    payments, accrued = bond.payments(CONVENTIONS, settle), bond.accrued(CONVENTIONS, settle)
    risk = at_yield(payments, 0.0714, 2)
    assert (risk.price, accrued, risk.price - accrued) == approx((105.844, 1.362, 104.482), abs=5e-4)
    others = [at_yield(payments, percent / 100, 2).price for percent in (7, 7.5, 8, 8.5, 9, 9.5)]
    assert others == approx([106.321, 104.628, 102.969, 101.343, 99.748, 98.185], abs=5e-4)
    assert 100 * yield_from_price(payments, 105.844, 2) == approx(7.14, abs=2e-4)
    assert risk.price * risk.modified_duration * 1e-4 == approx(0.0340016792, abs=1e-7)
    assert risk.price * risk.convexity == approx(1359.5760279372, abs=1e-3)


def test_duration():
    def payments(coupon):
        return [(226 / 365 + year, coupon + 100 * (year == 3)) for year in range(4)]

    risk = at_yield(payments(8.25), 0.079, 1)
    assert risk[:3] == approx((104.134, 3.187, 2.9540488265), abs=5e-4)
    assert at_yield(payments(8.25), 0.0, 1).macaulay_duration == approx(3.247, abs=5e-4)
    by_coupon = [at_yield(payments(coupon), 0.079, 1).macaulay_duration for coupon in (0, 2, 4, 6, 8, 10)]
    assert by_coupon == approx([3.619, 3.488, 3.376, 3.28, 3.197, 3.124], abs=5e-4)
    bond = Bond("UST", 100, 0.0825, date(1990, 1, 25), date(2000, 1, 25), frequency="1Y")
    icma = bond.payments(CONVENTIONS, date(1996, 6, 13).toordinal())
    assert at_yield(icma, 0.079, 1).price == approx(104.147, abs=5e-4)


@pytest.mark.parametrize(
    ("coupon", "prices"),
    [
        (0.06, [86.41, 88.348, 90.615, 93.267, 96.37]),
        (0.10, [113.59, 111.652, 109.385, 106.732744875, 103.63]),
    ],
)
def test_pull_to_par(coupon, prices):
    bond = Bond("UST", 100, coupon, date(1990, 1, 15), date(2000, 1, 15))
    days = [date(2000 - years, 1, 15).toordinal() for years in (10, 8, 6, 4, 2)]
    assert [at_yield(bond.payments(CONVENTIONS, day), 0.08, 2).price for day in days] == approx(
        prices, abs=5e-4
    )


def test_odd_coupons():
    def coupons(rate, start, end):
        bond = Bond("UST", 100, rate, start, end, day_count="ACT/365F")
        return [amount for _, amount in bond.payments(CONVENTIONS, start.toordinal())]

    assert coupons(0.1, date(1996, 12, 15), date(1998, 6, 15))[:2] == approx([4.986, 5.014], abs=5e-4)
    assert coupons(0.0825, date(1997, 3, 1), date(1999, 7, 15))[0] == approx(3.074, abs=5e-4)


def test_forward_strip():
    days = [31, 92, 184, 274, 365, 457, 549, 639, 730]
    curve = zero_curve(days, [6.25, 6.5, 6.8, 7.1, 7.4, 7.5, 7.55, 7.6, 7.95], 1)
    forwards = [100 * curve.forward_rate(DAY + days[n], DAY + days[n + 1], 1) for n in range(8)]
    assert forwards == approx([6.627, 7.101, 7.716, 8.308, 7.898, 7.799, 7.906, 10.44], abs=5e-4)
    assert 100 * curve.zero_rate(DAY + 549, 1) == approx(7.5503136773, abs=1e-3)


def test_par_bootstrap_of_an_inverted_curve():
    par = [9, 8.75, 8.65, 8.55, 8.475, 8.4, 8.325, 8.25, 8.125, 8]
    par += [7.95, 7.9, 7.85, 7.8, 7.75, 7.7, 7.65, 7.6, 7.55, 7.5]
    quotes = {f"UST.PAR.{6 * n}M": percent / 100 for n, percent in enumerate(par, 1)}
    quotes["UST.PAR.6M"] *= 182.5 / 181  # the book's first period is half a year; the bill's is 181 days
    curve = OneCurveValuer(TODAY, quotes).curve()
    zeros = [200 * (curve.discount(node) ** (-1 / n) - 1) for n, node in enumerate(curve.grid.nodes, 1)]
    expected = [9, 8.7445, 8.642, 8.5375, 8.4585, 8.3781, 8.2964, 8.2135, 8.071, 7.9275]
    expected += [7.8735, 7.8181, 7.7616, 7.7039, 7.6452, 7.5856, 7.525, 7.4635, 7.4012, 7.3381]
    assert zeros == approx(expected, abs=5e-5)


def test_linear_interpolation_by_days():
    weights = key_weights([DAY, DAY + 389 + 556], np.array([DAY + 389]), flat=False)
    assert weights[:, 0] @ [7.3, 7.47] == approx(7.37, abs=5e-4)


def bills_and_futures():
    bills = [simple(0, 1, 6), simple(0, 30, 6)]
    stub = bootstrap([*bills, simple(0, 60, 5.98)]).discount(DAY + 40)
    ends = [40, *range(132, 1134, 91)]
    prices = [94.0, 93.92, 93.66, 93.35, 93.11, 92.94, 92.79, 92.64, 92.52, 92.42, 92.33, 92.22]
    futures = [simple(ends[n], ends[n + 1], 100 - price) for n, price in enumerate(prices)]
    return [*bills, simple(0, 40, 100 * (1 / stub - 1) * 365 / 40), *futures]


def test_curve_of_bills_and_futures():
    curve = bootstrap(bills_and_futures())
    factors = {30: 0.995093, 40: 0.993481, 132: 0.97868, 223: 0.964067, 314: 0.949065, 182: 0.970623}
    factors |= {366: 0.940189, 547: 0.908889, 731: 0.876684, 912: 0.845036, 1096: 0.81323}
    assert {day: curve.discount(DAY + day) for day in factors} == approx(factors, abs=1e-6)
    zeros = [5.959, 5.9898, 6.0769, 6.1934, 6.3105, 6.4172, 6.515, 6.6071, 6.6922, 6.7703, 6.8426, 6.9119]
    assert [100 * curve.zero_rate(DAY + day) for day in range(132, 1134, 91)] == approx(zeros, abs=1e-4)


def test_curve_of_swaps_after_the_futures():
    days = [182, 366, 547, 731, 912, 1096, 1278, 1462, 1643, 1827]
    days += [2008, 2192, 2373, 2557, 2739, 2923, 3104, 3288, 3469, 3653]
    rates = [7.25, 7.35, 7.415, 7.48, 7.52, 7.56, 7.6]
    swaps = [(0, [(day, 0.5) for day in days[: 2 * years]], rate) for years, rate in enumerate(rates, 4)]
    curve = bootstrap([*bills_and_futures(), *swaps])
    assert sum(3.625 * curve.discount(DAY + day) for day in days[:6]) - 100 == approx(-80.5894, abs=1e-4)
    factors = [0.7504, 0.6948, 0.6435, 0.595, 0.5506, 0.5089, 0.4699]
    assert [curve.discount(DAY + day) for day in days[7::2]] == approx(factors, abs=5e-5)
    zeros = [7.1699, 7.2733, 7.3407, 7.4121, 7.4523, 7.4981, 7.5464]
    assert [100 * curve.zero_rate(DAY + day) for day in days[7::2]] == approx(zeros, abs=3e-4)
    assert curve.discount(DAY + 1278) == approx(0.7814775665, abs=1e-6)
    assert curve.discount(DAY + 2701) == approx(0.577089, abs=1e-5)

    # The book itself starts the four-year swap's flat forward at three years, not at the last future.
    strip = bootstrap(bills_and_futures())
    nodes = [simple(0, day, 100 * (1 / strip.discount(DAY + day) - 1) * 365 / day) for day in days[:6]]
    variant = bootstrap([*nodes, swaps[0]])
    assert [variant.discount(DAY + day) for day in days[6:8]] == approx([0.781339328, 0.750369643], abs=1e-6)

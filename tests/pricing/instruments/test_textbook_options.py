"""Worked options from Das (ed.), Risk Management and Financial Derivatives, 1998, as recomputed.

The formulas take a forward and do not discount, so these tests carry the spot price and discount the result.
"""

from math import exp, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtri

from pricing import formulas

CALL, PUT = 1.0, -1.0


def black(sign, forward, strike, deviation, digital=False):
    terms = np.array([[forward], [strike], [sign], [deviation]], dtype=float)
    return formulas.Greeks(*(part.item() for part in formulas.price(*terms, 0.0, np.array([digital]))))


def d1(*terms):
    return ndtri(black(CALL, *terms).delta)


def on_spot(sign, spot=100, days=181, rate=0.1, volatility=0.2, strike=100):
    """Value, delta, gamma, vega, decay a year and rho, by the chain rule."""
    years = days / 365
    growth, root = exp(rate * years), sqrt(years)
    value, delta, gamma, vega = black(sign, spot * growth, strike, volatility * root)
    by_growth = spot * delta - value / growth
    decay = rate * by_growth + vega / growth * volatility / (2 * root)
    return value / growth, delta, gamma * growth, vega * root / growth / 100, decay, by_growth * years / 100


def test_black_scholes_call_put_and_parity():
    terms = 105 * exp(0.05), 100, 0.2 * sqrt(0.5)
    call, put = (black(sign, *terms).value * exp(-0.05) for sign in (CALL, PUT))
    d2 = ndtri(black(CALL, *terms, digital=True).value)
    assert (d1(*terms), d2, call - put) == approx((0.769, 0.628, 9.877), abs=0.00051)
    assert (call, put) == approx((11.9, 2.023), abs=0.005)


@pytest.mark.parametrize("sign", [CALL, PUT])
def test_an_option_on_a_future_paid_up_front_and_margined(sign):
    value = black(sign, 100, 100, 0.2).value
    assert (value * exp(-0.1), value) == approx((7.20754349, 7.965567455), abs=1e-6)


@pytest.mark.parametrize(
    ("own", "other", "expected"),
    [(0.06, 0.03, (7.86997299, 1.331108626)), (0.03, 0.06, (5.563197542, 2.324274541))],
)
def test_a_currency_option(own, other, expected):
    terms = 115 * exp((own - other) / 2), 110, 0.12 * sqrt(0.5)
    assert [black(sign, *terms).value * exp(-own / 2) for sign in (CALL, PUT)] == approx(expected, abs=1e-6)


def test_a_currency_options_delta():
    assert d1(115 * exp(0.015), 110, 0.12 * sqrt(0.5)) == approx(0.743, abs=0.00051)


def test_a_caplet_and_a_floorlet():
    terms, multiplier = (0.15016, 0.15, 0.17 * 0.5), 240954.57
    call, put = (black(sign, *terms).value * exp(-0.15 * 0.25) for sign in (CALL, PUT))
    assert d1(*terms) == approx(0.055, abs=0.00051)
    assert call == approx(0.004978, abs=5.1e-7)
    assert (multiplier * call, multiplier * put) == approx((1199.54, 1162.4), abs=0.15)
    assert multiplier * (call - put) == approx(37.14, abs=0.01)


def test_a_caplet_as_a_put_on_a_bill():
    terms = 1e6 / (1 + 0.07 / 4), 1e6 / (1 + 0.08 / 4), 0.00344
    assert d1(*terms) == approx(0.715, abs=0.00051)
    assert black(PUT, *terms).value * exp(-0.065) == approx(441.949113234, abs=0.01)


@pytest.mark.parametrize(
    ("sign", "price", "percent", "at_20"), [(CALL, 4.5, 22.8, 3.73), (PUT, 9, 22.26, 8.38)]
)
def test_implied_volatility(sign, price, percent, at_20):
    years = 182 / 365
    terms = np.array([[exp(-0.1 * years)], [100 * exp(0.1 * years)], [110], [sign], [years]])
    assert 100 * formulas.implied_volatility(price, *terms, 0.0) == approx(percent, abs=0.0051)
    assert on_spot(sign, days=182, strike=110)[0] == approx(at_20, abs=0.0051)


@pytest.mark.parametrize(
    ("change", "call", "put"),
    [
        ({}, "8.23 0.6637 0.0259 0.2569 10.9950 0.2883", "3.39 -0.3363 0.0259 0.2569 1.4787 -0.1836"),
        (
            {"volatility": 0.21},
            "8.49 0.6588 0.0248 0.2584 11.2098 0.2846",
            "3.65 -0.3412 0.0248 0.26 1.69 -0.1873",
        ),
        (
            {"spot": 100.1},
            "8.30 0.6663 0.0258 0.2564 11.0103 0.2896",
            "3.36 -0.3337 0.0258 0.2564 1.4941 -0.1823",
        ),
        ({"spot": 101}, "8.91 0.6891 0.0248 0.2513 11.1352 0.3009", "3.07 -0.3109 0.0248 0.25 1.62 -0.1710"),
        ({"days": 180}, "8.20 0.6632 0.0260 0.2564 11.0106 0.2866", "3.39 -0.3368 0.0260 0.26 1.49 -0.1828"),
        ({"days": 174}, "8.02 0.6607 0.0265 0.2528 11.1075 0.2767", "3.37 -0.3393 0.0265 0.25 1.57 -0.1778"),
        ({"rate": 0.11}, "8.52 0.6764 0.0255 0.2530 11.6049 0.2932", "3.21 -0.3236 0.0255 0.25 1.19 -0.1764"),
    ],
)
def test_greeks_agree_to_the_last_digit_shown(change, call, put):
    for sign, figures in ((CALL, call), (PUT, put)):
        for ours, shown in zip(on_spot(sign, **change), figures.split(), strict=True):
            assert ours == approx(float(shown), abs=0.51 * 10 ** -len(shown.partition(".")[2]))


@pytest.mark.parametrize(
    ("sign", "changes"),
    [
        (CALL, [16.92, 7.74, 3.62, 0.68, -0.65, -2.97, -5.21, -7.59]),
        (PUT, [-3.08, -2.26, -1.38, -0.32, 0.35, 2.03, 4.79, 12.42]),
    ],
)
def test_a_ladder_of_full_revaluations(sign, changes):
    ours = [on_spot(sign, 100 + move)[0] - on_spot(sign)[0] for move in (20, 10, 5, 1, -1, -5, -10, -20)]
    assert ours == approx(changes, abs=0.01)


def test_delta_alone_understates_a_large_gain():
    assert 20 * on_spot(CALL)[1] == approx(13.27, abs=0.0051)


def test_a_delta_hedge_under_a_small_move():
    assert [on_spot(CALL, spot, 182)[0] for spot in (100, 100.1, 99.9)] == approx(
        [8.26, 8.33, 8.2], abs=0.0051
    )
    assert on_spot(CALL, days=182)[1] == approx(0.6641, abs=5.1e-5)
    assert on_spot(CALL, days=182.5)[0] == approx(8.277803959, abs=1e-6)

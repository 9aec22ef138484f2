"""The best put, on arrays: the paper's table, QuantLib, quadrature and brute force."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import ndtri

from hedging.put import Frontier, ModelFrontier, Put, cost, hull_white_bond, relief
from pricing.models.hull_white import ShortRate

YEARS, FLOWS = np.array([1.99, 2.99, 3.99, 4.99]), np.array([0.0575, 0.0575, 0.0575, 1.0575])
REVERSION, VOLATILITY, RATE = 0.31621, 0.011631, 0.027631
MODEL = ShortRate(REVERSION, (VOLATILITY,))


def sale(model=MODEL, rate=RATE, price_of_risk=0.0):
    forward, discount = FLOWS * np.exp(-rate * (YEARS - 1)), np.full(4, np.exp(-rate))
    return hull_white_bond(model, 1.0, YEARS, forward, discount, price_of_risk)


def quantlib_model():
    curve = ql.FlatForward(ql.Date(10, 2, 2025), RATE, ql.Actual365Fixed())
    return ql.HullWhite(ql.YieldTermStructureHandle(curve), REVERSION, VOLATILITY)


@pytest.mark.parametrize(
    ("measure", "alpha", "published", "level", "strike"),
    [
        ("quantile", 0.05, (1.0716, 1.0833), 1.07160, 1.08299),
        ("tail_mean", 0.05, (1.0621, 1.0717), 1.06209, 1.07158),
        ("quantile", 0.01, (1.0561, 1.0649), 1.05608, 1.06464),
        ("tail_mean", 0.01, (1.0485, 1.056), 1.04847, 1.05606),
    ],
)
def test_the_papers_levels_and_strikes(measure, alpha, published, level, strike):
    found = getattr(sale(), measure)(alpha)
    best = ModelFrontier(sale(), found).rungs[0]
    assert (found, best.strike) == pytest.approx((level, strike), abs=1e-5)
    assert found == pytest.approx(published[0], abs=5e-5)
    assert best.strike == pytest.approx(published[1], abs=3.2e-4)


@pytest.mark.parametrize("short_rate", [0.01, 0.03, 0.05])
def test_the_put_is_quantlibs_sum_of_puts_on_zeros(short_rate):
    model = quantlib_model()
    strikes = [model.discountBond(1.0, year, short_rate) for year in YEARS]
    puts = [
        model.discountBondOption(ql.Option.Put, k, 1.0, year) for k, year in zip(strikes, YEARS, strict=True)
    ]
    assert sale().put(sale().state(FLOWS @ strikes)) == pytest.approx(FLOWS @ puts, rel=1e-7)


@pytest.mark.parametrize("price_of_risk", [0.0, 0.4])
def test_the_tail_and_the_shortfall_match_the_short_rates_own_equation(price_of_risk):
    steps, paths, a, sigma, mean, variance = 5000, 100_000, REVERSION, VOLATILITY, RATE, 0.0
    for time in (np.arange(steps) + 0.5) / steps:
        theta = a * RATE + sigma**2 * (1 - np.exp(-2 * a * time)) / (2 * a) - price_of_risk * sigma
        mean += (theta - a * mean) / steps
        variance += (sigma**2 - 2 * a * variance) / steps
    rate = mean + np.sqrt(variance) * ndtri((np.arange(paths) + 0.5) / paths)
    model, grid = quantlib_model(), np.linspace(-0.05, 0.1, 301)
    values = np.interp(
        rate, grid, [FLOWS @ [model.discountBond(1.0, year, r) for year in YEARS] for r in grid]
    )
    ours, quantile = sale(price_of_risk=price_of_risk), np.quantile(values, 0.05)
    assert ours.quantile(0.05) == pytest.approx(quantile, abs=1e-5)
    assert ours.tail_mean(0.05) == pytest.approx(values[values <= quantile].mean(), abs=1e-5)
    hedged = values + 0.4 * np.maximum(ModelFrontier(ours, quantile).rungs[0].strike - values, 0)
    beyond = np.maximum(np.quantile(hedged, 0.05) - hedged, 0).mean()
    assert 0.6 * 0.05 * (ours.quantile(0.05) - ours.tail_mean(0.05)) == pytest.approx(beyond, rel=1e-3)


def test_a_volatility_that_changes_after_the_horizon_or_not_at_all_changes_nothing():
    stepped = ShortRate(REVERSION, (VOLATILITY, VOLATILITY, 0.03), (0.4, 2.0, 9.0))
    assert sale(stepped, price_of_risk=0.3).quantile(0.05) == pytest.approx(
        sale(price_of_risk=0.3).quantile(0.05)
    )


@settings(max_examples=25)
@given(
    reversion=st.floats(-0.05, 1),
    rate=st.floats(-0.02, 0.1),
    alpha=st.floats(0.001, 0.3),
    budget=st.floats(1e-5, 0.03),
)
def test_no_strike_does_better_for_the_budget(reversion, rate, alpha, budget):
    ours = sale(ShortRate(reversion, (0.01,)), rate)
    level = ours.quantile(alpha)
    frontier = ModelFrontier(ours, level)
    puts = frontier.for_budget(budget)
    offers = [(ours.values(z).sum(), ours.put(z)) for z in np.linspace(-4, 4, 401)]
    best = max(min(budget / price, 1) * (strike - level - price) for strike, price in offers)
    assert relief(puts, level) >= best - 1e-12
    assert cost(puts) <= budget * (1 + 1e-12)
    assert all(
        put.fraction <= 1 and put.price == pytest.approx(ours.put(ours.state(put.strike))) for put in puts
    )
    assert frontier.least_budget(relief(puts, level)) == pytest.approx(cost(puts), rel=1e-5)


@settings(max_examples=30)
@given(
    ladder=st.lists(st.tuples(st.integers(90, 110), st.integers(1, 600)), min_size=1, max_size=8),
    budget=st.floats(0.01, 8),
)
def test_a_ladder_is_bought_as_a_linear_program_would(ladder, budget):
    strikes, prices = np.array(ladder).T / [[1], [100]]
    best = linprog(prices + 95 - strikes, [prices, np.ones(len(prices))], [budget, 1])
    puts = Frontier([*map(Put, strikes, prices)], 95).for_budget(budget)
    assert relief(puts, 95) == pytest.approx(-best.fun, abs=1e-7)
    assert cost(puts) <= budget + 1e-12 and sum(put.fraction for put in puts) <= 1 + 1e-12

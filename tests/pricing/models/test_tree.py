"""The tree itself: what it reprices, how its rate moves, and the textbook's lattices."""

import numpy as np
import pytest
from pytest import approx

from pricing.errors import PricingError
from pricing.models.hull_white import ShortRate
from pricing.models.tree import Lattice, fit, roll_back, trinomial

UNEVEN = np.concatenate([np.linspace(0, 1 / 365, 121), np.linspace(0.1, 5, 50), [5.003], np.arange(6, 31)])


def discounts(times, short, long):
    return np.exp(-(long + (short - long) * np.exp(-times / 4)) * times)[None]


def bond_prices(lattice, factors):
    """Each rolled back from its own maturity."""
    values = np.empty((0, lattice.transitions[-1].shape[1]))
    for move, factor in zip(reversed(lattice.transitions), reversed(factors), strict=True):
        values = roll_back(np.vstack([np.ones(move.shape[1]), values]), move, factor)
    return values[:, 0]


@pytest.mark.parametrize("beta", [0, 0.1, 0.5, 0.99, 1])
@pytest.mark.parametrize("reversion", [-0.02, 0.3])
@pytest.mark.parametrize(
    ("short", "long", "shift"), [(0.02, 0.05, 0), (0.056, 0.034, 0), (-0.008, -0.001, 0.03)]
)
def test_the_tree_reprices_every_discount_factor(beta, reversion, short, long, shift):
    volatility = 0.008 / (long + shift) ** beta
    lattice = trinomial(ShortRate(reversion, (volatility, 0.7 * volatility), (2.0,)), UNEVEN)
    curve = discounts(UNEVEN, short, long)
    assert bond_prices(lattice, fit(lattice, curve, beta, shift)) == approx(curve[0, 1:], abs=1e-12)


def test_negative_rates_need_no_shift_at_a_beta_of_zero():
    lattice, curve = trinomial(ShortRate(0.05, (0.01,)), UNEVEN), discounts(UNEVEN, -0.008, -0.001)
    assert bond_prices(lattice, fit(lattice, curve, 0)) == approx(curve[0, 1:], abs=1e-12)


@pytest.mark.parametrize(("beta", "shift"), [(0.5, 0), (1, 0), (1, 0.005)])
def test_a_rate_below_the_floor_is_refused_with_the_remedy(beta, shift):
    with pytest.raises(PricingError, match="set beta to 0, or give it a shift"):
        fit(trinomial(ShortRate(0.05, (0.1,)), UNEVEN), discounts(UNEVEN, -0.008, -0.001), beta, shift)


@pytest.mark.parametrize("beta", [0, 0.3, 0.5, 1])
@pytest.mark.parametrize("shift", [0, 0.02])
@pytest.mark.parametrize(("step", "share"), [(50, 1.0), (150, 0.6)])
def test_the_rate_has_the_stated_local_volatility(beta, shift, step, share):
    times, sigma = np.linspace(0, 2, 201), 0.008 / (0.04 + shift) ** beta
    lattice = trinomial(ShortRate(0.05, (sigma, 0.6 * sigma), (1.0,)), times)
    factors = fit(lattice, discounts(times, 0.04, 0.04), beta, shift)
    now, then = (-np.log(factors[n][0]) / 0.01 for n in (step, step + 1))
    move, middle = lattice.transitions[step], np.abs(now - 0.04) < 0.02
    deviation = np.sqrt((move @ then**2 - (move @ then) ** 2) / 0.01)
    # What is left is of the order of one step's drift.
    assert deviation[middle] == approx(share * sigma * (now[middle] + shift) ** beta, rel=2e-3)


def test_the_odds_are_probabilities_however_uneven_the_steps():
    for move in trinomial(ShortRate(0.1, (0.02, 0.002, 0.01), (1.0, 3.0)), UNEVEN).transitions:
        assert move.min() >= 0
        assert move.sum(axis=1) == approx(1, abs=1e-14)


def binomial(steps, dt, jump, up):
    """Node 0 is the top one."""
    moves = [up * np.eye(n, n + 1) + (1 - up) * np.eye(n, n + 1, 1) for n in range(1, steps + 1)]
    return Lattice(
        dt * np.arange(steps + 1), [jump * (n - 2 * np.arange(n + 1)) for n in range(steps)], moves
    )


def test_the_textbook_lognormal_lattice_gives_its_drifts_and_its_caplet():
    lattice = binomial(9, 0.25, 0.12 * 0.25**0.5, 0.5)
    zeros = np.array([0, 0.0615, 0.0628, 0.064, 0.065, 0.0658, 0.0664, 0.0669, 0.0672, 0.0675])
    factors = fit(lattice, np.exp(-zeros * lattice.times)[None], beta=1)
    rates = [-np.log(factor[0]) / 0.25 for factor in factors]
    for n, drift in {1: 1.040433076, 4: 1.114447839, 8: 1.12258596}.items():
        assert rates[n] / np.exp(lattice.states[n]) / 0.0615 == approx(drift, abs=1e-6)
    values = 1e6 * 0.25 * np.maximum(rates[8] - 0.07, 0) * factors[8]
    for n in reversed(range(8)):
        values = roll_back(values, lattice.transitions[n], factors[n])
    assert values.item() == approx(996.24464661, abs=0.01)


@pytest.mark.parametrize(
    ("sign", "american", "expected"), [(1, False, 12.32), (-1, False, 2.8), (-1, True, 4.45)]
)
def test_the_textbook_share_tree_rolls_back_to_its_option_values(sign, american, expected):
    """Its rise and its odds are given here, since the product builds no tree for a share."""
    lattice, rise = binomial(2, 0.5, 0.0, 0.645371), 1.15191
    factors = fit(lattice, np.exp(-0.1 * lattice.times)[None], beta=0)
    payoffs = [np.maximum(sign * (100 * rise ** (n - 2.0 * np.arange(n + 1)) - 100), 0) for n in range(3)]
    values = payoffs[2][None]
    for n in (1, 0):
        values = np.maximum(roll_back(values, lattice.transitions[n], factors[n]), payoffs[n] * american)
    assert values.item() == approx(expected, abs=0.0051)

"""The market model on arrays, with the paper's set of options quoted from a known covariance."""

import numpy as np
import pytest
from scipy.stats import norm

from hedging.superhedge import VarianceBounds
from pricing.models.forward_covariance import Basket, CovarianceFit, CovarianceLayout, nearest_feasible
from pricing.models.market_model import Forwards
from pricing.models.semidefinite import BandConstraints, pack, unpack
from tests.support.events import Session, day, tick

SWAPTIONS = [(2, 5), (5, 5), (5, 2), (10, 5), (7, 5), (10, 2), (10, 7), (2, 2), (1, 9)]
PAPER = [*((expiry, 1) for expiry in range(1, 17)), *SWAPTIONS]
EDGES = tuple(range(0, 17 * 12 + 1, 12))
STATIONARY, BLOCKS = CovarianceLayout(EDGES), CovarianceLayout(EDGES, (24, 60, 192))


def basket(expiry, tenor):
    weights = 0.96 ** np.arange(tenor)
    months = tuple(range(12 * expiry, 12 * (expiry + tenor) + 1, 12))
    return Basket(12 * expiry, months, tuple(weights / weights.sum()))


def humped(size):
    years = np.arange(size)
    vols = 0.8 + (0.1 + 0.2 * years) * np.exp(-years / 3)
    return np.outer(vols, vols) * np.exp(-0.06 * np.abs(years[:, None] - years))


def known(layout):
    return pack([humped(size) for size in layout.sizes])


def quoted(layout, band=0.0, options=PAPER):
    rows = np.array([layout.omega(basket(*option)) for option in options])
    return BandConstraints(rows, rows @ known(layout) - band, rows @ known(layout) + band, layout.sizes)


def moved(bands, quote, step):
    move = step * (np.arange(len(bands.low)) == quote)
    return bands._replace(low=bands.low + move, high=bands.high + move)


def test_in_blocks_a_variance_is_the_weights_quadratic_form_over_the_periods_to_expiry():
    weights, (first, second, third) = np.array(basket(7, 5).weights), map(humped, BLOCKS.sizes)
    total = weights @ (2 * first[7:12, 7:12] + 3 * second[5:10, 5:10] + 2 * third[2:7, 2:7]) @ weights
    assert 7 * BLOCKS.omega(basket(7, 5)) @ known(BLOCKS) == pytest.approx(total)


@pytest.mark.parametrize("layout", [STATIONARY, BLOCKS], ids=["stationary", "blocks"])
def test_quotes_from_a_known_covariance_are_repriced_and_its_swaptions_lie_within_the_bounds(layout):
    bands, certificate = nearest_feasible(quoted(layout))
    fit, bounds = CovarianceFit(bands, layout.roughness(), "smooth"), VarianceBounds(bands)
    assert not certificate.any()
    assert bands.rows @ fit.x == pytest.approx(bands.rows @ known(layout), abs=3e-6)
    assert min(np.linalg.eigvalsh(block)[0] for block in unpack(fit.x, layout.sizes)) > -1e-9
    for option in [(3, 7), (4, 4), (8, 3)]:
        omega = layout.omega(basket(*option))
        for covariance in (known(layout), fit.x):
            assert bounds.lower(omega).variance < omega @ covariance < bounds.upper(omega).variance


def test_a_quoted_swaptions_bounds_meet_and_its_hedge_is_itself():
    bands, at = nearest_feasible(quoted(STATIONARY)).bands, PAPER.index((5, 5))
    for bound in (VarianceBounds(bands).lower(bands.rows[at]), VarianceBounds(bands).upper(bands.rows[at])):
        assert bound.variance == pytest.approx(bands.rows[at] @ known(STATIONARY), abs=3e-6)
        assert bound.duals == pytest.approx(np.eye(len(PAPER))[at], abs=1e-3)


def test_caplets_alone_bound_a_swaption_by_perfect_correlation():
    layout, weights = CovarianceLayout(EDGES[:4], (12,)), np.array([0.7, 0.3])
    rows = np.array([layout.omega(Basket(12, months, (1.0,))) for months in ((12, 24), (24, 36))])
    vols = np.array([1.2, 0.8])
    bounds, omega = (
        VarianceBounds(BandConstraints(rows, vols**2, vols**2, layout.sizes)),
        layout.omega(Basket(12, (12, 24, 36), weights)),
    )
    assert (bounds.lower(omega).variance, bounds.upper(omega).variance) == pytest.approx((0.6**2, 1.08**2))
    # At the money a normal price is the volatility, and the hedge is then the basket's own weights.
    assert bounds.upper(omega).hedge(0.5 / 1.08, 0.5 / vols) == pytest.approx(weights, abs=1e-4)
    one = VarianceBounds(BandConstraints(rows[:1], vols[:1] ** 2, vols[:1] ** 2, layout.sizes))
    assert (one.upper(omega), one.lower(omega).variance) == (None, pytest.approx(0, abs=1e-7))


def test_the_static_hedge_dominates_under_any_covariance_and_its_duals_match_solving_again():
    bands, omega = nearest_feasible(quoted(STATIONARY)).bands, STATIONARY.omega(basket(3, 7))
    for side, sign in (("upper", 1), ("lower", -1)):
        bound = getattr(VarianceBounds(bands), side)(omega)
        (excess,) = unpack(sign * (bound.duals @ bands.rows - omega), STATIONARY.sizes)
        assert np.linalg.eigvalsh(excess)[0] > -1e-6
        at = int(np.abs(bound.duals).argmax())
        up, down = (
            getattr(VarianceBounds(moved(bands, at, step)), side)(omega).variance for step in (1e-4, -1e-4)
        )
        assert bound.duals[at] == pytest.approx((up - down) / 2e-4, rel=2e-3)


@pytest.mark.parametrize(
    ("layout", "objective", "band"),
    [
        (STATIONARY, "smooth", 0),
        (STATIONARY, "smooth", 0.01),
        (STATIONARY, "stable", 0),
        (BLOCKS, "smooth", 0),
    ],
)
def test_the_duals_and_the_first_order_change_match_solving_again(layout, objective, band):
    def solve(bands):
        return CovarianceFit(
            bands, layout.roughness(), objective, pack([np.ones((n, n)) for n in layout.sizes])
        )

    fit = solve(bands := quoted(layout, band))
    at = int(np.abs(fit.duals).argmax())
    up, down = (solve(moved(bands, at, step)) for step in (2e-4, -2e-4))
    change = (up.x - down.x) / 4e-4
    assert fit.duals[at] == pytest.approx((up.value - down.value) / 4e-4, rel=2e-3)
    assert np.linalg.norm(fit.response[at] - change) < 0.02 * np.linalg.norm(change)


def test_each_objective_picks_its_own_covariance_and_a_band_allows_a_smoother_one():
    bands, roughness = quoted(STATIONARY), STATIONARY.roughness()
    smooth, stable, low = (
        CovarianceFit(bands, roughness, o, known(STATIONARY)) for o in ("smooth", "stable", "low-rank")
    )
    assert stable.x == pytest.approx(known(STATIONARY), abs=1e-3)
    assert np.linalg.norm(roughness @ smooth.x) < min(
        np.linalg.norm(roughness @ fit.x) for fit in (stable, low)
    )
    assert (np.linalg.eigvalsh(unpack(low.x, STATIONARY.sizes)[0]) > 1e-3).sum() <= 3
    assert bands.rows @ low.x == pytest.approx(bands.low, abs=1e-6)
    banded = CovarianceFit(quoted(STATIONARY, 0.02), roughness, "smooth")
    assert banded.value < smooth.value and np.abs(bands.rows @ banded.x - bands.low).max() < 0.02 + 1e-7


def test_the_certificate_proves_a_conflict_and_names_only_its_quotes():
    options = [(1, 1), (2, 1), (1, 2), (5, 1), (10, 5)]
    bands = moved(quoted(BLOCKS, options=options), 2, 1.0)  # more than its two caplets allow
    nearest, certificate = nearest_feasible(bands)
    assert np.sign(certificate).tolist() == [1, 1, -1, 0, 0]
    assert certificate @ bands.low < -0.1
    assert (
        min(np.linalg.eigvalsh(block)[0] for block in unpack(certificate @ bands.rows, BLOCKS.sizes)) > -1e-6
    )
    fitted, weights = (
        bands.rows @ CovarianceFit(nearest, BLOCKS.roughness(), "smooth").x,
        basket(1, 2).weights,
    )
    expected = np.where(np.arange(5) == 2, (weights @ np.sqrt(bands.low[:2])) ** 2, bands.low)
    assert fitted == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("lognormal", [False, True], ids=["normal", "lognormal"])
@pytest.mark.parametrize(("expiry", "tenor"), [(2, 5), (5, 5)])
def test_frozen_weights_price_within_three_basis_points_of_a_simulation(expiry, tenor, lognormal):
    session = Session('[curves.USD-SOFR]\nquotes = ["USD-SOFR.ZERO.1Y", "USD-SOFR.ZERO.12Y"]')
    session.send(day("2025-02-10"), tick("USD-SOFR.ZERO.1Y", 0.03), tick("USD-SOFR.ZERO.12Y", 0.05))
    market, end = session.replay.result.step.snapshot.market, expiry + tenor
    days = [market.today + round(365.25 * year) for year in range(end + 1)]
    forwards = Forwards("USD-SOFR", 0.0 if lognormal else None, market.context, market.curves)
    frozen = forwards.basket(days[expiry], days[expiry:], [1.0], "ACT/360")
    covariance = humped(17) * (0.2 if lognormal else 0.01) ** 2
    deviation = np.sqrt(STATIONARY.omega(frozen) @ pack([covariance]) * expiry)

    discounts, accrual = (
        np.array([market.curves["USD-SOFR"].discount(each) for each in days[expiry:]]),
        365.25 / 360,
    )
    annuity = accrual * discounts[1:].sum()
    strike = (discounts[0] - discounts[-1]) / annuity
    price = annuity * (strike * (2 * norm.cdf(deviation / 2) - 1) if lognormal else deviation * norm.pdf(0))
    start = (discounts[:-1] / discounts[1:] - 1) / accrual
    simulated = discounts[0] * _payer(start, accrual, strike, expiry, covariance, lognormal)
    assert price == pytest.approx(simulated, abs=3e-4)


def _payer(start, accrual, strike, expiry, covariance, lognormal, paths=40_000):
    """The full model under the forward measure of expiry. A call on the summed shocks is the control."""
    random, tenor, root = np.random.default_rng(7), len(start), np.linalg.cholesky(covariance)
    rates, control, variance, step = np.tile(start, (paths, 1)), np.zeros(paths), 0.0, 0.25
    for time in np.arange(step / 2, expiry, step):
        ahead = expiry + np.arange(tenor) - time
        loadings = np.maximum(1 - np.abs(ahead[:, None] - np.arange(17)), 0) @ root
        moves = loadings @ loadings.T * step
        shocks = random.standard_normal((paths // 2, tenor)) @ np.linalg.cholesky(moves).T
        shocks = np.vstack([shocks, -shocks])
        drift = accrual * (rates if lognormal else 1) / (1 + accrual * rates) @ np.triu(moves)
        rates = rates * np.exp(drift - np.diag(moves) / 2 + shocks) if lognormal else rates + drift + shocks
        control, variance = control + shocks.mean(axis=1), variance + moves.mean()
    discounts = np.cumprod(1 / (1 + accrual * rates), axis=1)
    payoff, control = (
        np.maximum(1 - discounts[:, -1] - strike * accrual * discounts.sum(axis=1), 0),
        np.maximum(control, 0),
    )
    return payoff.mean() - np.polyfit(control, payoff, 1)[0] * (
        control.mean() - np.sqrt(variance) * norm.pdf(0)
    )

"""Volatility estimates against the examples in Das (ed.), 1998, and against NumPy and arch."""

from datetime import date

import numpy as np
import pytest
from arch.univariate import GARCH, EWMAVariance, ZeroMean
from pytest import approx

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.curves.calibration import Calibrator
from pricing.curves.curve import CurveSpec
from pricing.curves.quotes import ParYieldQuote
from pricing.dates.tenor import Tenor
from pricing.statistics import volatility

PRICES = [8.25, 8.18, 8.2, 8.2, 8.21, 8.12, 8.15, 8.07, 8.13, 8.17, 8.2, 8.16, 8.19, 8.12]


def percent_returns(prices):
    return 100 * np.diff(np.log(prices))[:, None]


def simulated(days, omega=0.1, alpha=0.1, beta=0.85):
    variance, changes = omega / (1 - alpha - beta), []
    for shock in np.random.default_rng(3).standard_normal(days):
        changes.append(shock * variance**0.5)
        variance = omega + alpha * changes[-1] ** 2 + beta * variance
    return np.array(changes)[:, None]


def correlated(days=400):
    return simulated(days) * [3, 4, 0.1] + np.random.default_rng(4).standard_normal((days, 3)) * [1, 1, 0.05]


def test_the_textbooks_historical_volatility():
    changes = percent_returns([*PRICES, 8.04, 8.19, 8.09, 8.12, 8.18, 8.27, 8.15])
    daily = volatility.rolling(changes, 20).volatilities[-1, 0]
    assert [daily, volatility.annualised(daily)] == approx([0.889, 14.051], abs=0.00051)


def test_the_textbooks_rolling_volatility_as_an_outlier_drops_out():
    changes = percent_returns([9.65, *PRICES, 8.08, 8.19, 8.09, 8.12, 8.18, 8.27, 8.24])
    daily = volatility.rolling(changes, 20).volatilities[-2:, 0]
    assert [*daily, *volatility.annualised(daily)] == approx([3.587, 0.752, 56.708, 11.892], abs=0.00051)


@pytest.mark.parametrize(("share", "expected", "tolerance"), [(3 / 7, 11.8655, 0.0005), (1, 18.12, 0.0051)])
def test_the_textbooks_volatility_adjusted_for_trading_days(share, expected, tolerance):
    daily = 15 / volatility.annualised(1.0)
    assert volatility.annualised(daily, 365 * share) == approx(expected, abs=tolerance)


def test_the_textbooks_price_volatility_of_a_bill_from_that_of_its_yield():
    today, quote = date(1997, 1, 2).toordinal(), ParYieldQuote("bill", "UST", Tenor(0, 91))
    calibrator, context = (
        Calibrator(CurveSpec("UST", [quote]), {"bill": 0}),
        Context(today, today + 1, Conventions(), {}),
    )
    price, bumped = (
        1e6 * calibrator.calibrate(context, {"bill": rate}, {}).discount(today + 91)
        for rate in (0.07, 0.0701)
    )
    deviation = (price - bumped) * 700 * 0.2
    assert price - bumped == approx(24.08, abs=0.0051)
    assert 100 * deviation / 1e6 == approx(0.337, abs=0.00051)
    assert 100 * deviation / price == approx(0.343045691, abs=1e-6)


def test_rolling_is_the_sample_covariance_of_the_days_before():
    changes = correlated()
    forecast = volatility.rolling(changes, 60)
    assert forecast.covariance == approx(np.cov(changes[-60:].T))
    assert forecast.volatilities[200] == approx(changes[140:200].std(axis=0, ddof=1))


def test_ewma_is_the_riskmetrics_recursion():
    changes = correlated(50)
    forecast, covariance = volatility.ewma(changes, 0.94), changes.T @ changes / 50
    for change in changes:
        covariance = 0.94 * covariance + 0.06 * np.outer(change, change)
    assert forecast.covariance == approx(covariance)
    assert forecast.volatilities[-1] ** 2 == approx(np.diag(covariance))


def test_ewma_and_garch_forecast_as_arch_does():
    changes = simulated(3000)
    for ours, process in [
        (volatility.ewma(changes, 0.94), EWMAVariance(0.94)),
        (volatility.garch(changes, changes, 0.94), GARCH()),
    ]:
        theirs = ZeroMean(changes[:, 0], volatility=process).fit(disp="off", backcast=(changes**2).mean())
        assert ours.covariance[0, 0] == approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-3)
        assert ours.volatilities[-101:-1, 0] == approx(theirs.conditional_volatility[-100:], rel=1e-3)


def test_garch_recovers_the_numbers_that_made_the_series_at_any_scale():
    omega, alpha, beta = volatility.fit_garch(simulated(3000) * [1, 1e-4, 0], 0.94)
    assert [omega[0], alpha[0], beta[0]] == approx([0.1, 0.1, 0.85], abs=0.04)
    assert [omega[1] * 1e8, alpha[1], beta[1]] == approx([omega[0], alpha[0], beta[0]], rel=1e-3)
    assert [omega[2], alpha[2], beta[2]] == approx([0, 0.06, 0.94])


def test_one_component_of_one_factor_is_garch_on_that_factor():
    factor, loadings = simulated(500), np.array([2.0, -1.0, 0.0, 0.5])
    forecast = volatility.pca_garch(factor * loadings, factor * loadings, 3, 0.94)
    variance = volatility.garch(factor, factor, 0.94).covariance[0, 0]
    assert forecast.covariance == approx(variance * np.outer(loadings, loadings), rel=1e-3)


def test_components_are_the_singular_vectors_and_a_hedge_against_them_keeps_its_risk():
    changes = correlated()
    scale = np.sqrt((changes**2).mean(axis=0))
    _, values, vectors = np.linalg.svd(changes / scale, full_matrices=False)
    shares, axes = volatility.principal_components(changes)
    assert shares == approx(values**2 / (values**2).sum()) and np.abs(axes.T) == approx(np.abs(vectors))
    hedged = axes[:, 2] / scale
    assert hedged @ volatility.pca_garch(changes, changes, 1, 0.94).covariance @ hedged == approx(
        volatility.ewma(changes @ hedged[:, None], 0.94).covariance[0, 0]
    )


def test_scaling_brings_calm_days_up_to_todays_volatility():
    signs = np.resize([1.0, -1.0], 200)
    changes = (signs * np.repeat([1, 3], 100))[:, None]
    scaled = volatility.rescaled(changes, volatility.rolling(changes, 20))
    assert scaled[:100, 0] == approx(3 * signs[:100]) and scaled[120:] == approx(changes[120:])


def test_a_tick_after_a_long_rest_is_not_scaled_without_bound():
    changes = np.zeros((400, 2))
    changes[300:, 0] = np.resize([1.0, -1.0], 100)
    scaled = volatility.rescaled(changes, volatility.ewma(changes, 0.94))
    assert np.abs(scaled).max() == approx(1 / 0.05, rel=0.01) and not scaled[:, 1].any()

"""Forecasts of the volatility and covariance of daily changes, which come as days by series, oldest first."""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats

TRADING_DAYS = 250

_LEAST_SHARE = 0.1  # of a series' volatility over the whole sample


class Forecast(NamedTuple):
    """Volatility forecasts: a row for each day, as seen the evening before, then one for the day to come."""

    volatilities: Floats
    covariance: Floats  # of the day to come


class Garch(NamedTuple):
    """GARCH(1,1) by series: tomorrow's variance is omega + alpha x change squared + beta x today's."""

    omega: Floats
    alpha: Floats
    beta: Floats


def annualised(daily: Floats, trading_days: float = TRADING_DAYS) -> Floats:
    """Variance accrues only on trading days, of which the year has so many."""
    return daily * sqrt(trading_days)


def rolling(changes: Floats, days: int) -> Forecast:
    """The sample covariance of the last `days`. The first so many days share their own volatility."""
    days = min(days, len(changes))
    centred = np.vstack([np.zeros(changes.shape[1]), changes - changes.mean(axis=0)])
    sums, squares = (total[days:] - total[:-days] for total in (centred.cumsum(0), (centred**2).cumsum(0)))
    variances = np.maximum(squares - sums**2 / days, 0) / (days - 1)
    last = changes[-days:] - changes[-days:].mean(axis=0)
    return Forecast(np.sqrt(np.vstack([variances[[0] * days], variances])), last.T @ last / (days - 1))


def ewma(changes: Floats, decay: float) -> Forecast:
    """RiskMetrics' exponential weights about a mean of zero, starting from the whole sample's covariance."""
    days = len(changes)
    weights = (1 - decay) * decay ** np.arange(days - 1, -1, -1) + decay**days / days
    variances = filtered(changes, _as_garch(decay, changes.shape[1]))
    return Forecast(np.sqrt(variances), (changes.T * weights) @ changes)


def garch(changes: Floats, sample: Floats, decay: float) -> Forecast:
    """GARCH(1,1) on each series, fitted to `sample`, with Bollerslev's constant conditional correlation."""
    volatilities = np.sqrt(filtered(changes, fit_garch(sample, decay)))
    shocks = changes / _or_one(_floored(volatilities, changes)[:-1])
    return Forecast(volatilities, correlation(shocks.T @ shocks) * np.outer(*volatilities[[-1, -1]]))


def pca_garch(changes: Floats, sample: Floats, components: int, decay: float) -> Forecast:
    """Alexander's orthogonal GARCH on the first components of `sample`.

    What they leave over follows EWMA. Dropping it would show a book hedged against them as free of risk.
    """
    scale = _or_one(_root_mean_square(sample))
    shares, axes = principal_components(sample)
    axes = axes[:, : min(components, np.count_nonzero(shares > 1e-10))]
    scores, back = changes / scale @ axes, axes.T * scale
    variances = filtered(scores, fit_garch(sample / scale @ axes, decay))
    rest = ewma(changes - scores @ back, decay)
    return Forecast(
        np.sqrt(variances @ back**2 + rest.volatilities**2), (back.T * variances[-1]) @ back + rest.covariance
    )


def principal_components(changes: Floats) -> tuple[Floats, Floats]:
    """The components of the correlations about zero: their shares of variance, and series by components."""
    variances, axes = principal_axes(correlation(changes.T @ changes))
    return variances / (variances.sum() or 1.0), axes


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """Variances, largest first, and their directions as columns, each with its largest entry positive."""
    variances, axes = np.linalg.eigh(covariance)
    signs = [np.sign(axis[np.abs(axis).argmax()]) for axis in axes.T]
    return np.maximum(variances[::-1], 0.0), (axes * signs)[:, ::-1]


def correlation(covariance: Floats) -> Floats:
    """A series that never moves has a row of zeros."""
    deviations = _or_one(np.sqrt(np.diag(covariance)))
    return np.asarray(covariance / np.outer(deviations, deviations))


def rescaled(changes: Floats, forecast: Forecast) -> Floats:
    """Each change times the coming day's volatility over that of its own day, after Hull and White (1998)."""
    volatilities = _floored(forecast.volatilities, changes)
    return np.asarray(changes * volatilities[-1] / _or_one(volatilities[:-1]))


def filtered(changes: Floats, model: Garch) -> Floats:
    """The variance of each day and of the day to come, starting from the mean square of all of them."""
    variances = np.vstack([(changes**2).mean(axis=0), model.omega + model.alpha * changes**2])
    for before, after in zip(variances, variances[1:]):  # noqa: B905, RUF007
        after += model.beta * before
    return variances


def fit_garch(sample: Floats, decay: float) -> Garch:
    """Fit by maximum likelihood about a mean of zero. A series that cannot be fitted follows EWMA."""
    model = np.array(_as_garch(decay, sample.shape[1]))
    for column, series in enumerate(sample.T):
        if (fitted := _fit(series.tobytes())) is not None:
            model[:, column] = fitted
    return Garch(*model)


@lru_cache(maxsize=2048)
def _fit(packed: bytes) -> tuple[float, float, float] | None:
    series = np.frombuffer(packed)
    if not (variance := float(series @ series) / len(series)):
        return None
    from arch.univariate import GARCH, ZeroMean

    model = ZeroMean(series / sqrt(variance), volatility=GARCH(1, 0, 1), rescale=False)
    with np.errstate(all="ignore"):
        result = model.fit(disp="off", show_warning=False, backcast=1.0)
    omega, alpha, beta = map(float, result.params)
    return None if result.convergence_flag else (omega * variance, alpha, beta)


def _as_garch(decay: float, series: int) -> Garch:
    return Garch(np.zeros(series), np.full(series, 1 - decay), np.full(series, decay))


def _floored(volatilities: Floats, changes: Floats) -> Floats:
    """Floor them, or after weeks without a move one tick would count as hundreds of standard deviations."""
    return np.asarray(np.maximum(volatilities, _LEAST_SHARE * _root_mean_square(changes)))


def _root_mean_square(changes: Floats) -> Floats:
    return np.asarray(np.sqrt((changes**2).mean(axis=0)))


def _or_one(divisors: Floats) -> Floats:
    return np.where(divisors > 0, divisors, 1.0)

"""Bachelier's and Black's formulas on arrays, undiscounted, with their Greeks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from pricing.arrays import BP, Floats

# Below this standard deviation an option is its payoff, with a step for delta and no gamma.
_NO_VARIANCE = 1e-12
_AT_STRIKE = 1e-12  # a known rate is a ratio of two values, so one at the strike misses it by rounding
_PEAK = (2 * np.pi) ** -0.5


class Greeks(NamedTuple):
    """An option's value and its derivatives."""

    value: Floats
    delta: Floats  # by the forward
    gamma: Floats
    vega: Floats  # by the standard deviation to expiry


def density(x: Floats) -> Floats:
    return np.asarray(np.exp(x * x * -0.5) * _PEAK)


def option_years(opens: Floats, closes: Floats, today: float) -> Floats:
    """Variance per unit of squared volatility. A compounded rate's fades linearly as its period passes."""
    left = np.maximum(closes - np.maximum(opens, today), 0)
    return np.asarray(
        (np.maximum(opens - today, 0) + left * left * left / np.maximum(closes - opens, 1) ** 2 / 3) / 365
    )


def price(
    forward: Floats,
    strike: Floats,
    sign: Floats,
    deviation: Floats,
    shift: float | None = None,
    digital: Floats | None = None,
) -> Greeks:
    """Value calls (`sign` 1) and puts (-1): by Bachelier, or given a `shift` by shifted Black."""
    live = deviation > _NO_VARIANCE
    if shift is not None:
        live &= (forward + shift > 0) & (strike + shift > 0)
    all_live, any_digital = live.all(), digital is not None and digital.any()
    v = deviation if all_live else np.where(live, deviation, 1.0)
    gain = sign * (forward - strike)
    if shift is None:
        d = gain / v
        pdf, probability = density(d), ndtr(d)
        priced = Greeks(gain * probability + v * pdf, sign * probability, pdf / v, pdf)
        step = Greeks(probability, sign * pdf / v, -d * pdf / v**2, -d * pdf / v) if any_digital else None
    else:
        f, k = np.where(live, forward + shift, 1.0), np.where(live, strike + shift, 1.0)
        d1 = np.log(f / k) / v + v / 2
        pdf, probability, delta = density(d1), ndtr(sign * (d1 - v)), sign * ndtr(sign * d1)
        priced, step = Greeks(f * delta - sign * k * probability, delta, pdf / (f * v), f * pdf), None
        if any_digital:
            lower = sign * density(d1 - v)
            step = Greeks(probability, lower / (f * v), -d1 * lower / (f * v) ** 2, -d1 * lower / v)
    if digital is not None and step is not None:
        priced = _where(digital, step, priced)
    if all_live:
        return priced
    paying, nothing = gain > _AT_STRIKE, np.zeros_like(v)
    expired = Greeks(paying * gain, paying * sign, nothing, nothing)
    if digital is not None and any_digital:
        expired = _where(digital, Greeks(paying.astype(float), nothing, nothing, nothing), expired)
    return _where(live, priced, expired)


def _where(chosen: ArrayLike, these: Greeks, others: Greeks) -> Greeks:
    return Greeks(*(np.where(chosen, a, b) for a, b in zip(these, others, strict=True)))


def per_normal_bp(forward: Floats, strike: Floats, shift: float | None) -> Floats | float:
    """The change in the quoted volatility that, to first order, is a basis point of normal volatility."""
    if shift is None:
        return BP
    return np.asarray(BP / np.sqrt(np.maximum(forward + shift, 1e-6) * np.maximum(strike + shift, 1e-6)))


def implied_volatility(
    value: float,
    annuity: Floats,
    forward: Floats,
    strike: Floats,
    sign: Floats,
    years: Floats,
    shift: float | None = None,
) -> float | None:
    """The one volatility at which the options are together worth `value`. None if it has no time value."""
    root = np.sqrt(years)
    low, high = 0.0, 1.0 if shift is None else 20.0

    def excess(volatility: float) -> tuple[float, float]:
        priced = price(forward, strike, sign, volatility * root, shift)
        return float(annuity @ priced.value) - value, float(annuity @ (priced.vega * root))

    if not excess(low)[0] < -1e-13 * abs(annuity).sum() or excess(high)[0] <= 0:
        return None
    guess = high / 100
    for _ in range(200):  # Newton, kept inside a bracket
        gap, slope = excess(guess)
        low, high = (low, guess) if gap > 0 else (guess, high)
        step = guess - gap / slope if slope > 0 else -1.0
        guess, last = step if low <= step <= high else (low + high) / 2, guess
        if abs(guess - last) < 1e-14:
            break
    return guess

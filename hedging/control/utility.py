"""Utilities, and the scale on which their expectations are kept and interpolated.

That scale is the certainty equivalent, which is nearly linear in wealth. Only a utility that does not rise
throughout has none, and is kept as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pricing.arrays import Floats

Utility = Callable[[Any], Any]

_CELL_POINTS = 64  # of the table that inverts a utility, in each cell of the wealth grid


@dataclass(frozen=True)
class Exponential:
    """-exp(-risk_aversion * wealth)."""

    risk_aversion: float

    def __post_init__(self) -> None:
        if not 0 < self.risk_aversion < np.inf:
            raise ValueError("risk_aversion must be positive")

    def __call__(self, wealth: Floats) -> Floats:
        return -np.exp(-self.risk_aversion * wealth)

    def certain(self, wealth: Floats, odds: Floats) -> Floats:
        least = wealth.min(axis=0)
        mean = (odds * np.expm1(-self.risk_aversion * (wealth - least))).sum(axis=0)
        return np.asarray(least - np.log1p(mean) / self.risk_aversion)


@dataclass(frozen=True)
class Power:
    """wealth ** (1 - risk_aversion) / (1 - risk_aversion), or at 1 the logarithm."""

    risk_aversion: float

    def __post_init__(self) -> None:
        if not 0 <= self.risk_aversion < np.inf:
            raise ValueError("risk_aversion must not be negative")

    def __call__(self, wealth: Floats) -> Floats:
        power = 1 - self.risk_aversion
        with np.errstate(divide="ignore"):
            return np.asarray(np.power(wealth, power) / power if power else np.log(wealth))

    def certain(self, wealth: Floats, odds: Floats) -> Floats:
        power, logs = 1 - self.risk_aversion, np.log(np.maximum(wealth, 1e-300))
        if not power:
            return np.asarray(np.exp((odds * logs).sum(axis=0)))
        pivot = logs.min(axis=0) if power < 0 else logs.max(axis=0)
        mean = (odds * np.expm1(power * (logs - pivot))).sum(axis=0)
        return np.asarray(np.exp(pivot + np.log1p(mean) / power))


class UtilityScale:
    """The scale on which expected utility is kept. A level is a point on it."""

    def __init__(self, utility: Utility, grid: Floats) -> None:
        self._given, self._least = utility, 1e-9 * grid[1]  # a utility may have no value at nothing
        self.is_wealth = True
        if isinstance(utility, Exponential | Power):
            return
        try:
            with np.errstate(all="ignore"):
                takes_arrays = np.shape(utility(grid[1:].repeat(2))) == (2 * len(grid) - 2,)
        except (TypeError, ValueError):
            takes_arrays = False
        if not takes_arrays:
            self._given = np.vectorize(partial(_one, utility), otypes=[float])
        inside = np.interp(
            np.arange(1, (len(grid) - 1) * _CELL_POINTS + 1) / _CELL_POINTS, range(len(grid)), grid
        )
        wealth = np.concatenate([[0.0], inside, grid[-1] * np.geomspace(1.002, 100, 2000)])
        worth = self.utility(wealth)
        if not np.isfinite(worth[: len(inside) + 1]).all():
            bad = wealth[~np.isfinite(worth)][0]
            raise ValueError(f"the utility is not a finite number at a wealth of {bad:g}; rescale it")
        with np.errstate(invalid="ignore"):
            rising = int(np.argmin([*(np.isfinite(worth[1:]) & (np.diff(worth) > 0)), False])) + 1
        self.is_wealth = rising > len(inside)
        self._table = worth[:rising], wealth[:rising]

    def utility(self, wealth: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._given(np.maximum(wealth, self._least)), float)

    def of_wealth(self, wealth: Floats) -> Floats:
        """The level of a wealth, which stops at nothing."""
        return np.maximum(wealth, 0.0) if self.is_wealth else self.utility(wealth)

    def as_utility(self, level: Floats) -> Floats:
        return self.utility(level) if self.is_wealth else level

    def mean(self, levels: Floats, odds: Floats, *, to_rank: bool = False) -> Floats:
        """The level of the expectation over the first axis; with `to_rank`, anything that rises with it."""
        if not self.is_wealth:
            return np.asarray((odds * levels).sum(axis=0))
        if isinstance(self._given, Exponential | Power):
            return self._given.certain(np.maximum(levels, 0.0), odds)
        levels = np.clip(levels, 0.0, self._table[1][-1])
        expected: Floats = (odds * self.utility(levels)).sum(axis=0)
        if to_rank:
            return expected
        wealth = guess = np.interp(expected, *self._table)
        for _ in range(2):  # the table's own error would drown a day's risk premium
            wealth = wealth + guess - np.interp(self.utility(wealth), *self._table)
        return np.asarray(np.clip(wealth, levels.min(axis=0), levels.max(axis=0)))


def _one(utility: Utility, wealth: float) -> float:
    """Out of its range, `math` raises where NumPy gives no number."""
    try:
        return float(utility(wealth))
    except (OverflowError, ValueError):
        return np.nan

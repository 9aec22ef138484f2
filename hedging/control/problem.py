"""The control problem: its dynamics, instruments and limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hedging.control.rate_tree import RateTree
from hedging.control.utility import Utility
from pricing.arrays import Floats, Ints
from pricing.statistics.tails import normal_multiples

# Each is a constant, a mapping from the step to an array by node, or a function of arrays that gives one.
Figure = ArrayLike | Mapping[int, ArrayLike] | Callable[[float, Floats], ArrayLike]  # of years, rates
Bound = ArrayLike | Mapping[int, ArrayLike] | Callable[[float, Floats, Floats], ArrayLike]  # and of wealth


class Limit(NamedTuple):
    """A linear limit, as on delta: `held + per_unit @ positions` must lie between `low` and `high`."""

    name: str
    per_unit: Figure
    low: Bound = -np.inf
    high: Bound = np.inf
    held: Figure = 0.0


class Tail(NamedTuple):
    """A limit of `most` on the `var` or the `es` of the gain over `years`, which is normal if z holds."""

    measure: str
    most: Bound
    confidence: float = 0.99
    years: float = 1 / 252

    @property
    def deviations(self) -> float:
        if self.measure not in ("var", "es") or not 0.5 < self.confidence < 1 or not self.years > 0:
            raise ValueError(
                "a tail needs the measure var or es, a confidence in (0.5, 1) and positive years"
            )
        var, es = normal_multiples(self.confidence)
        return var if self.measure == "var" else es


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Maximise the expected `utility` of wealth X at the tree's last time, or at ruin if that is sooner.

    dX = (r X + market_price_of_risk z) dt + z dW, less costs, where z = held + volatility @ positions.
    """

    tree: RateTree
    wealth: ArrayLike  # the grid, rising from 0
    utility: Utility
    volatility: Figure  # of the price of one unit of each instrument
    positions: tuple[Figure, Figure]  # the least and the most of each
    held: Figure = 0.0  # the z of a book that is not traded
    cost: Figure = 0.0  # of buying or selling one unit
    market_price_of_risk: float = 0.0
    limits: Sequence[Limit | Tail] = ()
    min_growth: Bound = -np.inf  # of r X + market_price_of_risk z

    def at_nodes(self, name: str, figure: Figure, step: int, width: int | None = None) -> Floats:
        """A figure's values by node, and with a `width` by instrument too."""
        rates = self.tree.rates[step]
        given = figure(float(self.tree.times[step]), rates) if callable(figure) else _pick(name, figure, step)
        values = _shaped(name, given, rates.shape if width is None else (len(rates), width), step)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, and at step {step} is not")
        return values

    def at_states(self, name: str, bound: Bound, step: int, nodes: Ints, wealth: Floats) -> Floats:
        rates = self.tree.rates[step]
        if callable(bound):
            return _shaped(name, bound(float(self.tree.times[step]), rates[nodes], wealth), nodes.shape, step)
        return _shaped(name, _pick(name, bound, step), rates.shape, step)[nodes]

    @property
    def instruments(self) -> int:
        given = self.volatility
        first = given(0.0, self.tree.rates[0]) if callable(given) else _pick("volatility", given, 0)
        return int(np.atleast_1d(first).shape[-1])


def _pick(name: str, given: ArrayLike | Mapping[int, ArrayLike], step: int) -> ArrayLike:
    if not isinstance(given, Mapping):
        return given
    if step not in given:
        raise ValueError(f"{name} has nothing for step {step}; give every step but the last time")
    return given[step]


def _shaped(name: str, given: ArrayLike, shape: tuple[int, ...], step: int) -> Floats:
    values = np.asarray(given, float)
    if np.isnan(values).any():
        raise ValueError(f"{name} is not a number at step {step}")
    if len(shape) == 2 and shape[1] == 1 and values.ndim == 1:
        values = values[:, None]
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {values.shape} at step {step}, where {shape} is needed") from None

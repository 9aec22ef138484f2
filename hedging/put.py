"""The put that takes most off a bond's VaR or TVaR for its cost (Annaert, Deelstra, Heyman and Vanmaele)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pricing.arrays import Floats
from pricing.models.hull_white import ShortRate, decay

_DEEPEST = 4.0  # standard deviations in the money: beyond this a put is a forward sale, and more is a loan


class HorizonBond(NamedTuple):
    """A bond's positive flows after the horizon. The value of each then is lognormal, and all move as one.

    A `state` is that one move, in standard deviations of the measure that prices the put.
    """

    forward: Floats
    deviation: Floats
    drift: Floats  # of the log value, over that measure's
    discount: Floats  # from the horizon to today

    def values(self, state: float) -> Floats:
        return np.asarray(self.forward * np.exp(self.deviation * (state - self.deviation / 2)))

    def quantile(self, alpha: float) -> float:
        return float(self.values(ndtri(alpha)) @ np.exp(self.drift))

    def tail_mean(self, alpha: float) -> float:
        return float((self.forward * np.exp(self.drift)) @ ndtr(ndtri(alpha) - self.deviation)) / alpha

    def put(self, state: float) -> float:
        """The price of a put struck at their value in that state: Jamshidian's sum."""
        paid = self.values(state) * ndtr(state) - self.forward * ndtr(state - self.deviation)
        return float(self.discount @ paid)

    def state(self, strike: float) -> float:
        return float(brentq(lambda z: self.values(z).sum() - strike, -1e3, 40, xtol=1e-13))


def hull_white_bond(
    model: ShortRate,
    horizon: float,
    years: Floats,
    forward: Floats,
    discount: Floats,
    price_of_risk: float = 0.0,
) -> HorizonBond:
    """The flows in Hull-White, by years from today. They earn `price_of_risk` times volatility over cash."""
    edges = np.minimum(model.edges, horizon)
    left, volatility = decay(model.mean_reversion, horizon - edges), np.array(model.volatility)
    # How much lower the short rate is expected to end than under the forward measure.
    lower = np.diff(left**2) @ volatility**2 / 2 - price_of_risk * np.diff(left) @ volatility
    duration = decay(model.mean_reversion, years - horizon)
    return HorizonBond(
        forward, duration * np.sqrt(model.variance(0.0, np.array(horizon))), duration * lower, discount
    )


class Put(NamedTuple):
    """A `fraction` of a put on all the flows. `price` is that of the whole."""

    strike: float
    price: float
    fraction: float = 1.0


def cost(puts: Sequence[Put]) -> float:
    return sum(put.fraction * put.price for put in puts)


def relief(puts: Sequence[Put], level: float) -> float:
    """By how much they lower the risk, after their cost. `level` is the flows' quantile or tail mean."""
    return sum(put.fraction * (put.strike - level - put.price) for put in puts)


class Frontier:
    """The puts worth buying whole, by rising price. The first takes off most risk for each unit of cost."""

    def __init__(self, ladder: Sequence[Put], level: float) -> None:
        self.level, self.rungs = level, list[Put]()
        price = gain = 0.0
        while better := [put for put in ladder if put.price > price and relief([put], level) > gain]:
            slopes = [(relief([put], level) - gain) / (put.price - price) for put in better]
            self.rungs.append(best := better[int(np.argmax(slopes))])
            price, gain = best.price, relief([best], level)

    @property
    def most(self) -> float:
        """The budget beyond which the risk falls no further."""
        return self.rungs[-1].price if self.rungs else 0.0

    def for_budget(self, budget: float) -> list[Put]:
        if (budget := min(budget, self.most)) <= 0:
            return []
        above = next(n for n, put in enumerate(self.rungs) if put.price >= budget)
        if not above or self.rungs[above].price == budget:
            return [self.rungs[above]._replace(fraction=budget / self.rungs[above].price)]
        return self._between(self.rungs[above - 1], self.rungs[above], budget)

    def least_budget(self, wanted: float) -> float:
        """The cost of that much relief, or else of all that there is."""

        def spare(budget: float) -> float:
            return relief(self.for_budget(budget), self.level) - wanted

        if wanted <= 0:
            return 0.0
        return (
            self.most if spare(self.most) <= 0 else float(brentq(spare, 0, self.most, xtol=1e-14 * self.most))
        )

    def _between(self, low: Put, high: Put, budget: float) -> list[Put]:
        share = (budget - low.price) / (high.price - low.price)
        return [low._replace(fraction=1 - share), high._replace(fraction=share)]


class ModelFrontier(Frontier):
    """The frontier over every strike: a budget beyond the whole best put buys one at a higher strike."""

    def __init__(self, bond: HorizonBond, level: float) -> None:
        self._bond = bond
        lowest = bond.state(level)

        def slope(state: float) -> float:
            """The derivative of the put's price by its strike."""
            moves = bond.values(state) * bond.deviation
            return float(ndtr(state) * (bond.discount @ moves) / moves.sum())

        def past_best(state: float) -> float:
            return (self._put(state).strike - level) * slope(state) - bond.put(state)

        states = [_DEEPEST]
        if slope(_DEEPEST) > 1:  # rates are negative, and a higher strike comes to cost more than it adds
            states = [brentq(lambda state: slope(state) - 1, -10, _DEEPEST)]
        if lowest < states[0] and past_best(states[0]) > 0:
            states.append(brentq(past_best, lowest, states[0], xtol=1e-13))
        super().__init__([self._put(state) for state in states], level)

    def _put(self, state: float) -> Put:
        return Put(float(self._bond.values(state).sum()), self._bond.put(state))

    def _between(self, low: Put, high: Put, budget: float) -> list[Put]:
        state = brentq(lambda state: self._bond.put(state) - budget, -10, _DEEPEST + 1, xtol=1e-13)
        return [self._put(state)._replace(price=budget)]

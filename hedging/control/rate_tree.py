"""The fitted short-rate tree as a Markov chain: each node's rate, its three children and their shocks."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from pricing.arrays import Floats, Ints
from pricing.models.hull_white import ShortRate
from pricing.models.tree import fit, trinomial


class RateTree:
    """A tree that reprices `discounts` at `times`, in years from 0. Lists are by step, then by rising rate.

    A shock is the move of W in dr = mu dt - sigma dW, so a long bond gains by a positive one.
    """

    def __init__(self, model: ShortRate, times: ArrayLike, discounts: ArrayLike) -> None:
        self.times: Floats = np.asarray(times, float)
        prices = np.asarray(discounts, float)
        if (
            self.times.ndim != 1
            or len(self.times) < 2
            or self.times[0]
            or not (np.diff(self.times) > 0).all()
        ):
            raise ValueError("times must rise from 0, with at least one step")
        if prices.shape != self.times.shape or not (np.isfinite(prices) & (prices > 0)).all():
            raise ValueError("discounts must give a positive discount factor for each of times")
        if not min(model.volatility) > 0:
            raise ValueError("the model's volatility must be positive")
        self.lengths: Floats = np.diff(self.times)
        lattice = trinomial(model, self.times)
        self.states = lattice.states
        self.rates: list[Floats] = [
            -np.log(factor[0]) / length
            for factor, length in zip(
                fit(lattice, prices[None], model.beta, model.shift), self.lengths, strict=True
            )
        ]
        self.children: list[Ints] = []
        self.odds: list[Floats] = []
        self.shocks: list[Floats] = []
        self.reach: list[Floats] = [np.ones(1)]  # the odds of coming to each node, at the last time too
        for move, length in zip(lattice.transitions, self.lengths, strict=True):
            sparse = csr_array(move)
            children, odds = sparse.indices.reshape(-1, 3).astype(np.int64), sparse.data.reshape(-1, 3)
            off = children - (odds * children).sum(axis=1, keepdims=True)
            self.children.append(children)
            self.odds.append(odds)
            self.shocks.append(-off * np.sqrt(length / (odds * off**2).sum(axis=1, keepdims=True)))
            self.reach.append(np.asarray(self.reach[-1] @ move))

    def roll_back(self, step: int, values: Floats) -> Floats:
        """The price at this step's nodes of what is worth `values` at the next step's."""
        expected = (values[self.children[step]] * self.odds[step]).sum(axis=1)
        return np.asarray(expected * np.exp(-self.rates[step] * self.lengths[step]))

    def price_volatility(self, step: int, values: Floats) -> Floats:
        """The z over this step of what is worth `values` at the next."""
        moved = values[self.children[step]] * self.odds[step] * self.shocks[step]
        return np.asarray(moved.sum(axis=1) / self.lengths[step])

"""A trinomial short-rate tree, fitted to many curves at once, and backward induction on it.

The rate r has volatility sigma(t) * (r + shift) ** beta. The tree is built on the transform of r whose
volatility is sigma(t) alone, and mean reversion acts on that. A beta of 0 is Hull-White, and 1 is
Black-Karasinski.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pricing.arrays import Floats, Ints
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.option import BrokenPeriods
from pricing.instruments.resolved import ExerciseRight
from pricing.models.hull_white import ShortRate, decay
from pricing.terms import Term

_WIDTH = 6.5  # standard deviations each side
_DENSE_NODES = 160  # beyond this, a sparse matrix is faster as well as smaller
_MOST_NODES = 20_001

Transition = Floats | csr_array  # probabilities, by nodes now and nodes at the next time

_FIRST_STEPS = 12  # at least, before the first date
_LONGEST_STEP_DAYS = 120  # after the last date, where only flows are rolled back


class Lattice(NamedTuple):
    """A tree not yet fitted: at each of `times` but the last, its states and their transitions."""

    times: Floats
    states: Sequence[Floats]
    transitions: Sequence[Transition]


def trinomial(model: ShortRate, times: Floats) -> Lattice:
    """A lattice whose branches match the mean and variance of each step. Nodes far out are cut off."""
    steps, reversion = np.diff(times), model.mean_reversion
    spacings = np.sqrt(3 * model.variance(times[:-1], times[1:]))
    widths = np.ceil(_WIDTH * np.sqrt(model.variance(0.0, times[1:])) / spacings).astype(int)
    before, fades = np.append(0.0, spacings[:-1]), np.exp(-reversion * steps)
    edges = [0]  # at each time, the nodes on either side of the middle one
    for was, fade, spacing, width in zip(
        *(a.tolist() for a in (before, fades, spacings, widths)), strict=True
    ):
        edges.append(min(round(edges[-1] * was * fade / spacing), width - 1) + 1)
    if 2 * max(edges) >= _MOST_NODES:
        raise PricingError(
            "the tree would be too wide; bring the model's volatilities closer together, or lower steps"
        )
    # From here on, the nodes of all times lie end to end.
    sizes = 2 * np.array(edges) + 1
    time, cuts = np.repeat(np.arange(len(steps)), sizes[:-1]), sizes[:-2].cumsum()
    state = np.concatenate([np.arange(-edge, edge + 1) for edge in edges[:-1]]) * before[time]
    mean, edge = state * fades[time] / spacings[time], np.array(edges[1:])[time]
    centre = np.clip(np.rint(mean), 1 - edge, edge - 1).astype(int)
    off = np.clip(mean - centre, -0.8, 0.8)  # any further, and a branch would need a negative probability
    probabilities = np.stack([1 / 6 + (off**2 - off) / 2, 2 / 3 - off**2, 1 / 6 + (off**2 + off) / 2], axis=1)
    targets = (centre + edge)[:, None] + np.arange(-1, 2)
    transitions = map(_transition, np.split(probabilities, cuts), np.split(targets, cuts), sizes[1:].tolist())
    # A node's rate holds for the whole step, over which its state is expected to fade.
    return Lattice(
        times, np.split(state * decay(reversion, steps)[time] / steps[time], cuts), list(transitions)
    )


def fit(lattice: Lattice, discounts: Floats, beta: float, shift: float = 0.0) -> list[Floats]:
    """Each step's discount factors, curves by nodes, that reprice `discounts`, curves by times."""
    prices, factors = np.ones((len(discounts), 1)), []
    for n, (state, transition, step) in enumerate(
        zip(lattice.states, lattice.transitions, np.diff(lattice.times), strict=True)
    ):
        if beta == 0:
            shape = np.exp(-state * step)
            factor = shape * (discounts[:, n + 1] / (prices @ shape))[:, None]
        else:
            lift = np.exp(shift * step)
            factor = _fit_step(prices, state, step, discounts[:, n + 1] / lift, beta) * lift
        factors.append(factor)
        prices = (prices * factor) @ transition
    return factors


def roll_back(values: Floats, transition: Transition, factor: Floats) -> Floats:
    return np.asarray((values @ transition.T) * factor)


def positive_part(gain: Floats, *, unbiased: bool = True) -> Floats:
    """max(gain, 0), smoothed over each node's cell so that Greeks do not jump as the edge crosses a node."""
    if gain.shape[-1] < 3:
        return np.maximum(gain, 0)
    span = np.abs(np.gradient(gain, axis=-1))
    cells = np.minimum(np.abs(gain), 1.5 * span) / (span + 1e-300)  # from the edge
    near, far = np.maximum(0.5 - cells, 0) ** 2 / 2, (1.5 - cells) ** 2 / 2
    # A cell's mean adds `near`, and so span / 24 on average. A quadratic B-spline takes that bias back.
    bias = (far - 3 * near) / 24 if unbiased else 0.0
    return np.asarray(np.maximum(gain, 0) + span * (near - bias))


def _transition(probabilities: Floats, targets: Ints, nodes: int) -> Transition:
    rows = np.arange(len(probabilities) + 1)
    if nodes > _DENSE_NODES:
        return csr_array(
            (probabilities.ravel(), targets.ravel(), 3 * rows), shape=(len(probabilities), nodes)
        )
    transition = np.zeros((len(probabilities), nodes))
    transition[rows[:-1, None], targets] = probabilities
    return transition


def _fit_step(prices: Floats, state: Floats, step: float, target: Floats, beta: float) -> Floats:
    forward = np.log(prices.sum(axis=1) / target) / step
    if not (forward > 0).all():
        raise PricingError(
            "a forward rate is below what the model's beta allows; set beta to 0, or give it a shift"
        )
    level = np.log(forward) if beta == 1 else forward ** (1 - beta) / (1 - beta)
    for _ in range(50):
        moved = level[:, None] + state
        rate = (
            np.exp(np.minimum(moved, 10))
            if beta == 1
            else ((1 - beta) * np.maximum(moved, 0)) ** (1 / (1 - beta))
        )
        factor = np.exp(-rate * step)
        priced = prices * factor
        total = priced.sum(axis=1)
        # Judged by price, since over a short step rounding alone moves the level by more than this.
        if np.abs(total / target - 1).max() < 1e-14 + 1e-11 * step:
            return np.asarray(factor * (target / total)[:, None])
        slope = (priced * rate**beta).sum(axis=1) * step
        if not (slope > 1e-200).all():
            break
        level = level + (total - target) / slope
    raise PricingError("the tree cannot be fitted to the curve; lower the model's volatility")


class BackwardInduction:
    """Values a right on a tree with `steps` up to its last date, from `start`: today or, for theta, tomorrow.

    A term is taken as one flow with its value today and the same duration, shared between the two nearest
    times. That is exact for a payment, and holds the basis between two curves fixed.
    """

    def __init__(self, right: ExerciseRight, steps: int, today: Day, start: Day) -> None:
        self._size = right.size
        # An American's value meets what exercise gives smoothly, so there is no kink's bias to take back.
        self._has_kinks = not right.american
        due = np.array([_due(term) for term in right.flows.terms], dtype=float)
        self.days = _grid(right, steps, today, start, max(due.max(), right.days[-1] + 1, start + 1))
        exercises = _exercise_days(right, self.days)
        # A date that has gone by `start` is taken at the first time, and its cash has earned nothing since.
        times = np.searchsorted(self.days, exercises)
        idle = right.overnight_growth ** (np.minimum(exercises - start, 0) / max(start - today, 1))
        self._cash = [right.cash(day) for day in exercises.tolist()] * idle
        self._exercises: defaultdict[int, list[int]] = defaultdict(list)  # by time, the latest first
        for exercise, time in reversed(list(enumerate(times.tolist()))):
            self._exercises[time].append(exercise)

        # A flow joins what exercise gives at the last exercise that it is still part of.
        joins = np.searchsorted(np.floor(exercises), right.last_days, side="right") - 1
        # By time and then by the exercise that they join: the share of each term that falls there.
        self._shares: defaultdict[int, dict[int, Floats]] = defaultdict(dict)
        for term in np.flatnonzero(joins >= 0).tolist():
            self._place(int(joins[term]), term, max(due[term], self.days[times[joins[term]]]), len(due))

        # A coupon that exercise can give part of is also rolled back on its own, under the key -1 - term.
        cash = right.cash
        self._left = [cash.coupons_left(day) if isinstance(cash, BrokenPeriods) else {} for day in exercises]
        self._first_use = {term: n for n in reversed(range(len(exercises))) for term in self._left[n]}
        for term in self._first_use:
            self._place(-1 - term, term, due[term], len(due))

    def value(self, model: ShortRate, worth: Floats, discounts: Floats) -> Floats:
        """The value on each curve, given its flows' `worth` (curves by terms) and its DFs at `days`."""
        lattice = trinomial(model, (self.days - self.days[0]) / 365)
        factors = fit(lattice, discounts, model.beta, model.shift)
        shape = len(worth), lattice.transitions[-1].shape[1]
        option, underlying, waiting = np.zeros(shape), np.zeros(shape), dict[int, Floats]()
        for time in reversed(range(len(self.days))):
            if time < len(factors):
                transition, factor = lattice.transitions[time], factors[time]
                option = roll_back(option, transition, factor)
                underlying = roll_back(underlying, transition, factor)
                waiting = {
                    exercise: roll_back(values, transition, factor) for exercise, values in waiting.items()
                }
            for exercise, shares in self._shares.get(time, {}).items():
                amount = (worth @ shares / discounts[:, time])[:, None]
                waiting[exercise] = waiting.get(exercise, np.zeros_like(option)) + amount
            for exercise in self._exercises.get(time, ()):
                underlying = underlying + waiting.pop(exercise, 0.0)
                gain = underlying + self._cash[exercise] - option
                for term, share in self._left[exercise].items():
                    gain += share * waiting[-1 - term]
                    if self._first_use[term] == exercise:
                        del waiting[-1 - term]
                option = option + positive_part(gain, unbiased=self._has_kinks)
        # Far out of the money, smoothing can leave a trace below nothing.
        return np.asarray(np.maximum(option[:, 0], 0) * self._size)

    def _place(self, key: int, term: int, day: float, terms: int) -> None:
        low, share = divmod(float(np.interp(day, self.days, np.arange(len(self.days)))), 1)
        for time, part in ((int(low), 1 - share), (int(low) + 1, share)):
            if part:
                self._shares[time].setdefault(key, np.zeros(terms))[term] = part


def _due(term: Term) -> Day:
    """The day of a plain payment with the same duration."""
    pay, opens, closes, runs = term
    observed = sum(strip.ends[stop - 1] - strip.starts[first] for strip, first, stop in runs)
    return pay + abs(opens) - abs(closes) - observed


def _exercise_days(right: ExerciseRight, days: Floats) -> Floats:
    """When it can be exercised. An American right is taken to be held until the grid starts, if it can be."""
    if not right.american:
        return np.array(right.days, dtype=float)
    inside = days[(days >= right.days[0]) & (days <= right.days[-1])]
    return inside if len(inside) else np.array(right.days[-1:], dtype=float)


def _grid(right: ExerciseRight, steps: int, today: Day, start: Day, end: float) -> Floats:
    """The tree's days. Tomorrow's has as many as today's, so that theta is not a difference of two errors."""
    span = right.days[-1] - today
    days = [float(start)]
    for opens, closes in pairwise(sorted({today, *right.days})):
        count = max(ceil((closes - opens) * steps / span), _FIRST_STEPS if opens == today else 1)
        if closes > start:
            days += np.linspace(max(opens, start), closes, count + 1)[1:].tolist()
    count = max(ceil((end - right.days[-1]) / _LONGEST_STEP_DAYS), 8)
    return np.array(days + np.linspace(days[-1], end, count + 1)[1:].tolist())

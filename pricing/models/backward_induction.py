"""The value of a right to exercise, by backward induction on the tree."""

from collections import defaultdict
from itertools import pairwise
from math import ceil

import numpy as np

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.instruments.option import BrokenPeriods
from pricing.instruments.resolved import ExerciseRight
from pricing.models.hull_white import ShortRate
from pricing.models.tree import fit, positive_part, roll_back, trinomial
from pricing.terms import Term

_FIRST_STEPS = 12  # at least, before the first date
_LONGEST_STEP_DAYS = 120  # after the last date, where only flows are rolled back


class Induction:
    """`steps` lie between today and the last exercise date. `start` is today or, for theta, tomorrow.

    A term is taken as one flow with its value today and the same duration, shared between the two nearest
    times. That is exact for a payment, and holds the basis between two curves fixed.
    """

    def __init__(self, right: ExerciseRight, steps: int, today: Day, start: Day) -> None:
        self._size = right.size
        # An American's value meets what exercise gives smoothly, so there is no kink's bias to take back.
        self._has_kinks = not right.american
        due = np.array([_due(term) for term in right.flows.terms], dtype=float)
        self.days = _grid(right, steps, today, start, max(due.max(), right.days[-1] + 1, start + 1))
        chances = _chances(right, self.days)
        # A chance that has gone by `start` is taken at the first time, and its cash has earned nothing since.
        times = np.searchsorted(self.days, chances)
        idle = right.overnight_growth ** (np.minimum(chances - start, 0) / max(start - today, 1))
        self._cash = [right.cash(day) for day in chances.tolist()] * idle
        self._chances: defaultdict[int, list[int]] = defaultdict(list)  # by time, the latest first
        for chance, time in reversed(list(enumerate(times.tolist()))):
            self._chances[time].append(chance)

        # A flow joins what exercise gives at the last chance that it is still part of.
        joins = np.searchsorted(np.floor(chances), right.last_days, side="right") - 1
        # By time and then by the chance that they join: the share of each term that falls there.
        self._shares: defaultdict[int, dict[int, Floats]] = defaultdict(dict)
        for term in np.flatnonzero(joins >= 0).tolist():
            self._place(int(joins[term]), term, max(due[term], self.days[times[joins[term]]]), len(due))

        # A coupon that exercise can give part of is also rolled back on its own, under the key -1 - term.
        cash = right.cash
        self._left = [cash.coupons_left(day) if isinstance(cash, BrokenPeriods) else {} for day in chances]
        self._first_use = {term: n for n in reversed(range(len(chances))) for term in self._left[n]}
        for term in self._first_use:
            self._place(-1 - term, term, due[term], len(due))

    def value(self, model: ShortRate, worth: Floats, discounts: Floats) -> Floats:
        """For each curve, given its flows' values (curves by terms) and its discount factors at `days`."""
        lattice = trinomial(model, (self.days - self.days[0]) / 365)
        factors = fit(lattice, discounts, model.beta, model.shift)
        shape = len(worth), lattice.moves[-1].shape[1]
        option, underlying, waiting = np.zeros(shape), np.zeros(shape), dict[int, Floats]()
        for time in reversed(range(len(self.days))):
            if time < len(factors):
                move, factor = lattice.moves[time], factors[time]
                option, underlying = roll_back(option, move, factor), roll_back(underlying, move, factor)
                waiting = {chance: roll_back(values, move, factor) for chance, values in waiting.items()}
            for chance, shares in self._shares.get(time, {}).items():
                amount = (worth @ shares / discounts[:, time])[:, None]
                waiting[chance] = waiting.get(chance, np.zeros_like(option)) + amount
            for chance in self._chances.get(time, ()):
                underlying = underlying + waiting.pop(chance, 0.0)
                gain = underlying + self._cash[chance] - option
                for term, share in self._left[chance].items():
                    gain += share * waiting[-1 - term]
                    if self._first_use[term] == chance:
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


def _chances(right: ExerciseRight, days: Floats) -> Floats:
    """When it can be exercised. An American right is taken to be held until the grid starts, if it can be."""
    if not right.american:
        return np.array(right.days, dtype=float)
    inside = days[(days >= right.days[0]) & (days <= right.days[-1])]
    return inside if len(inside) else np.array(right.days[-1:], dtype=float)


def _grid(right: ExerciseRight, steps: int, today: Day, start: Day, end: float) -> Floats:
    """Tomorrow's has as many steps as today's, so that theta is not the difference of two trees' errors."""
    span = right.days[-1] - today
    days = [float(start)]
    for opens, closes in pairwise(sorted({today, *right.days})):
        count = max(ceil((closes - opens) * steps / span), _FIRST_STEPS if opens == today else 1)
        if closes > start:
            days += np.linspace(max(opens, start), closes, count + 1)[1:].tolist()
    count = max(ceil((end - right.days[-1]) / _LONGEST_STEP_DAYS), 8)
    return np.array(days + np.linspace(days[-1], end, count + 1)[1:].tolist())

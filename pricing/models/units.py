"""Many closed-form payoffs on one block as flat arrays, so that a formula runs once for all of them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pricing import loops
from pricing.arrays import Floats, Ints
from pricing.context import Context
from pricing.curves.term_pricer import TermTable
from pricing.formulas import option_years
from pricing.instruments.cap import Cap
from pricing.instruments.optionlet import CLOSES, OPENS
from pricing.instruments.resolved import PayoffUnit
from pricing.instruments.swaption import Swaption


class LegWeights(NamedTuple):
    """Each unit's weights on its two legs: its `amount` and its `per_rate`."""

    of_amount: Floats
    of_rate: Floats


class UnitTable:
    """Units, such as caplets, each with a run of entries that are amounts of terms. It only grows."""

    def __init__(self, units: Iterable[PayoffUnit] = ()) -> None:
        self.table = TermTable()
        self.count = 0
        self.numbers = np.empty((0, 0))  # by kind of number, then by unit
        self.starts, self.unit, self.term = (np.empty(0, dtype=np.int64) for _ in range(3))
        self.amount, self.per_rate = np.empty(0), np.empty(0)
        self._days = np.empty((3, 0), dtype=np.int64)
        self._legs: csr_array | None = None
        self.extend(list(units))

    def extend(self, units: list[PayoffUnit]) -> None:
        if not units:
            return
        lengths = np.array([len(unit.flows.terms) for unit in units])
        numbers = np.array([unit.numbers for unit in units], dtype=float).T
        self.numbers = np.hstack([self.numbers, numbers]) if self.count else numbers.copy()
        self.starts = np.append(self.starts, len(self.unit) + lengths.cumsum() - lengths)
        self.unit = np.append(self.unit, np.repeat(np.arange(len(units)) + self.count, lengths))
        self.term = np.append(
            self.term, self.table.numbers(term for unit in units for term in unit.flows.terms)
        )
        self.amount = np.append(self.amount, [amount for unit in units for amount in unit.flows.amounts])
        self.per_rate = np.append(self.per_rate, [amount for unit in units for amount in unit.per_rate])
        self.count += len(units)
        self._legs = None

    def by_terms(self, by_entry: Floats) -> csr_array:
        """Units by terms."""
        rows = np.append(self.starts, len(self.term))
        return csr_array((by_entry, self.term, rows), shape=(self.count, len(self.table.terms)))

    @property
    def legs(self) -> csr_array:
        """By terms: a row for each unit's `amount`, and then one for each unit's `per_rate`."""
        if self._legs is None:
            self._legs = csr_array(vstack([self.by_terms(self.amount), self.by_terms(self.per_rate)]))
            self._legs.eliminate_zeros()
            self._legs.indices = self._legs.indices.astype(np.int32)
            self._legs.indptr = self._legs.indptr.astype(np.int32)
        return self._legs

    def dot(self, weights: Floats | LegWeights, by_term: Floats) -> Floats:
        """For each row of `by_term`, each unit's weighted sum of it."""
        if not isinstance(weights, LegWeights):
            return np.asarray(self.by_terms(weights) @ by_term.T).T
        amounts, rates = self.sums(by_term)
        return amounts * weights.of_amount + rates * weights.of_rate

    def sums(self, by_term: Floats) -> tuple[Floats, Floats]:
        """For each row of `by_term`, each unit's sum of it over its `amount`, and over its `per_rate`."""
        sums = loops.sparse(self.legs, np.ascontiguousarray(by_term))
        return sums[:, : self.count], sums[:, self.count :]

    @property
    def days(self) -> Ints:
        """Each term's pay, start and end."""
        if added := self.table.terms[self._days.shape[1] :]:
            self._days = np.hstack(
                [self._days, np.abs(np.array([term[:3] for term in added], dtype=np.int64).T)]
            )
        return self._days

    def total(self, by_entry: Floats) -> Floats:
        return np.add.reduceat(by_entry, self.starts, axis=-1)

    def leg_values(self, by_entry: Floats) -> tuple[Floats, Floats]:
        """Each optionlet's floating leg and annuity, given the value of each entry's term."""
        return self.total(self.amount * by_entry), self.total(self.per_rate * by_entry)

    def years(self, today: int) -> Floats:
        """The years for which each optionlet's variance builds up."""
        return option_years(self.numbers[OPENS], self.numbers[CLOSES], today)


def optionlets(option: Swaption | Cap, context: Context) -> list[PayoffUnit]:
    return [option.unit(context)] if isinstance(option, Swaption) else list(option.units(context))

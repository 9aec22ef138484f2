"""Everything but the curves that a valuation depends on: its date, conventions and fixings."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from math import inf
from statistics import median

import numpy as np

from pricing.conventions import Conventions
from pricing.dates.calendar import Calendar
from pricing.dates.days import Day, iso
from pricing.errors import PricingError

Fixings = Mapping[str, Mapping[Day, float]]

_NEAR_DAYS = 10  # business days; fixings further apart say nothing of each other
_MOST_NAMED = 3


class FixingHistory:
    """An overnight index's known fixings by business-day number, compounded once for all trades.

    Days from `first_projected` on come from the curve. If only the day before that is absent, the one
    before it stands in. A fixing that is over `jump` from those around it may be a slip, but is used all the
    same. `stand_in` tells of both, and `largest_slip` is how far out any seems to be.
    """

    def __init__(
        self,
        index: str,
        calendar: Calendar,
        basis: int,
        rates: Mapping[Day, float],
        today: Day,
        jump: float = inf,
    ) -> None:
        self.index = index
        self.calendar = calendar
        self.basis = basis
        self.first_projected = calendar.index(today)
        self._rates = {
            calendar.index(day): rate
            for day, rate in rates.items()
            if day < today and calendar.is_business_day(day)
        }
        last, reasons = self.first_projected - 1, []
        slips = dict(_slips(self._rates, jump))
        for number in list(slips)[-_MOST_NAMED:]:
            reasons.append(
                f"the {index} fixing of {self._rates[number]:g} for {iso(calendar.days[number])} is far from "
                f"those around it, about {slips[number]:g}; send the right one"
            )
        self.largest_slip = max((abs(self._rates[n] - usual) for n, usual in slips.items()), default=0.0)
        self._stood_in = list(slips)
        if last not in self._rates and last - 1 in self._rates:
            self._rates[last] = self._rates[last - 1]
            self._stood_in.append(last)
            reasons.append(
                f"the {index} fixing for {iso(calendar.days[last])} is not in yet; "
                f"that of {iso(calendar.days[last - 1])} stands in"
            )
        self.stand_in = "; and ".join(reasons) or None
        self._first = min(self._rates, default=self.first_projected)
        self._gaps = [n for n in range(self._first, self.first_projected) if n not in self._rates]
        self._log_indices: dict[int, list[float]] = {}

    def rate(self, number: int) -> float:
        if number not in self._rates:
            raise self._overdue(number)
        return self._rates[number]

    def log_growth(self, first: int, stop: int, lookback: int = 0) -> float:
        """Compound the fixings of days `first` to `stop`, each over the day `lookback` later."""
        if first < self._first:
            raise self._overdue(first)
        gap = bisect_left(self._gaps, first)
        if gap < len(self._gaps) and self._gaps[gap] < stop:
            raise self._overdue(self._gaps[gap])
        log_index = self._log_indices.get(lookback) or self._accumulate(lookback)
        return log_index[stop - self._first] - log_index[first - self._first]

    def stands_in(self, first: int, stop: int) -> bool:
        """Whether a period that observes days `first` to `stop` leans on a stand-in or a slip."""
        return self.stand_in is not None and any(first <= number < stop for number in self._stood_in)

    def _accumulate(self, lookback: int) -> list[float]:
        rates = np.array([self._rates.get(n, 0.0) for n in range(self._first, self.first_projected)])
        spans = np.diff(self.calendar.days[self._first + lookback : self.first_projected + lookback + 1])
        self._log_indices[lookback] = [0.0, *np.log1p(rates * spans / self.basis).cumsum().tolist()]
        return self._log_indices[lookback]

    def _overdue(self, number: int) -> PricingError:
        return PricingError(
            f"the {self.index} fixing for {iso(self.calendar.days[number])} is missing; "
            "send it, or list the date as closed in the calendar"
        )


def _slips(rates: Mapping[int, float], jump: float) -> Iterator[tuple[int, float]]:
    """In order, each fixing that is far from most of the two before and the two after it, and their median.

    Far is three jumps, or one if the rates differ fivefold. SOFR's 282 bp of 2019-09-17 was neither.
    """
    numbers = sorted(rates)
    values = [rates[number] for number in numbers]
    steps = np.abs(np.diff(values))
    for at in sorted({at for step in np.flatnonzero(steps > jump).tolist() for at in (step, step + 1)}):
        nearby = steps[max(at - _NEAR_DAYS, 0) : at + _NEAR_DAYS]
        if np.mean(nearby <= jump / 4) < 0.5 and len(nearby) > 4:  # a rate that is never still shows no slip
            continue
        own, around = values[at], (n for n in range(max(at - 2, 0), min(at + 3, len(values))) if n != at)
        near = [values[n] for n in around if abs(numbers[n] - numbers[at]) <= _NEAR_DAYS]
        far = [
            other
            for other in near
            if abs(own - other)
            > (jump if min(abs(own), abs(other)) * 5 < max(abs(own), abs(other)) else 3 * jump)
        ]
        if 2 * len(far) > len(near) > 1:
            yield numbers[at], median(far)
            if at == len(values) - 2 and abs(values[-1] - own) <= jump:  # too few follow to outvote it
                yield numbers[-1], median(far)


class Context:
    """A valuation date with its conventions and fixings. Trades resolve once against it.

    `next_day` is the horizon of theta. `fixings` must not change afterwards: make a new context.
    """

    def __init__(
        self, today: Day, next_day: Day, conventions: Conventions, fixings: Fixings, fixing_jump: float = inf
    ) -> None:
        self.today, self._jump = today, fixing_jump
        self.next_day = next_day
        self.conventions = conventions
        self.fixings = fixings
        self._histories: dict[str, FixingHistory] = {}

    def history(self, index: str) -> FixingHistory:
        if index not in self._histories:
            convention = self.conventions.index(index)
            calendar = self.conventions.calendar(convention.calendar)
            rates = self.fixings.get(index, {})
            self._histories[index] = FixingHistory(
                index, calendar, convention.basis, rates, self.today, self._jump
            )
        return self._histories[index]

    @cached_property
    def past_fixings(self) -> list[tuple[str, int]]:
        """A checksum of each index's fixings before today, which is the same in every process."""
        past = {
            index: frozenset(item for item in rates.items() if item[0] < self.today)
            for index, rates in self.fixings.items()
        }
        return sorted((index, hash(rates)) for index, rates in past.items() if rates)

    def same_for(self, curves: Iterable[str], other: "Context") -> bool:
        """Whether whatever is valued on these curves resolves alike in both."""
        return self.today == other.today and all(self.fixings.get(c) is other.fixings.get(c) for c in curves)

"""Everything but the curves that a valuation depends on: its date, conventions and fixings."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping

import numpy as np

from pricing.conventions import Conventions
from pricing.dates.calendar import Calendar
from pricing.dates.days import Day, iso
from pricing.errors import PricingError

Fixings = Mapping[str, Mapping[Day, float]]


class FixingHistory:
    """An overnight index's known fixings by business-day number, compounded once for all trades.

    Days from `first_projected` on come from the curve. If only the day before that is absent, the one
    before it stands in, and `stand_in` says so.
    """

    def __init__(
        self, index: str, calendar: Calendar, basis: int, rates: Mapping[Day, float], today: Day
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
        last = self.first_projected - 1
        self.stand_in: str | None = None
        if last not in self._rates and last - 1 in self._rates:
            self._rates[last] = self._rates[last - 1]
            self.stand_in = (
                f"the {index} fixing for {iso(calendar.days[last])} is not in yet; "
                f"that of {iso(calendar.days[last - 1])} stands in"
            )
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

    def stands_in(self, stop: int) -> bool:
        """Whether a period that observes every day before `stop` leans on the stand-in."""
        return self.stand_in is not None and stop >= self.first_projected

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


class Context:
    """A valuation date with its conventions and fixings. Trades resolve once against it.

    `next_day` is the horizon of theta. `fixings` must not change afterwards: make a new context.
    """

    def __init__(self, today: Day, next_day: Day, conventions: Conventions, fixings: Fixings) -> None:
        self.today = today
        self.next_day = next_day
        self.conventions = conventions
        self.fixings = fixings
        self._histories: dict[str, FixingHistory] = {}

    def history(self, index: str) -> FixingHistory:
        if index not in self._histories:
            convention = self.conventions.index(index)
            calendar = self.conventions.calendar(convention.calendar)
            rates = self.fixings.get(index, {})
            self._histories[index] = FixingHistory(index, calendar, convention.basis, rates, self.today)
        return self._histories[index]

    def same_for(self, curves: Iterable[str], other: "Context") -> bool:
        """Whether whatever is valued on these curves resolves alike in both."""
        return self.today == other.today and all(self.fixings.get(c) is other.fixings.get(c) for c in curves)

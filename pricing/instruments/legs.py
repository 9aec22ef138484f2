"""A leg's schedule, and one period's interest on an index."""

from datetime import date
from functools import lru_cache
from math import exp
from typing import NamedTuple

from pricing.context import Context, FixingHistory
from pricing.conventions import Conventions
from pricing.dates.calendar import Adjustment, Calendar
from pricing.dates.days import Day, add_months
from pricing.dates.schedule import Stub, schedule
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError
from pricing.terms import NO_DAY, Flows, Strip, StripSpan, Term

# Lookback periods share strips of this many business days, so their cost grows with dates, not trades.
_STRIP_DAYS = 256


class RateObservation(NamedTuple):
    """How an overnight rate is observed, in business days."""

    lookback: int = 0
    shift: int = 0
    lockout: int = 0

    @classmethod
    def of(cls, lookback: int, observation_shift: bool | int, lockout: int) -> "RateObservation":
        """From a trade's terms: a shift of true is by `lookback`, and a number is its own lookback."""
        shift = lookback if observation_shift is True else int(observation_shift)
        return cls(0 if shift else lookback, shift, lockout)


PLAIN = RateObservation()


def check_observation(
    conventions: Conventions, index: str, lookback: int, observation_shift: bool | int, lockout: int
) -> None:
    if not (lookback or observation_shift or lockout):
        return
    if conventions.index(index).tenor:
        raise PricingError(f"{index} fixes in advance; remove lookback, observation_shift and lockout")
    if observation_shift is True:
        if not lookback:
            raise PricingError(
                "observation_shift is true but there is no lookback; give the days to shift by"
            )
    elif observation_shift and lookback not in (0, observation_shift):
        raise PricingError(
            f"observation_shift {observation_shift} and lookback {lookback} differ; give only one of them"
        )


def adjusted_period(start: date, end: date, calendar: Calendar, adjustment: Adjustment) -> tuple[Day, Day]:
    first, last = calendar.adjust(start.toordinal(), adjustment), calendar.adjust(end.toordinal(), adjustment)
    if last <= first:
        raise PricingError(f"end {end} must be at least a business day after start {start}")
    return first, last


def boundaries(
    conventions: Conventions,
    index: str,
    start: date,
    end: date,
    frequency: str | None,
    stub: Stub | None = None,
    end_of_month: bool = False,
) -> tuple[Day, ...]:
    """A leg's adjusted period dates. With no `frequency`, at that of the index's floating leg."""
    rules = conventions.index(index)
    months = months_per_period(rules.tenor or rules.frequency if frequency is None else frequency)
    calendar = conventions.calendar(rules.calendar)
    adjusted_period(start, end, calendar, rules.adjustment)
    first, last = start.toordinal(), end.toordinal()
    return schedule(first, last, months, stub or rules.stub, end_of_month, calendar, rules.adjustment)


class IndexRates:
    """An index's fixed and projected rates on one valuation date, as terms of cash flows."""

    def __init__(self, context: Context, index: str, payment_lag: int | None = None) -> None:
        conventions = context.conventions
        self.rules = conventions.index(index)
        self.history = context.history(index)
        self.calendar = self.history.calendar
        self._next_day = context.next_day
        self._paying = conventions.calendar(self.rules.payment_calendar or self.rules.calendar)
        self._lag = self.rules.payment_lag if payment_lag is None else payment_lag

    def pay_day(self, end: Day) -> Day:
        return self._paying.advance(end, self._lag)

    def fixing_day(self, start: Day) -> Day:
        return self.calendar.days[self.calendar.index(start) - self.rules.spot_lag]

    def term_end(self, start: Day) -> Day:
        """The end of the deposit that a term rate quotes."""
        month_end = self.calendar.ends_month(start)
        end = add_months(start, months_per_period(self.rules.tenor or ""), month_end=month_end)
        return self.calendar.adjust(end, self.rules.adjustment)

    def add_interest(
        self,
        flows: Flows,
        notional: float,
        start: Day,
        end: Day,
        pay: Day,
        observation: RateObservation = PLAIN,
    ) -> float:
        """Add the term that floats, and return the rest of the interest, which is a plain payment."""
        if self.rules.tenor is not None:
            return self.add_term_rate(flows, notional * (end - start), start, pay)
        history, days = self.history, self.calendar.days
        lookback, shift, lockout = observation
        first, stop = self.calendar.index(start) - shift, self.calendar.index(end) - shift
        # A shifted rate is annualised over the days observed, then paid over the days accrued.
        notional *= (end - start) / (days[stop] - days[first])
        term, fixed_so_far = growth(history, first, stop, pay, lookback, lockout)
        flows.add(term, notional * fixed_so_far)
        if first - lookback < history.first_projected:
            flows.stand_in |= history.stands_in(first - lookback, max(stop - lockout, first + 1) - lookback)
        return -notional

    def fixed_rate(self, flows: Flows, start: Day) -> float | None:
        """The term rate for a period from `start`, if it fixed before today."""
        number = self.calendar.index(start) - self.rules.spot_lag
        if number >= self.history.first_projected:
            return None
        flows.stand_in |= self.history.stands_in(number, number + 1)
        return self.history.rate(number)

    def ratio(self, pay: Day, over: Day, under: Day, fixing: Day) -> Term:
        """The term that pays the ratio of two discount factors, flagged if it fixes by the next day."""
        sign = -1 if fixing < self._next_day else 1
        return pay, sign * over, sign * under, ()

    def add_term_rate(
        self, flows: Flows, notional_days: float, start: Day, pay: Day, until: Day | None = None
    ) -> float:
        """Adds interest, like `add_interest`, at a deposit rate from `start` for one tenor or to `until`."""
        if (rate := self.fixed_rate(flows, start)) is not None:
            return notional_days * rate / self.rules.basis
        until = until or self.term_end(start)
        notional = notional_days / (until - start)
        flows.add(self.ratio(pay, start, until, self.fixing_day(start)), notional)
        return -notional


def growth(
    history: FixingHistory, first: int, stop: int, pay: int, lookback: int = 0, lockout: int = 0
) -> tuple[Term, float]:
    """The term and amount that pay, on `pay`, one unit compounded over business days `first` to `stop`.

    Each day accrues the rate of `lookback` business days earlier. The last `lockout` days repeat the rate
    of the day before them.
    """
    days, projected = history.calendar.days, history.first_projected
    locked = max(stop - lockout, first + 1)
    unfixed = min(max(first, projected + lookback), locked)
    amount = 1.0
    if unfixed > first:
        amount = exp(history.log_growth(first - lookback, unfixed - lookback, lookback))
    start = end = NO_DAY
    runs: tuple[StripSpan, ...] = ()
    if unfixed < locked:
        if lookback:
            runs = _lookback_runs(history.calendar, unfixed, locked, lookback)
        else:
            start, end = days[unfixed], days[locked]
    if locked < stop:
        observed = locked - 1 - lookback
        if observed < projected:
            rate = history.rate(observed) / history.basis
            for day in range(locked, stop):
                amount *= 1 + rate * (days[day + 1] - days[day])
        else:
            strip = _strip(history.calendar, [observed] * (stop - locked), locked)
            runs += (StripSpan(strip, 0, stop - locked),)
    return (pay, start, end, runs), amount


def _lookback_runs(calendar: Calendar, first: int, stop: int, lookback: int) -> tuple[StripSpan, ...]:
    return tuple(
        StripSpan(
            _lookback_strip(calendar, base, lookback), max(first - base, 0), min(stop - base, _STRIP_DAYS)
        )
        for base in range(first - first % _STRIP_DAYS, stop, _STRIP_DAYS)
    )


@lru_cache(maxsize=4096)
def _lookback_strip(calendar: Calendar, base: int, lookback: int) -> Strip:
    stop = min(base + _STRIP_DAYS, len(calendar.days) - 1)
    return _strip(calendar, [max(day - lookback, 0) for day in range(base, stop)], base)


def _strip(calendar: Calendar, observed: list[int], first_accrual: int) -> Strip:
    days = calendar.days
    return Strip(
        tuple(days[n] for n in observed),
        tuple(days[n + 1] for n in observed),
        tuple(
            (days[a + 1] - days[a]) / (days[n + 1] - days[n]) for a, n in enumerate(observed, first_accrual)
        ),
    )

"""The growth of an overnight index over a period: what has fixed, times what the curve projects."""

from functools import lru_cache
from math import exp

from pricing.context import FixingHistory
from pricing.dates.calendar import Calendar
from pricing.terms import NO_DAY, Strip, StripSpan, Term

# Lookback periods share strips of this many business days, so their cost grows with dates, not trades.
_STRIP_DAYS = 256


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

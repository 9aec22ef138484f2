"""Past days' closes, with absent quotes implied, and the daily changes between them."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from math import inf, nan

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context, Fixings
from pricing.curves.curve import Curve
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.market.builder import MarketBuilder
from pricing.market.implied import implied_quote, implied_volatilities, log_discounts
from pricing.market.spec import MarketSpec
from pricing.scenarios.moves import change_between
from streams.config.freshness import FRESHNESS
from streams.config.settings import Settings


class PastDay:
    """One day's quotes. Its curves are built only if an absent quote is asked for."""

    def __init__(self, spec: MarketSpec, day: Day, values: Mapping[str, float], fixings: Fixings) -> None:
        self._spec, self._fixings = spec, fixings
        self.day, self.values = day, dict(values)

    def value(self, quote: str) -> float | None:
        return self.values[quote] if quote in self.values else self._implied.get(quote)

    def context(self) -> Context:
        return Context(self.day, self.day + 1, self._spec.conventions, self._fixings)

    def curves(self) -> dict[str, Curve]:
        """By a new builder, since one that starts from another day's curves would round otherwise."""
        values = {
            name: {quote.name: self.values[quote.name] for quote in curve.quotes if quote.name in self.values}
            for name, curve in self._spec.curves.items()
        }
        return MarketBuilder(self._spec).build(self.day, values, self._fixings).curves

    @cached_property
    def _implied(self) -> dict[str, float]:
        context, curves, implied = self.context(), self.curves(), {}
        discounting = {name: log_discounts(curve) for name, curve in curves.items()}
        for quote in self._spec.curve_quotes:
            if quote.name not in self.values and quote.group in curves:
                with suppress(PricingError):
                    if (equation := quote.equation(self.day, context)) is not None:
                        implied[quote.name] = implied_quote(quote, equation, self.day, discounting)
        for listed in self._spec.vols.values():
            with suppress(PricingError):
                implied |= implied_volatilities(listed, self.values, context, curves)
        return implied


class QuoteHistory:
    """What it gives depends only on the closes and fixings of the last `update`."""

    def __init__(self, settings: Settings) -> None:
        self._spec = settings.spec
        self._closes: dict[Day, PastDay] = {}
        self._days: list[Day] = []
        self._fixings: Fixings = {}
        self._quotes: Sequence[str] = ()
        self._rows: dict[Day, Floats] = {}  # the changes of `_quotes`, by the day that they end on

    def update(self, closes: Mapping[Day, Mapping[str, float]], fixings: Fixings) -> None:
        """Takes all the closes that are kept. A mapping of fixings must not change once it has been given."""
        corrected, self._fixings = _first_difference(self._fixings, fixings), fixings
        known = self._closes
        changed = [day for day in known if not closes.get(day)]
        for day in changed:
            del known[day]
        for day, values in closes.items():
            if values and (day not in known or day >= corrected or known[day].values != values):
                known[day] = PastDay(self._spec, day, values, fixings)
                changed.append(day)
        for day in changed if self._rows else ():
            for later in range(day, day + FRESHNESS.history_gap_days + 1):
                self._rows.pop(later, None)
        self._days = sorted(known)

    def days(self, today: Day, closes: int) -> list[Day]:
        """Of the last so many closes before `today`, those on which a daily change ends."""
        stop = bisect_left(self._days, today)
        recent = self._days[max(stop - closes, 0) : stop]
        return [day for before, day in pairwise(recent) if day - before <= FRESHNESS.history_gap_days]

    def changes(self, days: Sequence[Day], quotes: Sequence[str]) -> Floats:
        """Days by quotes, in risk units. NaN where a quote is neither known nor implied."""
        if quotes != self._quotes:
            self._quotes, self._rows = quotes, {}
        for day in days:
            if day not in self._rows:
                recent = self.closes_up_to(day)
                self._rows[day] = np.array([self._change(quote, recent) for quote in quotes])
        return np.array([self._rows[day] for day in days]).reshape(len(days), len(quotes))

    def closes_up_to(self, day: Day) -> list[PastDay]:
        """The day's own close and those of the week before it, latest first."""
        days = self._days[
            bisect_left(self._days, day - FRESHNESS.history_gap_days) : bisect_right(self._days, day)
        ]
        return [self._closes[day] for day in reversed(days)]

    def change(self, quote: str, before: PastDay, after: PastDay) -> float:
        then, now = before.value(quote), after.value(quote)
        if then is not None and now is not None:
            with suppress(PricingError):
                return change_between(
                    self._spec.quotes[quote], then, now, (before.context(), after.context())
                )
        return nan

    def _change(self, quote: str, recent: Sequence[PastDay]) -> float:
        """A market that is missing for a few days stays where it was, as on its own holidays."""
        last = next((close for close in recent[1:] if close.value(quote) is not None), None)
        if last is None:
            return nan
        return 0.0 if recent[0].value(quote) is None else self.change(quote, last, recent[0])


def _first_difference(old: Fixings, new: Fixings) -> float:
    pairs = ((old.get(index, {}), new.get(index, {})) for index in {*old, *new})
    differing = (day for one, other in pairs if one is not other for day, _ in one.items() ^ other.items())
    return min(differing, default=inf)

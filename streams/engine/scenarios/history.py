"""The quotes' history: past closes, the daily changes between them, and the window that VaR uses."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property
from itertools import groupby, pairwise
from math import inf, nan

import numpy as np

from pricing.arrays import Floats
from pricing.context import Context, Fixings
from pricing.curves.curve import Curve
from pricing.dates.days import Day, iso
from pricing.errors import PricingError
from pricing.market.builder import MarketBuilder
from pricing.market.implied import implied_quote, implied_volatilities, log_discounts
from pricing.market.market import Market
from pricing.market.spec import PRICES, MarketSpec
from pricing.scenarios.moves import change_between
from pricing.statistics import volatility
from pricing.statistics.volatility import Forecast
from streams.config.freshness import FRESHNESS
from streams.config.scenarios import LEAST_CHANGES, Estimator, VarConfig
from streams.config.settings import Settings
from streams.engine.jumps import lone_jumps


class PastDay:
    """One day's closing quotes. Its curves are built only to imply a quote that is absent."""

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
    """Daily changes of quotes, cached. They depend only on the closes and fixings of the last `update`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._spec = settings, settings.spec
        self._given: dict[Day, Mapping[str, float]] = {}
        self._closes: dict[Day, PastDay] = {}
        self._days: list[Day] = []
        self._fixings: Fixings = {}
        self._quotes: Sequence[str] = ()
        self._rows: dict[Day, Floats] = {}  # the changes of `_quotes`, by the day that they end on

    def update(self, closes: Mapping[Day, Mapping[str, float]], fixings: Fixings) -> None:
        """Takes all the closes that are kept. A mapping of fixings must not change once it has been given."""
        corrected, self._fixings = _first_difference(self._fixings, fixings), fixings
        known, was = self._closes, self._given
        given = self._given = {day: values for day, values in closes.items() if values}
        self._days = days = sorted(given)
        changed = [day for day in known if day not in given]
        for day in changed:
            del known[day]
        # Whether a quote is a spike depends on the four nearest closes.
        places = (bisect_left(days, day) for day in (*changed, *(d for d in days if given[d] != was.get(d))))
        near = {n for place in places for n in range(place - 4, place + 5)}
        for n, day in enumerate(days):
            if n in near or day >= corrected:
                values = self._without_spikes(n)
                if day not in known or day >= corrected or known[day].values != values:
                    known[day] = PastDay(self._spec, day, values, fixings)
                    changed.append(day)
        for day in changed if self._rows else ():
            for later in range(day, day + FRESHNESS.history_gap_days + 1):
                self._rows.pop(later, None)

    def _without_spikes(self, place: int) -> Mapping[str, float]:
        """A spike is a lone jump from all but one of the four nearest closes, so it may last two days."""
        days, given = self._days, self._given
        first = max(min(place - 2, len(days) - 5), 0)
        day, values = days[place], given[days[place]]
        others = sorted(range(first, min(first + 5, len(days))), key=lambda n: (abs(n - place), n))[1:]
        found: list[dict[str, float]] = []
        for n in others:
            found.append(lone_jumps(self._settings, given[days[n]], values, day, abs(day - days[n])))
            if len(found) == 2 and not any(found):
                break
        mended = {name: [each[name] for each in found if name in each] for each in found for name in each}
        least = max(len(others) - 1, 2)
        return {
            **values,
            **{name: expected[0] for name, expected in mended.items() if len(expected) >= least},
        }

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


class HistoryWindow:
    """The daily changes that today's VaR rests on, `dates` by `quotes`, and forecasts from them.

    `blind` says why an input lacks history, so that its changes are zero, and `caveats` why its history is
    suspect. Both hold for whatever is built on it too.
    """

    def __init__(self, settings: Settings, history: QuoteHistory, market: Market, today: Day) -> None:
        config = settings.config.var or VarConfig()
        self._config, self._today = config, today
        used = {quote for built in market.inputs.values() for quote in built.quotes}
        self.quotes = tuple(name for name, q in settings.quotes.items() if name in used and q.group != PRICES)
        self._days = history.days(today, config.closes_kept)
        self._all_changes = history.changes(self._days, self.quotes)
        self.dates = tuple(self._days[-config.window :])
        changes = self._all_changes[-config.window :]
        unknown = np.isnan(changes)
        self.changes: Floats = np.where(unknown.any(axis=0), 0.0, changes)
        lacking = {
            quote: f"{quote} has history for only {len(changes) - count} of the last {len(changes)} daily "
            "changes; load its history"
            for quote, count in zip(self.quotes, unknown.sum(axis=0).tolist(), strict=True)
            if count
        }
        stopped, still = self._without_moves(market)
        self.blind = by_input(market, lacking, stopped)
        flat = {
            quote: f"{quote} did not move in the whole window; load its history"
            for quote, moved in zip(self.quotes, np.abs(self.changes).sum(axis=0), strict=True)
            if not moved and len(changes) >= FRESHNESS.history_still_days
        }
        self.caveats = by_input(market, flat, still)
        if self.dates and today - self.dates[-1] > FRESHNESS.history_gap_days:
            old = f"the history ends on {iso(self.dates[-1])}; load the closes since then"
            self.caveats = dict.fromkeys(market.inputs, old) | self.caveats

    def shortage(self, needed: int) -> str | None:
        if len(self.dates) >= needed:
            return None
        return (
            f"history is too short: {len(self.dates)} of {needed} daily changes before {iso(self._today)}; "
            "load more closes"
        )

    def forecast(self, estimator: Estimator) -> Forecast | None:
        """The estimator's volatility forecast, or None if there are too few changes for it."""
        config = self._config
        if self.shortage(LEAST_CHANGES[estimator]):
            return None
        if estimator == "rolling":
            return volatility.rolling(self.changes, config.rolling_days)
        if estimator == "ewma":
            return volatility.ewma(self.changes, config.decay)
        if estimator == "garch":
            return volatility.garch(self.changes, self.sample, config.decay)
        return volatility.pca_garch(self.changes, self.sample, config.components, config.decay)

    @property
    def sample(self) -> Floats:
        """What GARCH is fitted to: the window as it stood when the quarter began, if there was enough."""
        today = date.fromordinal(self._today)
        opened = date(today.year, today.month - (today.month - 1) % 3, 1).toordinal()
        earlier = self._all_changes[: np.searchsorted(self._days, opened)][-self._config.window :]
        if len(earlier) < LEAST_CHANGES["garch"]:
            return self.changes
        return np.where(self.changes.any(axis=0), np.nan_to_num(earlier), 0.0)

    def _without_moves(self, market: Market) -> tuple[dict[str, str], dict[str, str]]:
        """Quotes carry over, so a history that has run out looks like a calm market.

        A curve that stood still throughout, or while other curves moved, has stopped. The rest are caveats.
        """
        place = {quote: column for column, quote in enumerate(self.quotes)}
        moved = {
            name: np.asarray(self.changes[:, columns].any(axis=1))
            for name, built in market.inputs.items()
            if (columns := [place[quote] for quote in built.quotes if quote in place])
        }
        any_curve = np.any([moved[name] for name in market.curves], axis=0)
        stopped, still = {}, {}
        for name, days in moved.items():
            for first, stop in _long_rests(days.tolist()):
                why = (
                    f"{name} did not move from {iso(self.dates[first])} to {iso(self.dates[stop - 1])}; "
                    "load its history"
                )
                if name in market.curves and (
                    not days.any() or any_curve[first:stop].sum() >= FRESHNESS.history_still_days
                ):
                    stopped[name] = why
                else:
                    still[name] = why
        return stopped, still


def by_input(market: Market, of_quotes: Mapping[str, str], of_inputs: Mapping[str, str]) -> dict[str, str]:
    """For each input, the first reason among its quotes, itself and the inputs that it is built on."""
    reasons: dict[str, str] = {}
    for name, built in market.inputs.items():
        found = [*map(of_quotes.get, built.quotes), of_inputs.get(name), *map(reasons.get, built.built_on)]
        if reason := next(filter(None, found), None):
            reasons[name] = reason
    return reasons


def _long_rests(moved: list[bool]) -> Iterator[tuple[int, int]]:
    stop = 0
    for moving, run in groupby(moved):
        first, stop = stop, stop + len(list(run))
        if not moving and stop - first >= FRESHNESS.history_still_days:
            yield first, stop

"""The changes of today's quotes, in risk units, that each configured stress stands for."""

from collections.abc import Callable, Mapping, Sequence
from math import isnan, nan, prod

import numpy as np

from pricing.arrays import BP, Floats, Ints
from pricing.context import Context
from pricing.curves.quotes import BondPriceQuote, FutureQuote, Quote
from pricing.dates.days import iso
from pricing.dates.tenor import parse_tenor
from pricing.errors import PricingError
from pricing.market.implied import Discounting, implied_quote, log_discounts
from pricing.market.market import Market
from pricing.models.calibration import own_volatility
from pricing.models.vol_quotes import CapQuote, SwaptionQuote, VolQuote
from pricing.scenarios.moves import change_between
from pricing.statistics.basel import Shock, shock_bp
from streams.config.freshness import FRESHNESS
from streams.config.scenarios import VOLATILITY, Stress, is_tenor
from streams.config.settings import Settings
from streams.engine.scenarios.history import PastDay, QuoteHistory, by_input

_Dated = FutureQuote | BondPriceQuote
_Shift = float | Mapping[str, float]  # the same everywhere, or by tenor


class NoHistory(Exception):
    """A historical stress lacks the closes that its message names."""


class StressShifts:
    """Turns each stress into changes of `quotes` on one market."""

    def __init__(
        self, settings: Settings, history: QuoteHistory, market: Market, quotes: Sequence[str]
    ) -> None:
        assert market.context is not None
        self._settings, self._history, self._market, self._quotes = settings, history, market, quotes
        self._context: Context = market.context

    def changes(self, stress: Stress, shock: Shock | None) -> Floats:
        """By quote; NaN where its range of history does not cover one. Raises `NoHistory`."""
        parts = [self._shifts(stress), self._volatilities(stress), self._exchange_rates(stress)]
        if shock is not None:
            parts.append(self._basel(stress, shock))
        if stress.start is not None and stress.end is not None:
            parts.append(self._as_then(stress.start.toordinal(), stress.end.toordinal()))
        return np.array([sum(part.get(name, 0.0) for part in parts) for name in self._quotes], dtype=float)

    def blind(self, stress: Stress, changes: Floats) -> dict[str, str]:
        """By input, why a node that needs it has no figure under these `changes`."""
        span = f"from {stress.start} to {stress.end}"
        why = f"has no history {span}; load it" if stress.start else "has no value under this shock"
        by_quote = dict(zip(self._quotes, changes.tolist(), strict=True))
        lacking = {quote: f"{quote} {why}" for quote, change in by_quote.items() if isnan(change)}
        return by_input(self._market, lacking, self._stopped(stress, span) | self._absent(stress))

    def _absent(self, stress: Stress) -> dict[str, str]:
        """The risk of an absent quote has passed to its neighbours, which its own shift would not move."""
        shifts, quotes = stress.shift_bp if isinstance(stress.shift_bp, dict) else {}, self._settings.quotes
        return {
            quotes[name].group: f"{name} is absent, so it cannot be shifted; send it, or shift by tenor"
            for name, shift in shifts.items()
            if shift and name in quotes and name not in self._market.values.get(quotes[name].group, {})
        }

    def _stopped(self, stress: Stress, span: str) -> dict[str, str]:
        """Quotes carry over, so a history that had run out by then has the same ones at both ends."""
        if stress.start is None or stress.end is None:
            return {}
        before, after = (self._closes(end.toordinal())[0].values for end in (stress.start, stress.end))
        stopped = {}
        for name, built in self._market.inputs.items():
            quoted = [quote for quote in built.quotes if quote in before and quote not in self._market.prices]
            if quoted and all(before[quote] == after.get(quote) for quote in quoted):
                stopped[name] = f"{name} did not move {span}; load its history"
        return stopped

    def _shifts(self, stress: Stress) -> dict[str, float]:
        spec, given = self._settings.spec, stress.shift_bp
        table = given if isinstance(given, dict) else dict.fromkeys(spec.curves, given or 0.0)
        numbers = {key: shift for key, shift in table.items() if not isinstance(shift, dict)}
        named = {key: shift for key, shift in numbers.items() if key in self._quotes}
        by_tenor = {key: shift for key, shift in numbers.items() if is_tenor(key) and "." not in key}
        shifts = {
            name: _at(table.get(VOLATILITY, 0.0), self._years(spec.quotes.get(name)))
            for name in self._settings.columns.vega
        }
        for quote in spec.curve_quotes:
            shifts[quote.name] = _at(table.get(quote.group, by_tenor or 0.0), self._years(quote))
            if quote.is_spread:  # it makes up the difference between its two curves' shifts
                other = str(spec.conventions.index(quote.group).basis_index)
                shifts[quote.name] -= _at(table.get(other, by_tenor or 0.0), self._years(quote))
        return shifts | named

    def _years(self, quote: Quote | None) -> float:
        """To a curve quote's maturity or an option's expiry. A model's one volatility counts as a year's."""
        if isinstance(quote, SwaptionQuote | CapQuote):
            return (quote.expiry if isinstance(quote, SwaptionQuote) else quote.tenor).years
        return 1.0 if quote is None else quote.years_out(self._context.today)

    def _volatilities(self, stress: Stress) -> dict[str, float]:
        if stress.volatility_percent is None:
            return {}
        spec, levels = self._settings.spec, {}
        for name in self._quotes:
            if isinstance(quote := spec.quotes.get(name), VolQuote):
                levels[name] = quote.rate(self._market.values[quote.group][name])
        for curve, model in spec.conventions.models.items():
            if (own := model.volatility) is not None:
                mean = float(np.mean(list(own.values()))) if isinstance(own, dict) else own
                levels[own_volatility(curve)] = mean * 0.04**model.beta
        return {name: level / BP * stress.volatility_percent / 100 for name, level in levels.items()}

    def _exchange_rates(self, stress: Stress) -> dict[str, float]:
        """Each path starts with the quote that joins its currency to one nearer the reporting currency."""
        paths, given = self._settings.spec.fx_paths, stress.fx_percent
        wanted = given if isinstance(given, dict) else dict.fromkeys(paths, given or 0.0)
        factors: dict[str, float] = {}
        for currency, ((quote, power), *rest) in sorted(paths.items(), key=lambda item: len(item[1])):
            so_far = prod(factors[name] ** exponent for name, exponent in rest)
            factors[quote] = ((1 + wanted.get(currency, 0.0) / 100) / so_far) ** power
        return {quote: 100 * (factor - 1) for quote, factor in factors.items()}

    def _basel(self, stress: Stress, shock: Shock) -> dict[str, float]:
        def shift(curve: str) -> Callable[[Ints], Floats]:
            sizes = stress.sizes(self._settings.conventions.currency_of(curve))
            return lambda days: -shock_bp(shock, sizes, days / 365) * BP * days / 365

        return self._following({curve: shift(curve) for curve in self._market.curves})

    def _as_then(self, start: int, end: int) -> dict[str, float]:
        if end >= self._context.today:
            raise NoHistory(f"its range ends on {iso(end)}, which has not closed yet")
        starts, ends = self._closes(start), self._closes(end)
        if ends[0].day <= start:
            raise NoHistory(f"there is no close after {iso(start)} and up to {iso(end)}; load that history")
        quotes = self._settings.quotes
        changes = {name: self._between(name, starts, ends) for name in self._quotes if name in quotes}
        unquoted = [
            name
            for name in changes
            if isinstance(quotes[name], _Dated) and not (name in starts[0].values and name in ends[0].values)
        ]
        if unquoted:
            # Today's front future lay years ahead then. It takes the move of the rates that were as near.
            then, now = starts[0].curves(), ends[0].curves()
            moves = {
                c: _sum(log_discounts(now[c]), log_discounts(then[c]), -1) for c in then.keys() & now.keys()
            }
            followed = self._following(moves)
            changes |= {name: followed.get(name, nan) for name in unquoted}
        return changes

    def _between(self, quote: str, starts: Sequence[PastDay], ends: Sequence[PastDay]) -> float:
        before, after = ([c for c in closes if c.value(quote) is not None] for closes in (starts, ends))
        if before and after and before[0].day < after[0].day:
            return self._history.change(quote, before[0], after[0])
        return nan

    def _closes(self, day: int) -> list[PastDay]:
        if not (closes := self._history.closes_up_to(day)):
            raise NoHistory(
                f"there is no close on {iso(day)} or in the {FRESHNESS.history_gap_days} days before; "
                "load that history"
            )
        return closes

    def _following(self, shifts: Discounting) -> dict[str, float]:
        """How the curves' quotes change when `shifts` are added to today's log discount factors."""
        today, contexts, changes = self._context.today, (self._context, self._context), {}
        base = {name: log_discounts(curve) for name, curve in self._market.curves.items() if name in shifts}
        shifted = {name: _sum(logs, shifts[name], 1) for name, logs in base.items()}
        for curve in self._market.curves.values():
            for quote, equation in zip(curve.quote_set.quotes, curve.quote_set.equations, strict=True):
                try:
                    before, after = (implied_quote(quote, equation, today, on) for on in (base, shifted))
                    changes[quote.name] = change_between(quote, before, after, contexts)
                except PricingError:
                    changes[quote.name] = nan
        return changes


def _sum(
    one: Callable[[Ints], Floats], other: Callable[[Ints], Floats], sign: int
) -> Callable[[Ints], Floats]:
    return lambda days: one(days) + sign * other(days)


def _at(shift: _Shift, years: float) -> float:
    if not isinstance(shift, Mapping):
        return shift
    points = np.array(sorted((parse_tenor(tenor).years, size) for tenor, size in shift.items()))
    return float(np.interp(years, *points.T))

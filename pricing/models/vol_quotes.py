"""Quotes of swaption and cap volatilities, and the options that they describe."""

import re
from datetime import date

from pricing.conventions import Conventions
from pricing.curves.quotes import Quote, spot_period
from pricing.dates.days import Day, check_range
from pricing.dates.tenor import Tenor, months_per_period, parse_tenor
from pricing.errors import PricingError
from pricing.instruments.cap import Cap
from pricing.instruments.resolved import vols_input
from pricing.instruments.swap import Swap
from pricing.instruments.swaption import Swaption

_BASIS_POINTS = r"\d{1,4}(?:\.\d{1,4})?"
_USUAL_RATE = 0.04  # makes a lognormal volatility about as large as a normal one


class VolQuote(Quote, frozen=True):
    """A quoted volatility of an option on an index."""

    index: str
    shift: float | None  # None for a normal volatility

    def rate(self, value: float) -> float:
        return value if self.shift is None else value * _USUAL_RATE

    def check(self, value: float, conventions: Conventions) -> None:
        low, high, example = (
            (1e-5, 0.05, "100 bp is 0.01") if self.shift is None else (0.02, 5, "25% is 0.25")
        )
        if not low <= value <= high:
            kind = "normal" if self.shift is None else "lognormal"
            raise PricingError(
                f"{self.name} {value:g} is outside {low:g} to {high:g}; it is a {kind} volatility: {example}"
            )

    def option(self, today: Day, conventions: Conventions, forward: float) -> Swaption | Cap:
        """The quoted option: long, on one unit, and struck as if the at-the-money rate is `forward`."""
        raise NotImplementedError


class SwaptionQuote(VolQuote, frozen=True):
    """A swaption's volatility, struck `offset` from the money."""

    expiry: Tenor
    tenor: Tenor
    offset: float

    def years_out(self, today: Day | None) -> float:
        return self.expiry.years * 1000 + self.tenor.years + self.offset

    def expiry_day(self, today: Day, conventions: Conventions) -> Day:
        index, day = conventions.index(self.index), self.expiry.after(today)
        check_range(f"the expiry of {self.name},", date.fromordinal(day))
        return max(conventions.calendar(index.calendar).adjust(day, index.adjustment), today + 1)

    def option(self, today: Day, conventions: Conventions, forward: float) -> Swaption:
        expiry = self.expiry_day(today, conventions)
        start, end, month_end = spot_period(conventions, self.index, expiry, self.tenor)
        swap = Swap(self.index, "pay", 1.0, start, end, forward + self.offset, end_of_month=month_end)
        return Swaption("long", date.fromordinal(expiry), swap)


class CapQuote(VolQuote, frozen=True):
    """One flat volatility for all the caplets. On a term rate, the first period is left out, being fixed."""

    tenor: Tenor
    strike: float | None  # None: at the money

    def years_out(self, today: Day | None) -> float:
        return (self.strike or 0.0) * 1e6 + self.tenor.years

    def option(self, today: Day, conventions: Conventions, forward: float) -> Cap:
        return self.cap(today, conventions, forward if self.strike is None else self.strike)

    def cap(self, today: Day, conventions: Conventions, strike: float) -> Cap:
        start, end, month_end = spot_period(conventions, self.index, today, self.tenor)
        if tenor := conventions.index(self.index).tenor:
            start = spot_period(conventions, self.index, today, parse_tenor(tenor))[1]
        return Cap(self.index, "long", 1.0, start, end, strike, end_of_month=month_end)


def parse_vol_quote(name: str, shift: float | None, conventions: Conventions) -> VolQuote:
    if match := re.fullmatch(rf"([^.]+)\.SWAPTION\.(\w+)\.(\w+)(?:\.([+-]{_BASIS_POINTS}))?", name, re.ASCII):
        index, expiry, tenor, offset = match.groups()
        conventions.index(index)
        group = vols_input(index, "swaption")
        return SwaptionQuote(
            name, group, index, shift, parse_tenor(expiry), parse_tenor(tenor), float(offset or 0) / 1e4
        )
    if match := re.fullmatch(rf"([^.]+)\.CAP\.(\w+)\.(ATM|-?{_BASIS_POINTS})", name, re.ASCII):
        index, tenor, strike = match.groups()
        rules, length = conventions.index(index), parse_tenor(tenor)
        period = months_per_period(rules.tenor or rules.cap_frequency)
        if length.days or length.months % period or length.months <= (period if rules.tenor else 0):
            raise PricingError(
                f"{name}: a cap must be a whole number of {period}-month periods, with one yet to fix"
            )
        return CapQuote(
            name,
            vols_input(index, "cap"),
            index,
            shift,
            length,
            None if strike == "ATM" else float(strike) / 1e4,
        )
    raise PricingError(
        f"{name!r} is not a volatility quote; write one like USD-SOFR.SWAPTION.1Y.10Y, "
        "with .+50 for the smile, or USD-SOFR.CAP.5Y.400 for a strike of 400 bp, or .ATM"
    )

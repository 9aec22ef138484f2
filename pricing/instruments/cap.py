"""Caps, floors, collars and digitals, on a term rate or an overnight rate compounded over each period."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import ClassVar

from pricing.context import Context
from pricing.conventions import Conventions, Lag
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.accruals import (
    Accrual,
    Accruals,
    ListedLeg,
    boundaries_of,
    check_accruals,
    check_end,
    check_unset,
)
from pricing.instruments.base import (
    Analytics,
    BlotterFormat,
    Instrument,
    MarketView,
    Notional,
    Notionals,
    check_period,
)
from pricing.instruments.legs import IndexRates, boundaries
from pricing.instruments.option import SIGNS, LongShort
from pricing.instruments.optionlet import CLOSES, implied_analytics, optionlet
from pricing.instruments.resolved import PayoffUnit, ResolvedTrade, closed_form, vols_input
from pricing.terms import Flows, payment


class _OptionletStrip(Instrument, frozen=True, kw_only=True):
    frequency: str | None = None  # by default a term index's tenor, or the index's `cap_frequency`
    payment_lag: Lag | None = None
    end_of_month: bool = False
    notionals: Notionals | None = None
    periods: Accruals | None = None

    sized_by = "notional notionals"
    sides = "position", "long", "short"


class Cap(_OptionletStrip, frozen=True, tag="cap"):
    """An interest-rate cap, with a caplet for every period from `start`.

    With `payout` it is digital: each period pays that rate if it ends in the money.
    """

    index: str
    position: LongShort
    notional: Notional
    start: date
    end: date
    strike: float
    payout: float | None = None
    strikes: tuple[float, ...] | None = None

    is_call: ClassVar[bool] = True
    blotter = BlotterFormat(columns={"strike": "strike cap_strike rate"})

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        for strike in (self.strike, *(self.strikes or ())):
            conventions.check_rate("strike", strike)
        conventions.check_rate("payout", self.payout or 0.0)
        if self.periods:
            check_unset(self, ("frequency", "payment_lag", "end_of_month", "notionals"))
            check_accruals(self.periods, self.index, conventions)
            check_end(self.periods, self.end)
            if any(period.indices or period.spread or period.rate is not None for period in self.periods):
                raise PricingError("a cap's periods take no rate, spread or indices; remove them")
        periods = len(self.boundaries(conventions)) - 1
        for name, given in (("notionals", self.notionals), ("strikes", self.strikes)):
            if given is not None and len(given) != periods:
                raise PricingError(
                    f"{name} has {len(given)} entries but there are {periods} periods; give one each"
                )

    def resolve(self, context: Context) -> ResolvedTrade:
        units = list(self.units(context))
        if not units:
            return ResolvedTrade()
        floats = units[-1].numbers[CLOSES] > context.today
        source = vols_input(self.index, "cap") if floats else None
        return closed_form("optionlet", units, SIGNS[self.position], source)

    def units(self, context: Context) -> Iterator[PayoffUnit]:
        floating = IndexRates(context, self.index, self.payment_lag)
        block = context.conventions.swap_block(self.index)
        leg = ListedLeg(context, self.index)
        for number, (start, end) in enumerate(pairwise(self.boundaries(context.conventions))):
            listed = self.periods[number] if self.periods else None
            notional = self.notional if self.notionals is None else self.notionals[number]
            notional *= listed.share if listed else 1.0
            pay = listed.pay.toordinal() if listed else floating.pay_day(end)
            if pay > context.today and notional:
                flows = Flows(block)
                if listed:
                    leg.add(flows, listed, notional)
                else:
                    flows.add(payment(pay), floating.add_interest(flows, notional, start, end, pay))
                annuity = [0.0] * (len(flows.terms) - 1) + [notional * (end - start) / floating.rules.basis]
                yield optionlet(
                    flows,
                    annuity,
                    self.strikes[number] if self.strikes else self.strike,
                    self.is_call,
                    _fixing_days(floating, start, end, listed),
                    (end - start) / 365,
                    digital=self.payout is not None,
                    weight=1.0 if self.payout is None else self.payout,
                )

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        if self.payout is not None:
            return {}
        return implied_analytics(list(self.units(context)), SIGNS[self.position] * pv, context, market)

    def boundaries(self, conventions: Conventions) -> tuple[Day, ...]:
        if self.periods:
            return boundaries_of(self.periods)
        index = conventions.index(self.index)
        frequency = index.tenor or index.cap_frequency if self.frequency is None else self.frequency
        return boundaries(conventions, self.index, self.start, self.end, frequency, None, self.end_of_month)


def _fixing_days(floating: IndexRates, start: Day, end: Day, listed: Accrual | None) -> tuple[Day, Day]:
    """The first and last days on which the period's rate fixes."""
    if listed and listed.fixing:
        return listed.fixing.toordinal(), listed.fixing.toordinal()
    if floating.rules.tenor:
        return floating.fixing_day(start), floating.fixing_day(start)
    return start, floating.calendar.preceding(end - 1)


class Floor(Cap, frozen=True, tag="floor"):
    """An interest-rate floor, with the same terms as a cap."""

    is_call = False
    blotter = BlotterFormat(columns={"strike": "strike floor_strike rate"})


class Collar(_OptionletStrip, frozen=True, tag="collar"):
    """A cap bought and a floor sold, or if `position` is short the reverse."""

    index: str
    position: LongShort
    notional: Notional
    start: date
    end: date
    cap_strike: float
    floor_strike: float
    cap_strikes: tuple[float, ...] | None = None
    floor_strikes: tuple[float, ...] | None = None

    def check(self, conventions: Conventions) -> None:
        for leg in self._legs():
            leg.check(conventions)
        if self.floor_strike > self.cap_strike:
            raise PricingError("floor_strike is above cap_strike; swap them, or book a cap and a floor")

    def resolve(self, context: Context) -> ResolvedTrade:
        return ResolvedTrade(
            payoffs=[payoff for leg in self._legs() for payoff in leg.resolve(context).payoffs]
        )

    def _legs(self) -> tuple[Cap, Floor]:
        common = self.index, self.position, self.notional, self.start, self.end
        options = {field: getattr(self, field) for field in _OptionletStrip.__struct_fields__}
        floor = Floor(*common, self.floor_strike, strikes=self.floor_strikes, **options)
        return Cap(*common, self.cap_strike, strikes=self.cap_strikes, **options), floor.times(-1)

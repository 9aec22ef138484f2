"""Options on a bond, and bonds that their issuer can call. Both use the short-rate model of its curve."""

from collections.abc import Callable
from datetime import date
from math import exp
from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.base import Analytics, BlotterFormat, BondPrice, Instrument, MarketView
from pricing.instruments.bond import Bond, at_spread, with_spread
from pricing.instruments.bond_forward import BondForward
from pricing.instruments.option import (
    SIGNS,
    Decision,
    Option,
    Style,
    TradedOption,
    check_dates,
    exercise_schedule,
    with_breakpoints,
)
from pricing.instruments.resolved import ExerciseRight, PayoffUnit, ResolvedTrade, closed_form, model_input
from pricing.terms import payment


class BondOption(TradedOption, frozen=True, tag="bond_option"):
    """A call or put on a bond. `strike` is a clean price, paid with accrued interest on exercise."""

    type: Literal["call", "put"]
    expiry: date
    strike: BondPrice
    bond: Bond
    style: Style = "european"
    exercise_dates: tuple[date, ...] = ()

    sized_by = "bond"
    blotter = BlotterFormat(columns={"strike": "strike"}, quantities={"strike": "price"})

    def check(self, conventions: Conventions) -> None:
        self.bond.check_underlying(conventions, "an option")
        check_dates(self.expiry, self.style, self.exercise_dates)
        if self.bond.face <= 0 or self.expiry >= self.bond.end:
            raise PricingError(
                "the bond must have a positive face and outlive expiry; use position for a short"
            )

    def schedule(self) -> list[date]:
        return exercise_schedule(self.expiry, self.style, self.exercise_dates)

    def for_holder(self, day: date, conventions: Conventions) -> Instrument:
        return BondForward(self.bond, day, self.strike).times(SIGNS[self.type])

    def to_judge_by(self, context: Context) -> Instrument:
        # Once a forward has settled, its price is paid and out of its value.
        return self.for_holder(max(self.expiry, date.fromordinal(context.today + 1)), context.conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        days, bond, size = self.days_left(context), self.bond.times(SIGNS[self.type]), SIGNS[self.position]
        right = _right_to_buy(context, bond, days, self.is_american(), lambda day: self.strike, size)
        model = context.conventions.models.get(bond.curve)
        if self.style != "european" or (model is not None and model.beta):
            return ResolvedTrade(right=right)
        right.flows.add(payment(days[0]), right.cash(days[0]))
        unit = PayoffUnit(right.flows, (days[0], 1.0, right.overnight_growth))
        return closed_form("gaussian", [unit], size, model_input(bond.curve))


class Call(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A date on which the issuer may redeem a bond, and the clean price."""

    date: date
    price: BondPrice


class CallableBond(Option, frozen=True, tag="callable_bond"):
    """A bond that its issuer may redeem on each call date, or if `american` on any day from the first."""

    bond: Bond
    calls: Annotated[tuple[Call, ...], Meta(min_length=1, max_length=1200)]
    style: Literal["bermudan", "american"] = "bermudan"

    sized_by = "bond"
    exercised_by_default = False  # an issuer announces a call
    blotter = BlotterFormat("callable")

    def check(self, conventions: Conventions) -> None:
        self.bond.check_underlying(conventions, "a callable bond")
        dates = [call.date for call in self.calls]
        check_range("a call date", dates[0])
        if dates != sorted(set(dates)) or not self.bond.start < dates[0] <= dates[-1] < self.bond.end:
            raise PricingError("call dates must rise, and lie between the bond's start and end")

    def schedule(self) -> list[date]:
        dates = [call.date for call in self.calls]
        return [dates[0], date.fromordinal(self.bond.end.toordinal() - 1)] if self.is_american() else dates

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        return None if decision.exercised else self.bond

    def announced(self, day: date) -> Instrument:
        return _Called(self.bond, day, self._price(day.toordinal()))

    def resolve(self, context: Context) -> ResolvedTrade:
        held, days = self.bond.resolve(context), self.days_left(context)
        if not days or not self.bond.face:
            return held
        if self.is_american():
            days = with_breakpoints(days, (call.date.toordinal() for call in self.calls))
        bond, size = replace(self.bond, face=abs(self.bond.face)), -1.0 if self.bond.face > 0 else 1.0
        return held._replace(right=_right_to_buy(context, bond, days, self.is_american(), self._price, size))

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        figures = self.bond.analytics(context, pv, market)
        return {
            name: figures[name]
            for name in ("dirty_price", "clean_price", "accrued", "yield")
            if name in figures
        }

    def _price(self, day: float) -> float:
        return next(call.price for call in reversed(self.calls) if call.date.toordinal() <= day)


class _Called(Instrument, frozen=True, tag="called_bond"):
    """A bond that will be redeemed on `day` at a clean `price`."""

    bond: Bond
    day: date
    price: float

    sized_by = "bond"

    def resolve(self, context: Context) -> ResolvedTrade:
        bond, day = self.bond, self.day.toordinal()
        return at_spread(bond.redeemed(context, day, self.price, bond.curve), bond.spread, context)


def _right_to_buy(
    context: Context,
    bond: Bond,
    days: list[Day],
    american: bool,
    price: Callable[[float], float],
    size: float,
) -> ExerciseRight:
    """The right to buy `bond`, or with a negative face to sell it."""
    conventions, today = context.conventions, context.today
    flows = with_spread(bond.flows(conventions, today, sold_on=days[0]), bond.spread, today)
    last_days = [due - 1 for due, _, _ in bond.due(conventions, today) if due > days[0]]
    if american:
        days = with_breakpoints(days, (day + 1 for day in last_days))

    def cash(day: float) -> float:
        dirty = price(day) + _accrued(bond, conventions, day)
        return -bond.face * dirty / 100 * exp(-bond.spread * (day - today) / 365)

    return ExerciseRight(
        flows, last_days, days, american, cash, size, exp(bond.spread * (context.next_day - today) / 365)
    )


def _accrued(bond: Bond, conventions: Conventions, day: float) -> float:
    """Accrued interest at a time of the tree, which may fall within a day."""
    whole, part = int(day), day % 1
    accrued = bond.accrued(conventions, whole)
    if not part:
        return accrued
    coupons = bond.coupons(conventions)
    daily = coupons.years(whole, whole + 1) if whole >= coupons.start else 0.0
    return accrued + part * 100 * bond.coupon * daily

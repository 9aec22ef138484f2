"""Options on a bond, and bonds that their issuer can call. Both use the short-rate model of its curve."""

from collections.abc import Callable
from datetime import date
from math import exp
from typing import Annotated, ClassVar, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.base import BondPrice, Figures, Instrument, Lookup
from pricing.instruments.bond import Bond, at_spread, with_spread
from pricing.instruments.bond_forward import BondForward
from pricing.instruments.option import Decision, Option, Side, Style, check_dates, dates_of, with_turns
from pricing.instruments.resolved import ClosedFormPayoff, ExerciseRight, ResolvedTrade, Unit, model_input
from pricing.terms import Flows, payment


class BondOption(Option, frozen=True, tag="bond_option"):
    """`strike` is a clean price, paid with accrued interest on the day of exercise."""

    position: Side
    type: Literal["call", "put"]
    expiry: date
    strike: BondPrice
    bond: Bond
    style: Style = "european"
    exercise_dates: tuple[date, ...] = ()

    sized_by: ClassVar[str] = "bond"
    sides: ClassVar[tuple[str, str, str]] = "position", "long", "short"

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.bond.curve]

    def check(self, conventions: Conventions) -> None:
        self.bond.check(conventions)
        self.bond.check_plain("an option")
        check_dates(self.expiry, self.style, self.exercise_dates)
        if self.bond.face <= 0 or self.expiry >= self.bond.end:
            raise PricingError(
                "the bond must have a positive face and outlive expiry; use position for a short"
            )

    def schedule(self) -> list[date]:
        return dates_of(self.expiry, self.style, self.exercise_dates)

    def is_american(self) -> bool:
        return self.style == "american"

    def for_holder(self, day: date, conventions: Conventions) -> Instrument:
        return BondForward(self.bond, day, self.strike).times(1 if self.type == "call" else -1)

    def to_judge_by(self, context: Context) -> Instrument:
        # Once a forward has settled, its price is paid and out of its value.
        return self.for_holder(max(self.expiry, date.fromordinal(context.today + 1)), context.conventions)

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        return self.for_holder(decision.date, conventions).times(self._size) if decision.exercised else None

    def resolve(self, context: Context) -> ResolvedTrade:
        days, bond = self.days_left(context), self.bond.times(1 if self.type == "call" else -1)
        right = bond_right(context, bond, days, self.is_american(), lambda day: self.strike, self._size)
        model = context.conventions.models.get(bond.curve)
        if self.style != "european" or (model is not None and model.beta):
            return ResolvedTrade(right=right)
        right.flows.add(payment(days[0]), right.cash(days[0]))
        unit = Unit(right.flows, (days[0], 1.0, right.overnight_growth))
        return ResolvedTrade(
            payoffs=[ClosedFormPayoff("gaussian", [unit], self._size, model_input(bond.curve))]
        )

    @property
    def _size(self) -> float:
        return 1.0 if self.position == "long" else -1.0


class Call(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    date: date
    price: BondPrice


class CallableBond(Option, frozen=True, tag="callable_bond"):
    """The issuer may redeem it at a clean price on each call date; if `american`, on any day from it on."""

    bond: Bond
    calls: Annotated[tuple[Call, ...], Meta(min_length=1, max_length=1200)]
    style: Literal["bermudan", "american"] = "bermudan"

    sized_by: ClassVar[str] = "bond"
    exercised_by_default: ClassVar[bool] = False  # an issuer announces a call

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.bond.curve]

    def check(self, conventions: Conventions) -> None:
        self.bond.check(conventions)
        self.bond.check_plain("a callable bond")
        dates = [call.date for call in self.calls]
        check_range("a call date", dates[0])
        if dates != sorted(set(dates)) or not self.bond.start < dates[0] <= dates[-1] < self.bond.end:
            raise PricingError("call dates must rise, and lie between the bond's start and end")

    def schedule(self) -> list[date]:
        dates = [call.date for call in self.calls]
        return [dates[0], date.fromordinal(self.bond.end.toordinal() - 1)] if self.is_american() else dates

    def is_american(self) -> bool:
        return self.style == "american"

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        return None if decision.exercised else self.bond

    def announced(self, day: date) -> Instrument:
        return _Called(self.bond, day, self._price(day.toordinal()))

    def resolve(self, context: Context) -> ResolvedTrade:
        held, days = self.bond.resolve(context), self.days_left(context)
        if not days or not self.bond.face:
            return held
        if self.is_american():
            days = with_turns(days, (call.date.toordinal() for call in self.calls))
        bond, size = replace(self.bond, face=abs(self.bond.face)), -1.0 if self.bond.face > 0 else 1.0
        return held._replace(right=bond_right(context, bond, days, self.is_american(), self._price, size))

    def analytics(self, context: Context, pv: float, market: Lookup) -> Figures:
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

    sized_by: ClassVar[str] = "bond"

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions, bond, day = context.conventions, self.bond, self.day.toordinal()
        flows = Flows(conventions.block(bond.curve))
        for due, pay, amount in bond.due(conventions, context.today):
            if due <= day:
                flows.add(payment(pay), bond.face * amount)
        flows.add(payment(day), bond.face * (self.price + bond.accrued(conventions, day)) / 100)
        return at_spread(flows, bond.spread, context)


def bond_right(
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
        days = with_turns(days, (day + 1 for day in last_days))

    def cash(day: float) -> float:
        dirty = price(day) + _accrued(bond, conventions, day)
        return -bond.face * dirty / 100 * exp(-bond.spread * (day - today) / 365)

    return ExerciseRight(
        flows, last_days, days, american, cash, size, exp(bond.spread * (context.next_day - today) / 365)
    )


def _accrued(bond: Bond, conventions: Conventions, day: float) -> float:
    """At a time of the tree, which may fall within a day."""
    whole, part = int(day), day % 1
    accrued = bond.accrued(conventions, whole)
    if not part:
        return accrued
    coupons = bond.coupons(conventions)
    daily = coupons.years(whole, whole + 1) if whole >= coupons.start else 0.0
    return accrued + part * 100 * bond.coupon * daily

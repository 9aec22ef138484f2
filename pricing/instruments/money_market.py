"""Deposits, repos and forward rate agreements. Their dates are taken as given, moved only off holidays."""

from datetime import date
from typing import ClassVar, Literal

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.day_count import DayCount, year_fraction
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.base import Figures, Instrument, Lookup, Notional, check_period
from pricing.instruments.legs import Floating
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import NO_DAY, Flows, payment


class Deposit(Instrument, frozen=True, tag="deposit"):
    """Cash lent or borrowed at simple interest."""

    curve: str
    side: Literal["lend", "borrow"]
    notional: Notional
    start: date
    end: date
    rate: float
    day_count: DayCount | None = None  # by default that of the curve's index, or ACT/360

    sized_by: ClassVar[str] = "notional"
    sides: ClassVar[tuple[str, str, str]] = "side", "lend", "borrow"

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.curve]

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("rate", self.rate)
        start, end = self._days(conventions)
        if start == end:
            raise PricingError(f"end {self.end} must be at least a business day after start {self.start}")

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions = context.conventions
        (start, end), index = self._days(conventions), conventions.indices.get(self.curve)
        day_count: DayCount = self.day_count or ("ACT/365F" if index and index.basis == 365 else "ACT/360")
        lent = self.notional if self.side == "lend" else -self.notional
        due = (start, -lent), (end, lent * (1 + self.rate * year_fraction(day_count, start, end)))
        unpaid = ((payment(day), amount) for day, amount in due if day > context.today)
        return ResolvedTrade([Flows(conventions.block(self.curve), *unpaid)])

    def _days(self, conventions: Conventions) -> tuple[Day, Day]:
        calendar = conventions.curve_calendar(self.curve)
        start, end = (calendar.adjust(d.toordinal(), "modified_following") for d in (self.start, self.end))
        return start, end


class Repo(Deposit, frozen=True, tag="repo"):
    """The cash leg: `borrow` is a repo, and `lend` a reverse. The bond's risk stays with its owner."""

    collateral: str | None = None


class Fra(Instrument, frozen=True, tag="fra"):
    """`side` is that of the fixed rate. It settles at the start, discounted at the fixing."""

    index: str
    side: Literal["pay", "receive"]
    notional: Notional
    start: date
    end: date
    rate: float
    discounting: Literal["isda", "afma"] = "isda"  # AFMA discounts the fixed amount at the fixed rate

    sized_by: ClassVar[str] = "notional"
    sides: ClassVar[tuple[str, str, str]] = "side", "pay", "receive"

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("rate", self.rate)
        if conventions.index(self.index).tenor is None:
            raise PricingError(f"{self.index} is an overnight rate; book a one-period swap instead")
        start, end = self._days(conventions)
        if start == end:
            raise PricingError(f"end {self.end} must be at least a business day after start {self.start}")

    def resolve(self, context: Context) -> ResolvedTrade:
        floating, flows = Floating(context, self.index), Flows(context.conventions.swap_block(self.index))
        start, end = self._days(context.conventions)
        if start <= context.today:
            return ResolvedTrade()
        years = (end - start) / floating.rules.basis
        owed = 1 + self.rate * years
        notional = (self.notional if self.side == "pay" else -self.notional) / (
            owed if self.discounting == "afma" else 1
        )
        # (F - K) * years / (1 + F * years) is 1 - (1 + K * years) / (1 + F * years).
        flows.add(payment(start), notional)
        if (fixed := floating.fixed_rate(flows, start)) is None:
            flows.add(floating.ratio(start, end, start, floating.fixing_day(start)), -notional * owed)
        else:
            flows.add(payment(start), -notional * owed / (1 + fixed * years))
        return ResolvedTrade([flows])

    def analytics(self, context: Context, pv: float, market: Lookup) -> Figures:
        floating, flows = Floating(context, self.index), Flows(context.conventions.swap_block(self.index))
        start, end = self._days(context.conventions)
        if (rate := floating.fixed_rate(flows, start)) is None:
            flows.add((NO_DAY, start, end, ()), 1.0)
            rate = (market.worth(flows) - 1) * floating.rules.basis / (end - start)
        return {"par_rate": rate}

    def _days(self, conventions: Conventions) -> tuple[Day, Day]:
        index = conventions.index(self.index)
        calendar = conventions.calendar(index.calendar)
        start, end = (calendar.adjust(day.toordinal(), index.adjustment) for day in (self.start, self.end))
        return start, end

"""Deposits, repos and forward rate agreements. Their dates are taken as given, moved only off holidays."""

from datetime import date
from typing import Literal

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.day_count import DayCount, year_fraction
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.base import (
    BOUGHT,
    FIXED_SIDES,
    SOLD,
    Analytics,
    BlotterFormat,
    Instrument,
    MarketView,
    Notional,
    check_period,
)
from pricing.instruments.legs import IndexRates, adjusted_period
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

    sized_by = "notional"
    sides = "side", "lend", "borrow"
    blotter = BlotterFormat(
        "depo",
        words={"side": {"lend": "lender lent", "borrow": "borrower borrowed"}},
        columns={"start": "start settle"},
        is_short_dated=True,
    )

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("rate", self.rate)
        self._days(conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions = context.conventions
        (start, end), index = self._days(conventions), conventions.indices.get(self.curve)
        day_count: DayCount = self.day_count or ("ACT/365F" if index and index.basis == 365 else "ACT/360")
        lent = self.notional if self.side == "lend" else -self.notional
        due = (start, -lent), (end, lent * (1 + self.rate * year_fraction(day_count, start, end)))
        unpaid = ((payment(day), amount) for day, amount in due if day > context.today)
        return ResolvedTrade([Flows(conventions.block(self.curve), *unpaid)])

    def _days(self, conventions: Conventions) -> tuple[Day, Day]:
        return adjusted_period(
            self.start, self.end, conventions.curve_calendar(self.curve), "modified_following"
        )


class Repo(Deposit, frozen=True, tag="repo"):
    """A repo's cash leg: `borrow` is a repo, and `lend` a reverse. The bond's risk stays with its owner."""

    collateral: str | None = None

    blotter = Deposit.blotter._replace(names="", sided_names={"reverse_repo": "lend"})


class Fra(Instrument, frozen=True, tag="fra"):
    """A forward rate agreement, settled at `start`, discounted at the fixing. `side` is the fixed rate's."""

    index: str
    side: Literal["pay", "receive"]
    notional: Notional
    start: date
    end: date
    rate: float
    discounting: Literal["isda", "afma"] = "isda"  # AFMA discounts the fixed amount at the fixed rate

    sized_by = "notional"
    sides = "side", "pay", "receive"
    blotter = BlotterFormat(
        "forward_rate_agreement",
        words={
            "side": {"pay": f"{FIXED_SIDES['pay']} {BOUGHT}", "receive": f"{FIXED_SIDES['receive']} {SOLD}"}
        },
    )

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("rate", self.rate)
        if conventions.index(self.index).tenor is None:
            raise PricingError(f"{self.index} is an overnight rate; book a one-period swap instead")
        self._days(conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        floating, flows = IndexRates(context, self.index), Flows(context.conventions.swap_block(self.index))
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

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        floating, flows = IndexRates(context, self.index), Flows(context.conventions.swap_block(self.index))
        start, end = self._days(context.conventions)
        if (rate := floating.fixed_rate(flows, start)) is None:
            flows.add((NO_DAY, start, end, ()), 1.0)
            rate = (market.worth(flows) - 1) * floating.rules.basis / (end - start)
        return {"par_rate": rate}

    def _days(self, conventions: Conventions) -> tuple[Day, Day]:
        index = conventions.index(self.index)
        return adjusted_period(self.start, self.end, conventions.calendar(index.calendar), index.adjustment)

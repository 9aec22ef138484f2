"""A fixed-rate bond, or with no coupon a bill or strip."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date
from math import exp
from typing import ClassVar

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.day_count import BondDayCount
from pricing.dates.days import Day, add_months
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError
from pricing.instruments import yields
from pricing.instruments.base import Amount, Figures, Instrument, Lookup, check_period
from pricing.instruments.coupons import CouponSchedule, coupon_schedule
from pricing.instruments.resolved import ClosedFormPayoff, ResolvedTrade, Unit, changing
from pricing.terms import Flows, payment


class Bond(Instrument, frozen=True, tag="bond"):
    """`face` is negative for a short, and `start` is the dated date. Prices are per 100 outstanding."""

    curve: str
    face: Amount
    coupon: float
    start: date
    end: date
    frequency: str | None = None
    first_coupon: date | None = None
    day_count: BondDayCount | None = None
    last_coupon: date | None = None  # the last regular one, before an odd final period
    outstanding: tuple[float, ...] | None = None  # the share of `face` left in each period
    spread: float = 0.0  # over the curve: continuous, ACT/365F
    price_quote: str | None = None  # a clean price that it is marked to

    sized_by: ClassVar[str] = "face"

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.curve]

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("coupon", self.coupon)
        conventions.check_rate("spread", self.spread)
        periods, shares = len(self.coupons(conventions).dates), self.outstanding
        if shares is not None and len(shares) != periods:
            raise PricingError(
                f"outstanding has {len(shares)} entries but the bond has {periods} periods; give one each"
            )
        if shares is not None and not (
            list(shares) == sorted(shares, reverse=True) and 0 < shares[-1] <= shares[0] <= 1
        ):
            raise PricingError("outstanding must fall from at most 1 and stay above 0, like [1, 0.5, 0.25]")
        if self.price_quote is not None and (self.spread or self.coupon < 0):
            raise PricingError(
                "a marked bond's spread comes from its price; give no spread, nor a negative coupon"
            )

    def check_plain(self, holder: str) -> None:
        if self.price_quote is not None or self.outstanding is not None:
            raise PricingError(f"the bond of {holder} cannot be marked or amortising; remove those terms")

    def coupons(self, conventions: Conventions) -> CouponSchedule:
        market = conventions.bond_market(self.curve)
        return coupon_schedule(
            self.start.toordinal(),
            self.end.toordinal(),
            months_per_period(market.frequency if self.frequency is None else self.frequency),
            self.first_coupon.toordinal() if self.first_coupon else None,
            self.last_coupon.toordinal() if self.last_coupon else None,
            self.day_count or market.day_count,
        )

    def due(self, conventions: Conventions, after: Day) -> Iterator[tuple[Day, Day, float]]:
        """The due date, payment date and amount per unit of face, of whatever is paid after that day."""
        coupons, calendar = (
            self.coupons(conventions),
            conventions.calendar(conventions.bond_market(self.curve).calendar),
        )
        periods = len(coupons.dates)
        for n in range(bisect_right(coupons.dates, calendar.preceding(after)), periods):
            share, left = self._share(n), self._share(n + 1) if n + 1 < periods else 0.0
            if amount := share * self.coupon * coupons.fractions[n] + share - left:
                yield coupons.dates[n], calendar.following(coupons.dates[n]), amount

    def flows(self, conventions: Conventions, after: Day, *, sold_on: Day = 0) -> Flows:
        """With `sold_on`, only what a buyer who settles then receives."""
        due = (
            (payment(pay), self.face * amount)
            for day, pay, amount in self.due(conventions, after)
            if day > sold_on
        )
        return Flows(conventions.block(self.curve), *due)

    def resolve(self, context: Context) -> ResolvedTrade:
        flows = self.flows(context.conventions, context.today)
        if self.price_quote is None or context.today >= self.end.toordinal() or not self.face:
            return at_spread(flows, self.spread, context)
        marks = [number for day in (context.today, context.next_day) for number in self._mark(context, day)]
        return ResolvedTrade(
            payoffs=[
                ClosedFormPayoff(
                    "marked",
                    [Unit(flows.times(1 / self.face), tuple(marks))],
                    self.face,
                    mark=self.price_quote,
                )
            ]
        )

    def outstanding_on(self, conventions: Conventions, day: Day) -> float:
        dates = self.coupons(conventions).dates
        return self._share(bisect_right(dates, day)) if day < dates[-1] else 0.0

    def accrued(self, conventions: Conventions, day: Day) -> float:
        return 100 * self.coupon * self.coupons(conventions).accrued_years(day)

    def payments(self, conventions: Conventions, day: Day) -> yields.Payments:
        """What a buyer who settles on `day` receives, timed for the yield formula."""
        coupons = self.coupons(conventions)
        remaining, scale = coupons.remaining(day), 100 / self.outstanding_on(conventions, day)
        years = {
            due: years for due, (years, _) in zip(coupons.dates[-len(remaining) :], remaining, strict=True)
        }
        return [(years[due], scale * amount) for due, _, amount in self.due(conventions, day) if due > day]

    def analytics(self, context: Context, pv: float, market: Lookup) -> Figures:
        conventions, today = context.conventions, context.today
        if not self.face or today >= self.end.toordinal():
            return {}
        share, awaiting = self.outstanding_on(conventions, today), self._fallen_due(context, today)
        return self.figures_at(conventions, today, 100 * (pv / self.face - awaiting) / share)

    def figures_at(self, conventions: Conventions, day: Day, dirty: float) -> Figures:
        if day < self.start.toordinal():
            return {}
        accrued, coupons = self.accrued(conventions, day), self.coupons(conventions)
        figures: Figures = {"dirty_price": dirty, "clean_price": dirty - accrued, "accrued": accrued}
        payments, per_year = self.payments(conventions, day), coupons.per_year
        if (
            dirty <= 0 or self.coupon < 0 or payments[0][0] < 0 or payments[-1][0] <= 0
        ):  # no one yield is sure to exist
            return figures
        figures["yield"] = rate = yields.yield_from_price(payments, dirty, per_year)
        figures["treasury_yield"] = yields.treasury_yield(
            payments, dirty, per_year, coupons.broken_period(day)
        )
        risk = yields.at_yield(payments, rate, per_year)
        figures |= {name: value for name, value in risk._asdict().items() if name != "price"}
        days, year = self.end.toordinal() - day, add_months(day, 12) - day
        if not self.coupon and days <= year and self.outstanding is None:
            figures["discount_rate"] = yields.bill_discount_rate(dirty, days)
            figures["investment_rate"] = yields.bill_investment_rate(
                dirty, days, year, day + days > add_months(day, 6)
            )
        return figures

    def _share(self, period: int) -> float:
        return 1.0 if self.outstanding is None else self.outstanding[period]

    def _fallen_due(self, context: Context, day: Day) -> float:
        """Due by `day` but unpaid today, as over a holiday. It is in `pv`, but no part of the price."""
        return sum(amount for due, _, amount in self.due(context.conventions, context.today) if due <= day)

    def _mark(self, context: Context, day: Day) -> tuple[float, float]:
        """Its value with cash on `day`, per unit of face, as a share of the clean price plus a constant."""
        share = self.outstanding_on(context.conventions, day) / 100
        return share, share * self.accrued(context.conventions, day) + self._fallen_due(context, day)


def at_spread(flows: Flows, spread: float, context: Context) -> ResolvedTrade:
    if not spread:
        return ResolvedTrade([flows])
    return changing(*([with_spread(flows, spread, day)] for day in (context.today, context.next_day)))


def with_spread(flows: Flows, spread: float, today: Day) -> Flows:
    discounted = flows.times(1.0)
    held = zip(flows.terms, flows.amounts, strict=True)
    discounted.amounts = [amount * exp(-spread * max(term[0] - today, 0) / 365) for term, amount in held]
    return discounted

"""Fixed-rate bonds, bills and strips: their coupon schedules, cash flows and yields."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from itertools import accumulate, pairwise
from math import exp

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.day_count import BondDayCount, year_fraction
from pricing.dates.days import Day, add_months, is_month_end, iso
from pricing.dates.schedule import roll_dates
from pricing.dates.tenor import months_per_period
from pricing.errors import PricingError
from pricing.instruments import yields
from pricing.instruments.base import Amount, Analytics, BlotterFormat, Instrument, MarketView, check_period
from pricing.instruments.resolved import PayoffUnit, ResolvedTrade, closed_form, with_carry
from pricing.terms import Flows, payment


class CouponSchedule:
    """Coupon `dates` counted back from maturity, and the year fraction that each pays for."""

    def __init__(
        self,
        start: Day,
        end: Day,
        months: int,
        first_coupon: Day | None,
        last_coupon: Day | None,
        day_count: BondDayCount,
    ) -> None:
        self.start = start
        self.per_year = 12 // months
        self._day_count = day_count
        anchor = end if last_coupon is None else last_coupon
        if not start < anchor <= end:
            raise PricingError(f"last_coupon {iso(anchor)} must lie between start and end")
        # The regular dates, from on or before `start` to on or after `end`: odd periods are measured by them.
        month_end = is_month_end(anchor)
        regular = roll_dates(anchor, start, months, month_end)[::-1]
        self._regular = regular + (roll_dates(anchor, end, months, month_end)[1:] if anchor < end else [])
        if first_coupon is not None and first_coupon not in regular[1:]:
            raise PricingError(
                f"first_coupon {iso(first_coupon)} is not a coupon date after start; counted back from the "
                f"last, the first are {', '.join(map(iso, regular[1:3]))}"
            )
        first = 1 if first_coupon is None else regular.index(first_coupon)
        self.dates = regular[first:] + [end] * (anchor < end)
        self.fractions = [self.years(a, b) for a, b in pairwise([start, *self.dates])]

    def years(self, start: Day, end: Day) -> float:
        if self._day_count == "ACT/ACT ICMA":
            return (self._periods(end) - self._periods(start)) / self.per_year
        return year_fraction(self._day_count, start, end)

    def accrued_years(self, day: Day) -> float:
        paid = bisect_right(self.dates, day)
        if day <= self.start or paid == len(self.dates):
            return 0.0
        return self.years(self.dates[paid - 1] if paid else self.start, day)

    def years_until(self, day: Day) -> dict[Day, float]:
        """The years from `day` to each later coupon date."""
        paid = bisect_right(self.dates, day)
        _, *years = accumulate(self.fractions[paid:], initial=-self.accrued_years(day))
        return dict(zip(self.dates[paid:], years, strict=True))

    def broken_period(self, day: Day) -> float:
        """The years from `day` to the next regular date, or 0 if it is one."""
        return -self._periods(day) % 1 / self.per_year

    def _periods(self, day: Day) -> float:
        period = min(bisect_right(self._regular, day), len(self._regular) - 1) - 1
        opens, closes = self._regular[period : period + 2]
        return period + (day - opens) / (closes - opens)


_coupon_schedule = lru_cache(maxsize=1 << 14)(CouponSchedule)


class Bond(Instrument, frozen=True, tag="bond"):
    """A fixed-rate bond, or with no coupon a bill or strip.

    `face` is negative for a short, and `start` is the dated date. Prices are per 100 outstanding.
    """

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

    sized_by = "face"
    blotter = BlotterFormat(
        "bonds note treasury ust t-note t-bond treasury_note treasury_bond government_bond govt_bond "
        "fixed_rate_bond",
        quantities={"outstanding": "other"},
    )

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

    def check_underlying(self, conventions: Conventions, holder: str) -> None:
        self.check(conventions)
        if self.price_quote is not None or self.outstanding is not None:
            raise PricingError(f"the bond of {holder} cannot be marked or amortising; remove those terms")

    def coupons(self, conventions: Conventions) -> CouponSchedule:
        market = conventions.bond_market(self.curve)
        return _coupon_schedule(
            self.start.toordinal(),
            self.end.toordinal(),
            months_per_period(market.frequency if self.frequency is None else self.frequency),
            self.first_coupon.toordinal() if self.first_coupon else None,
            self.last_coupon.toordinal() if self.last_coupon else None,
            self.day_count or market.day_count,
        )

    def due(self, conventions: Conventions, after: Day) -> Iterator[tuple[Day, Day, float]]:
        """The due date, payment date and amount per unit of face, of whatever is paid after that day."""
        coupons = self.coupons(conventions)
        calendar = conventions.calendar(conventions.bond_market(self.curve).calendar)
        periods = len(coupons.dates)
        for n in range(bisect_right(coupons.dates, calendar.preceding(after)), periods):
            share, left = self._share(n), self._share(n + 1) if n + 1 < periods else 0.0
            if amount := share * self.coupon * coupons.fractions[n] + share - left:
                yield coupons.dates[n], calendar.following(coupons.dates[n]), amount

    def flows(self, conventions: Conventions, after: Day, *, sold_on: Day = 0) -> Flows:
        """What is paid `after` that day. With `sold_on`, only what a buyer who settles then receives."""
        due = (
            (payment(pay), self.face * amount)
            for day, pay, amount in self.due(conventions, after)
            if day > sold_on
        )
        return Flows(conventions.block(self.curve), *due)

    def redeemed(self, context: Context, day: Day, price: float, curve: str) -> Flows:
        """Its flows if it is sold or called on `day` at that clean price, discounted on `curve`."""
        flows = Flows(context.conventions.block(curve))
        for due, pay, amount in self.due(context.conventions, context.today):
            if due <= day:
                flows.add(payment(pay), self.face * amount)
        flows.add(payment(day), self.face * (price + self.accrued(context.conventions, day)) / 100)
        return flows

    def resolve(self, context: Context) -> ResolvedTrade:
        flows = self.flows(context.conventions, context.today)
        if self.price_quote is None or context.today >= self.end.toordinal() or not self.face:
            return at_spread(flows, self.spread, context)
        marks = [number for day in (context.today, context.next_day) for number in self._mark(context, day)]
        unit = PayoffUnit(flows.times(1 / self.face), tuple(marks))
        return closed_form("marked", [unit], self.face, mark=self.price_quote)

    def outstanding_on(self, conventions: Conventions, day: Day) -> float:
        dates = self.coupons(conventions).dates
        return self._share(bisect_right(dates, day)) if day < dates[-1] else 0.0

    def accrued(self, conventions: Conventions, day: Day) -> float:
        return 100 * self.coupon * self.coupons(conventions).accrued_years(day)

    def payments(self, conventions: Conventions, day: Day) -> yields.Payments:
        """What a buyer who settles on `day` receives, timed for the yield formula."""
        years, scale = self.coupons(conventions).years_until(day), 100 / self.outstanding_on(conventions, day)
        return [(years[due], scale * amount) for due, _, amount in self.due(conventions, day) if due > day]

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        conventions, today = context.conventions, context.today
        if not self.face or today >= self.end.toordinal():
            return {}
        share, awaiting = self.outstanding_on(conventions, today), self._fallen_due(context, today)
        return self.figures_at(conventions, today, 100 * (pv / self.face - awaiting) / share)

    def figures_at(self, conventions: Conventions, day: Day, dirty: float) -> Analytics:
        if day < self.start.toordinal():
            return {}
        accrued, coupons = self.accrued(conventions, day), self.coupons(conventions)
        figures: Analytics = {"dirty_price": dirty, "clean_price": dirty - accrued, "accrued": accrued}
        payments, per_year = self.payments(conventions, day), coupons.per_year
        if dirty <= 0 or self.coupon < 0 or payments[0][0] < 0 or payments[-1][0] <= 0:
            return figures  # no one yield is sure to exist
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
        """What is due by `day` but unpaid today, as over a holiday. It is in `pv`, but not in the price."""
        return sum(amount for due, _, amount in self.due(context.conventions, context.today) if due <= day)

    def _mark(self, context: Context, day: Day) -> tuple[float, float]:
        """Its value with cash on `day`, per unit of face, as a share of the clean price plus a constant."""
        share = self.outstanding_on(context.conventions, day) / 100
        return share, share * self.accrued(context.conventions, day) + self._fallen_due(context, day)


def at_spread(flows: Flows, spread: float, context: Context) -> ResolvedTrade:
    """The flows, discounted at a spread over their curve, which they earn as carry."""
    if not spread:
        return ResolvedTrade([flows])
    return with_carry(*([with_spread(flows, spread, day)] for day in (context.today, context.next_day)))


def with_spread(flows: Flows, spread: float, today: Day) -> Flows:
    discounted = flows.times(1.0)
    held = zip(flows.terms, flows.amounts, strict=True)
    discounted.amounts = [amount * exp(-spread * max(term[0] - today, 0) / 365) for term, amount in held]
    return discounted

"""The kinds of curve quote, the equation that each puts on its curve, and their names.

A swap's, deposit's, FRA's or future's is resolved by the code that resolves booked trades. A new kind is
registered in `parse_quote`.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date
from math import exp
from typing import ClassVar, NamedTuple

import msgspec

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.dates.schedule import roll_dates
from pricing.dates.tenor import Tenor, months_per_period, parse_tenor
from pricing.errors import PricingError, suggest
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.bond import Bond
from pricing.instruments.bond_future import Deliverable
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.legs import IndexRates
from pricing.instruments.money_market import Deposit, Fra
from pricing.instruments.stir_future import StirFuture, last_fixing, reference_period, settlement_rate
from pricing.instruments.swap import Swap
from pricing.instruments.yields import at_yield, yield_from_price
from pricing.terms import UNDISCOUNTED, Flows, payment


class RateTransform(NamedTuple):
    """A quote's rate, and a function g of that rate with its first two derivatives."""

    rate: float
    g: float
    slope: float
    curvature: float


class Equation(NamedTuple):
    """A quote's condition: `fixed + g(rate) * scaled` is worth nothing. By default g is the rate."""

    node: Day
    fixed: Sequence[Flows]
    scaled: Sequence[Flows]
    transform: Callable[[float], RateTransform] | None = None


class Quote(msgspec.Struct, frozen=True):
    """A named market price. `group` is the input that it builds, such as a curve or a surface."""

    name: str
    group: str

    lot: ClassVar[float] = 1e6  # the size in which it usually trades

    def rate(self, value: float) -> float:
        """The quoted value on the scale of a decimal rate, near enough to judge a jump by."""
        return value

    def check(self, value: float, conventions: Conventions) -> None:
        conventions.check_rate(self.name, value)

    def is_a_slip(self, before: float, after: float) -> bool:
        """Whether this move, which passes `check`, is too large to believe even overnight."""
        return False

    def years_out(self, today: Day | None) -> float:
        """A key that sorts it within its group."""
        return 0.0


class CurveQuote(Quote, frozen=True):
    """A quote that a curve is calibrated to."""

    is_spread: ClassVar[bool] = False  # a move of the market's level leaves it where it is

    def equation(self, today: Day, context: Context) -> Equation | None:
        """Its equation, or None once expired. For theta, `today` is the day after the context's own."""
        raise NotImplementedError

    def trade(self, context: Context, size: float, rate: float) -> AnyInstrument:
        """The instrument that this quotes, dealt at `rate`. A positive size gains when the rate falls."""
        raise NotImplementedError


class TenorQuote(CurveQuote, frozen=True):
    """A quote whose maturity is a `tenor` ahead."""

    tenor: Tenor

    def years_out(self, today: Day | None) -> float:
        return self.tenor.years

    def maturity(self, start: Day) -> Day:
        end = self.tenor.after(start)
        check_range(f"the maturity of {self.name},", date.fromordinal(end))
        return end


def spot_period(conventions: Conventions, index: str, today: Day, tenor: Tenor) -> tuple[date, date, bool]:
    """Spot, the unadjusted end, and whether it rolls on month ends because spot ends its month."""
    rules = conventions.index(index)
    calendar = conventions.calendar(rules.calendar)
    # On a holiday, a term rate's quote is for its next fixing: the last one is no longer a matter of quotes.
    spot = calendar.advance(calendar.following(today) if rules.tenor else today, rules.spot_lag)
    month_end = tenor.months > 0 and calendar.ends_month(spot)
    end = tenor.after(spot, month_end=month_end)
    check_range("a quote's maturity,", date.fromordinal(end))
    if calendar.adjust(end, rules.adjustment) <= spot:
        end = calendar.advance(spot, 1)
    return date.fromordinal(spot), date.fromordinal(end), month_end


class _ParQuote(TenorQuote, frozen=True):
    """The rate at which an instrument is worth nothing."""

    def instrument(self, today: Day, context: Context, rate: float) -> AnyInstrument:
        """The instrument on one unit, on the side that gains when the rate falls."""
        raise NotImplementedError

    def equation(self, today: Day, context: Context) -> Equation:
        at_zero, at_one = (
            self.instrument(today, context, rate).resolve(context).flows for rate in (0.0, 1.0)
        )
        for one, zero in zip(at_one, at_zero, strict=True):
            one.amounts = [a - b for a, b in zip(one.amounts, zero.amounts, strict=True)]
        return Equation(self.node(at_zero), at_zero, at_one)

    def node(self, flows: Sequence[Flows]) -> Day:
        return max(term[0] for leg in flows for term in leg.terms)

    def trade(self, context: Context, size: float, rate: float) -> AnyInstrument:
        return self.instrument(context.today, context, rate).times(size)


class SwapQuote(_ParQuote, frozen=True):
    """The par rate of the spot-starting swap."""

    def instrument(self, today: Day, context: Context, rate: float) -> Swap:
        start, end, month_end = spot_period(context.conventions, self.group, today, self.tenor)
        return Swap(self.group, "receive", 1.0, start, end, rate, end_of_month=month_end)


class BasisQuote(_ParQuote, frozen=True):
    """The spread over the index's `basis_index` at which the two swap at par."""

    is_spread: ClassVar[bool] = True

    def instrument(self, today: Day, context: Context, rate: float) -> BasisSwap:
        start, end, month_end = spot_period(context.conventions, self.group, today, self.tenor)
        other = str(context.conventions.index(self.group).basis_index)
        return BasisSwap(other, self.group, "receive", 1.0, start, end, rate, end_of_month=month_end)


class FraQuote(_ParQuote, frozen=True):
    """The FRA on the index's own tenor that starts this long after spot."""

    def instrument(self, today: Day, context: Context, rate: float) -> Fra:
        floating = IndexRates(context, self.group)
        opens = spot_period(context.conventions, self.group, today, self.tenor)[1].toordinal()
        start = floating.calendar.adjust(opens, floating.rules.adjustment)
        period = date.fromordinal(start), date.fromordinal(floating.term_end(start))
        return Fra(self.group, "receive", 1.0, *period, rate)

    def node(self, flows: Sequence[Flows]) -> Day:
        return abs(flows[0].terms[-1][1])


class DepositQuote(TenorQuote, frozen=True):
    """A simple rate from spot. `1D` is from today to the next business day."""

    def equation(self, today: Day, context: Context) -> Equation:
        (start, end), block = self._days(today, context.conventions), context.conventions.block(self.group)
        years = (end - start) / context.conventions.index(self.group).basis
        principal = Flows(block, (payment(start), -1.0), (payment(end), 1.0))
        return Equation(end, [principal], [Flows(block, (payment(end), years))])

    def trade(self, context: Context, size: float, rate: float) -> Deposit:
        start, end = map(date.fromordinal, self._days(context.today, context.conventions))
        return Deposit(self.group, "lend", 1.0, start, end, rate).times(size)

    def _days(self, today: Day, conventions: Conventions) -> tuple[Day, Day]:
        calendar = conventions.curve_calendar(self.group)
        if self.tenor == Tenor(0, 1):
            return calendar.following(today), calendar.advance(calendar.following(today), 1)
        start, end, _ = spot_period(conventions, self.group, today, self.tenor)
        return start.toordinal(), calendar.adjust(end.toordinal(), conventions.index(self.group).adjustment)


class FutureQuote(CurveQuote, frozen=True):
    """The price of a short-rate future."""

    contract: str
    month: str
    end: Day

    lot: ClassVar[float] = 1.0

    def rate(self, value: float) -> float:
        return (100 - value) / 100

    def check(self, value: float, conventions: Conventions) -> None:
        conventions.check_future_price(self.name, value)

    def years_out(self, today: Day | None) -> float:
        return (self.end - (today or self.end)) / 365

    def equation(self, today: Day, context: Context) -> Equation | None:
        contract = context.conventions.future(self.contract)
        if last_fixing(context, contract, self.month) < today:
            return None
        rate, node = settlement_rate(context, contract, self.month, today), self.end
        if contract.rate == "term":
            floating = IndexRates(context, contract.index)
            node = floating.term_end(floating.calendar.following(reference_period(contract, self.month)[0]))
        return Equation(node, [rate], [Flows(rate.block, (UNDISCOUNTED, -1.0))])

    def trade(self, context: Context, size: float, rate: float) -> StirFuture:
        return StirFuture(self.contract, self.month, size, round(100 - 100 * rate, 10))


class ParYieldQuote(TenorQuote, frozen=True):
    """A par yield: simple interest under a year, then a bond worth par. Dates are unadjusted."""

    def equation(self, today: Day, context: Context) -> Equation:
        end, block = self.maturity(today), context.conventions.block(self.group)
        fixed, scaled = Flows(block, (payment(end), 1.0), (UNDISCOUNTED, -1.0)), Flows(block)
        if self.tenor.years < 1:
            scaled.add(payment(end), (end - today) / 365)
            return Equation(end, [fixed], [scaled])
        months = months_per_period(context.conventions.bond_market(self.group).frequency)
        dates = roll_dates(today, end, months, month_end=False)
        for day in dates[1:-1]:
            scaled.add(payment(day), months / 12)
        scaled.add(payment(end), months / 12 * (end - dates[-2]) / (dates[-1] - dates[-2]))
        return Equation(end, [fixed], [scaled])

    def trade(self, context: Context, size: float, rate: float) -> Bond:
        return _from_today(self, context, size, rate if self.tenor.years >= 1 else 0.0)


class ZeroQuote(TenorQuote, frozen=True):
    """A continuously compounded ACT/365F zero rate to the unadjusted date."""

    def equation(self, today: Day, context: Context) -> Equation:
        end, block = self.maturity(today), context.conventions.block(self.group)
        years = (end - today) / 365

        def transform(rate: float) -> RateTransform:
            factor = exp(-rate * years)
            return RateTransform(rate, factor, -years * factor, years**2 * factor)

        return Equation(
            end, [Flows(block, (payment(end), 1.0))], [Flows(block, (UNDISCOUNTED, -1.0))], transform
        )

    def trade(self, context: Context, size: float, rate: float) -> Bond:
        return _from_today(self, context, size, 0.0)


class PriceQuote(Quote, frozen=True):
    """A clean price that bonds or bond futures are marked to."""

    def rate(self, value: float) -> float:
        """Minus price over a duration of 15 years, so that no long bond's ordinary move counts as a jump."""
        return -value / 1500

    def check(self, value: float, conventions: Conventions) -> None:
        if not 2 <= value <= 1000:
            raise PricingError(
                f"{self.name} {value:g} is outside 2 to 1000; a price is per 100 of face, such as 99.125"
            )


class BondPriceQuote(PriceQuote, CurveQuote, frozen=True):
    """The clean price of a regular bond, for settlement today. Its rate is its yield."""

    coupon: float
    end: date

    def years_out(self, today: Day | None) -> float:
        return (self.end.toordinal() - (today or 0)) / 365

    def equation(self, today: Day, context: Context) -> Equation | None:
        if self.end.toordinal() <= today:
            return None
        bond = QuotedBond(self, context, today)
        if bond.payments[-1][0] <= 0:  # under 30/360 its last day may count for no time: there is no yield
            return None
        flows = self.trade(context, 1.0, 0.0).flows(context.conventions, today, sold_on=today)
        return Equation(
            flows.terms[-1][0], [flows], [Flows(flows.block, (UNDISCOUNTED, -1.0))], bond.transform
        )

    def trade(self, context: Context, size: float, rate: float) -> Bond:
        return Deliverable(self.coupon, self.end).bond(self.group).times(size / 100)


class QuotedBond:
    """The bond of a price quote on one date, which converts between its clean price and its yield."""

    def __init__(self, quote: BondPriceQuote, context: Context | None, today: Day | None = None) -> None:
        if context is None:
            raise PricingError(f"{quote.name} moves by its yield, which depends on the date; give a context")
        if quote.end.toordinal() <= (today := today or context.today):
            raise PricingError(f"{quote.name} has matured, so it has no yield; leave it out")
        bond, conventions = quote.trade(context, 1.0, 0.0), context.conventions
        self.payments, self.accrued = bond.payments(conventions, today), bond.accrued(conventions, today)
        self._per_year = bond.coupons(conventions).per_year

    def rate(self, clean: float) -> float:
        return yield_from_price(self.payments, clean + self.accrued, self._per_year)

    def price(self, rate: float) -> float:
        return at_yield(self.payments, rate, self._per_year).price - self.accrued

    def transform(self, clean: float) -> RateTransform:
        dirty, _, duration, convexity = at_yield(self.payments, rate := self.rate(clean), self._per_year)
        return RateTransform(rate, dirty / 100, -duration * dirty / 100, convexity * dirty / 100)


def _from_today(quote: TenorQuote, context: Context, face: float, coupon: float) -> Bond:
    start, end = map(date.fromordinal, (context.today, quote.maturity(context.today)))
    return Bond(quote.group, face, coupon, start, end)


_BY_TENOR: dict[str, Callable[[str, str, Tenor], CurveQuote]] = {
    "OIS": SwapQuote,
    "IRS": SwapQuote,
    "BASIS": BasisQuote,
    "FRA": FraQuote,
    "DEPO": DepositQuote,
    "PAR": ParYieldQuote,
    "ZERO": ZeroQuote,
}


def parse_quote(name: str, conventions: Conventions) -> CurveQuote:
    parts = name.split(".", 2)
    if len(parts) != 3:
        raise PricingError(f"{name!r} is not a quote; write CURVE.KIND.TERM, such as USD-SOFR.OIS.10Y")
    curve, kind, term = parts
    if kind == "BOND":
        return _bond_price(name, curve, term, conventions)
    if kind in conventions.futures:
        contract = conventions.future(kind)
        if contract.index != curve:
            raise PricingError(f"{name}: {kind} is a future on {contract.index}; list it on that curve")
        return FutureQuote(name, curve, kind, term, reference_period(contract, term)[1])
    if kind not in _BY_TENOR:
        remedy = suggest(kind, [*_BY_TENOR, "BOND", *conventions.futures])
        raise PricingError(f"{name}: quote kind {kind!r} is unknown; {remedy}")
    if kind not in ("PAR", "ZERO"):
        index = conventions.index(curve)
        if kind in (("OIS",) if index.tenor else ("IRS", "FRA")):
            raise PricingError(
                f"{name}: an overnight index has OIS quotes, and a term index IRS and FRA ones"
            )
        if kind == "BASIS" and index.basis_index is None:
            raise PricingError(f"{name}: give indices.{curve} the basis_index that this is a spread over")
    return _BY_TENOR[kind](name, curve, parse_tenor(term))


def _bond_price(name: str, curve: str, term: str, conventions: Conventions) -> BondPriceQuote:
    try:
        percent, maturity = re.findall(r"^(\d{1,2}(?:\.\d{1,6})?)\.(\d{4}-\d\d-\d\d)$", term, re.ASCII)[0]
        end = date.fromisoformat(maturity)
    except (IndexError, ValueError):
        raise PricingError(
            f"{name}: write the coupon in percent and the maturity, like UST.BOND.4.25.2031-06-30"
        ) from None
    check_range(f"the maturity of {name},", end)
    conventions.check_rate(f"the coupon of {name},", float(percent) / 100)
    return BondPriceQuote(name, curve, float(percent) / 100, end)

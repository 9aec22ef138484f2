"""Quotes of swaps, deposits, FRAs and futures. Each is resolved by the code that resolves booked trades."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.curves.quote import CurveQuote, Equation
from pricing.dates.days import Day, check_range
from pricing.dates.tenor import Tenor
from pricing.instruments.basis_swap import BasisSwap
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.legs import IndexRates
from pricing.instruments.money_market import Deposit, Fra
from pricing.instruments.stir_future import StirFuture, last_fixing, reference_period, settlement_rate
from pricing.instruments.swap import Swap
from pricing.terms import UNDISCOUNTED, Flows, payment


class TenorQuote(CurveQuote, frozen=True):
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


class _Dealt(TenorQuote, frozen=True):
    """The rate at which an instrument is worth nothing."""

    def instrument(self, today: Day, context: Context, rate: float) -> AnyInstrument:
        """On one unit, and on the side that gains when the rate falls."""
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


class SwapQuote(_Dealt, frozen=True):
    """The par rate of the spot-starting swap."""

    def instrument(self, today: Day, context: Context, rate: float) -> Swap:
        start, end, month_end = spot_period(context.conventions, self.group, today, self.tenor)
        return Swap(self.group, "receive", 1.0, start, end, rate, end_of_month=month_end)


class BasisQuote(_Dealt, frozen=True):
    """The spread over the index's `basis_index` at which the two swap at par."""

    is_spread: ClassVar[bool] = True

    def instrument(self, today: Day, context: Context, rate: float) -> BasisSwap:
        start, end, month_end = spot_period(context.conventions, self.group, today, self.tenor)
        other = str(context.conventions.index(self.group).basis_index)
        return BasisSwap(other, self.group, "receive", 1.0, start, end, rate, end_of_month=month_end)


class FraQuote(_Dealt, frozen=True):
    """The FRA on the index's own tenor that starts this long after spot."""

    def instrument(self, today: Day, context: Context, rate: float) -> Fra:
        floating = IndexRates(context, self.group)
        opens = spot_period(context.conventions, self.group, today, self.tenor)[1].toordinal()
        start = floating.calendar.adjust(opens, floating.rules.adjustment)
        return Fra(
            self.group,
            "receive",
            1.0,
            date.fromordinal(start),
            date.fromordinal(floating.term_end(start)),
            rate,
        )

    def node(self, flows: Sequence[Flows]) -> Day:
        return abs(flows[0].terms[-1][1])


class DepositQuote(TenorQuote, frozen=True):
    """A simple rate from spot. `1D` is from today to the next business day."""

    def equation(self, today: Day, context: Context) -> Equation:
        (start, end), block = self._days(today, context.conventions), context.conventions.block(self.group)
        years = (end - start) / context.conventions.index(self.group).basis
        return Equation(
            end,
            [Flows(block, (payment(start), -1.0), (payment(end), 1.0))],
            [Flows(block, (payment(end), years))],
        )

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

"""A short-rate future: on an overnight index averaged or compounded over its period, or on a term rate."""

import re
from datetime import date
from math import exp, expm1

from pricing.context import Context
from pricing.conventions import Conventions, FutureContract
from pricing.dates.days import Day, add_months, check_range, third_wednesday
from pricing.errors import PricingError
from pricing.instruments.base import Analytics, BlotterFormat, Instrument, Lots, MarketView
from pricing.instruments.legs import IndexRates, growth
from pricing.instruments.resolved import ResolvedTrade, with_carry
from pricing.terms import NO_DAY, UNDISCOUNTED, Flows


class StirFuture(Instrument, frozen=True, tag="stir_future"):
    """A short-rate future, worth the undiscounted margin since it was dealt at `price`, until it settles."""

    contract: str
    month: str
    lots: Lots
    price: float

    sized_by = "lots"
    blotter = BlotterFormat("stir sofr_future", ignores="expiry")

    def own_curve(self, conventions: Conventions) -> str:
        return conventions.future(self.contract).index

    def notional_per_unit(self, conventions: Conventions) -> float:
        contract = conventions.future(self.contract)
        return contract.point_value * 100 * 12 / contract.months

    def check(self, conventions: Conventions) -> None:
        reference_period(conventions.future(self.contract), self.month)
        conventions.check_future_price("price", self.price)

    def resolve(self, context: Context) -> ResolvedTrade:
        contract = context.conventions.future(self.contract)
        calendar = context.history(contract.index).calendar
        if last_fixing(context, contract, self.month) < calendar.preceding(context.today):
            return ResolvedTrade()

        def margin(day: Day) -> Flows:
            per_point = self.lots * contract.point_value
            flows = settlement_rate(context, contract, self.month, day).times(-100 * per_point)
            flows.add(UNDISCOUNTED, per_point * (100 - self.price))
            return flows

        today = [margin(context.today)]
        return with_carry(today, [margin(context.next_day)]) if contract.volatility else ResolvedTrade(today)

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        per_point = self.lots * context.conventions.future(self.contract).point_value
        return {"price": self.price + pv / per_point if per_point else None}


def month_start(month: str) -> Day:
    if not re.fullmatch(r"[1-9]\d{3}-(0[1-9]|1[0-2])", month, re.ASCII):
        raise PricingError(f"month {month[:40]!r} is not a month; write one like 2025-06")
    first = date.fromisoformat(f"{month}-01")
    check_range("month", first)
    return first.toordinal()


def reference_period(contract: FutureContract, month: str) -> tuple[Day, Day]:
    """The period's first day and the day after its last. Neither moves for a holiday."""
    start = month_start(month)
    end = add_months(start, contract.months)
    check_range("the period's end", date.fromordinal(end))
    return (start, end) if contract.starts == "first_day" else (third_wednesday(start), third_wednesday(end))


def last_fixing(context: Context, contract: FutureContract, month: str) -> Day:
    """The day of the future's last fixing. It settles on the business day after."""
    floating, (start, end) = IndexRates(context, contract.index), reference_period(contract, month)
    return floating.fixing_day(start) if contract.rate == "term" else floating.calendar.preceding(end - 1)


def settlement_rate(context: Context, contract: FutureContract, month: str, today: Day) -> Flows:
    """Undiscounted terms that add up to the futures rate, with the convexity that is left on `today`."""
    floating, (start, end) = IndexRates(context, contract.index), reference_period(contract, month)
    flows = Flows(context.conventions.block(contract.index))
    if contract.rate == "term":
        start = floating.calendar.following(start)
        end = floating.term_end(start)
        constant = floating.add_interest(flows, 1.0, start, end, NO_DAY)
    else:
        constant = _add_overnight(flows, floating, contract, start, end)
    if contract.volatility and today <= last_fixing(context, contract, month):
        for n, (_, begins, ends, _) in enumerate(flows.terms):
            flows.amounts[n] *= exp(
                _convexity(contract, *(max(abs(day) - today, 0) / 365 for day in (begins, ends)))
            )
    flows.add(UNDISCOUNTED, constant)
    return flows.times(floating.rules.basis / (end - start))


def _add_overnight(
    flows: Flows, floating: IndexRates, contract: FutureContract, start: Day, end: Day
) -> float:
    """Add the overnight growth and return the constant. A holiday accrues the rate of the day before."""
    history, calendar, days = floating.history, floating.calendar, floating.calendar.days
    first, stop = calendar.index(calendar.preceding(start)), calendar.index(end)
    shares = [
        (min(days[n + 1], end) - max(days[n], start)) / (days[n + 1] - days[n]) for n in range(first, stop)
    ]
    if contract.rate == "average":
        spans = [(n, n + 1, share) for n, share in enumerate(shares, first)]
    else:
        # A share s of a day's growth g is (1 - s) + s * g: a mix of leaving that day out and taking it.
        heads = [(first, shares[0]), (first + 1, 1 - shares[0])]
        tails = [(stop, shares[-1]), (stop - 1, 1 - shares[-1])]
        spans = [(head, tail, a * b) for head, a in heads for tail, b in tails if a * b]
    for head, tail, share in spans:
        term, fixed_so_far = growth(history, head, tail, NO_DAY)
        flows.add(term, share * fixed_so_far)
    flows.stand_in = first < history.first_projected and history.stands_in(first, stop)
    return -sum(share for *_, share in spans)


def _convexity(contract: FutureContract, start: float, end: float) -> float:
    """The log of the growth that the future expects over that period, less the forward's, in Hull-White."""
    a, variance = contract.mean_reversion, contract.volatility**2

    def decay(speed: float, years: float) -> float:
        return -expm1(-speed * years) / speed

    def of_integral(years: float) -> float:
        return variance * (years - 2 * decay(a, years) + decay(2 * a, years)) / a**2

    span, at_start = decay(a, end - start), variance * decay(2 * a, start)
    if contract.rate == "term":
        return span * (span * at_start + variance * decay(a, start) ** 2 / 2)
    return (span**2 * at_start + of_integral(end - start) + of_integral(end) - of_integral(start)) / 2

"""A swap of a fixed rate against an index: overnight and compounded in arrears, or a term rate."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain, pairwise, repeat
from typing import Literal, NamedTuple

from pricing.context import Context
from pricing.conventions import Conventions, Lag
from pricing.dates.day_count import DayCount, year_fraction
from pricing.dates.days import Day
from pricing.dates.schedule import Stub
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
    FIXED_SIDES,
    Analytics,
    BlotterFormat,
    Instrument,
    MarketView,
    Notional,
    Notionals,
    check_period,
)
from pricing.instruments.legs import IndexRates, RateObservation, boundaries, check_observation
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment

# A period's start, end and notional, and whether the fixed leg and the floating leg accrue over it.
Span = tuple[Day, Day, float, bool, bool]


class Period(NamedTuple):
    """An unpaid period, whose terms in the flows end at `stop`. It pays `annuity` per unit of fixed rate."""

    start: Day
    end: Day
    stop: int
    annuity: float


class Swap(Instrument, frozen=True, tag="swap"):
    """A fixed-for-floating swap. `side` is the fixed leg's, and a term left out follows the index."""

    index: str
    side: Literal["pay", "receive"]
    notional: Notional
    start: date
    end: date
    rate: float
    spread: float = 0.0
    frequency: str | None = None
    day_count: DayCount | None = None
    payment_lag: Lag | None = None
    stub: Stub | None = None
    end_of_month: bool = False
    lookback: Lag = 0
    observation_shift: bool | Lag = False  # true shifts by `lookback`; a number is its own lookback
    lockout: Lag = 0
    notionals: Notionals | None = None
    fixed_periods: Accruals | None = None
    floating_periods: Accruals | None = None

    sized_by = "notional notionals"
    sides = "side", "pay", "receive"
    blotter = BlotterFormat(
        "irs ois swaps interest_rate_swap ir_swap ois_swap vanilla_swap fixed_float",
        sided_names={"payer_swap": "payer", "receiver_swap": "receiver"},
        words={"side": FIXED_SIDES},  # not buy, which means pay to some desks and receive to others
        columns={"spread": "spread margin"},
    )

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("rate", self.rate)
        conventions.check_rate("spread", self.spread)
        if self.fixed_periods or self.floating_periods:
            self._check_listed(conventions)
        periods = len(self.boundaries(conventions)) - 1
        if self.notionals is not None and len(self.notionals) != periods:
            raise PricingError(
                f"notionals has {len(self.notionals)} entries but the swap has {periods} periods; "
                "give one for each period of the fixed leg, past ones too"
            )
        check_observation(conventions, self.index, self.lookback, self.observation_shift, self.lockout)

    def boundaries(self, conventions: Conventions) -> tuple[Day, ...]:
        """The fixed leg's adjusted period dates."""
        if self.fixed_periods:
            return boundaries_of(self.fixed_periods)
        frequency = conventions.index(self.index).frequency if self.frequency is None else self.frequency
        return boundaries(
            conventions, self.index, self.start, self.end, frequency, self.stub, self.end_of_month
        )

    def resolve(self, context: Context) -> ResolvedTrade:
        if self.fixed_periods:
            flows, _, stubs = self._listed_periods(context)
            return ResolvedTrade([flows, *stubs])
        return ResolvedTrade([self.periods(context)[0]])

    def periods(self, context: Context) -> tuple[Flows, list[Period]]:
        """The unpaid periods of both legs, each of which ends in its plain payment."""
        if self.fixed_periods:
            return self._listed_periods(context)[:2]
        return self.over(self.spans(context.conventions), context)

    def over(self, spans: Iterable[Span], context: Context) -> tuple[Flows, list[Period]]:
        """The flows and periods of these spans alone."""
        floating = IndexRates(context, self.index, self.payment_lag)
        flows = Flows(context.conventions.swap_block(self.index))
        day_count, basis = self.day_count or floating.rules.day_count, floating.rules.basis
        observation = self._observation
        sign, periods = 1.0 if self.side == "receive" else -1.0, []
        for start, end, size, is_fixed, floats in spans:
            pay = floating.pay_day(end)
            if pay > context.today:
                notional = sign * size
                annuity = notional * year_fraction(day_count, start, end) if is_fixed else 0.0
                amount = self.rate * annuity
                if floats:
                    amount += floating.add_interest(flows, -notional, start, end, pay, observation)
                    amount -= notional * self.spread * (end - start) / basis
                flows.add(payment(pay), amount)
                periods.append(Period(start, end, len(flows.terms), annuity))
        return flows, periods

    def legs(self, context: Context) -> tuple[Flows, list[float]]:
        """The flows, and how much each changes for a unit of fixed rate."""
        flows, periods = self.periods(context)
        per_rate = [0.0] * len(flows.terms)
        for period in periods:
            per_rate[period.stop - 1] = period.annuity
        return flows, per_rate

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        flows, per_rate = self.legs(context)
        annuity = market.worth(Flows(flows.block, *zip(flows.terms, per_rate, strict=True)))
        has_one_rate = all(period.rate is None for period in self.fixed_periods or ())
        return {"par_rate": self.rate - pv / annuity if annuity and has_one_rate else None}

    def listed(self, conventions: Conventions) -> tuple[tuple[Accrual, ...], tuple[Accrual, ...]]:
        """The fixed and the floating periods, whether they are listed or follow from conventions."""
        if self.fixed_periods and self.floating_periods:
            return self.fixed_periods, self.floating_periods
        rules = conventions.index(self.index)
        paying = conventions.calendar(rules.payment_calendar or rules.calendar)
        lag = rules.payment_lag if self.payment_lag is None else self.payment_lag
        fixed, floating = [], []
        for start, end, size, is_fixed, floats in self.spans(conventions):
            first, last, pay = map(date.fromordinal, (start, end, paying.advance(end, lag)))
            period = Accrual(first, last, pay, size / self.notional)
            fixed += [period] * is_fixed
            floating += [period] * floats
        return tuple(fixed), tuple(floating)

    def _check_listed(self, conventions: Conventions) -> None:
        if not (self.fixed_periods and self.floating_periods):
            raise PricingError("give both fixed_periods and floating_periods, or neither")
        check_unset(self, ("frequency", "payment_lag", "stub", "end_of_month", "notionals"))
        check_accruals(self.fixed_periods, None, conventions)
        check_accruals(self.floating_periods, self.index, conventions)
        check_end(self.fixed_periods, self.end)

    def _listed_periods(self, context: Context) -> tuple[Flows, list[Period], list[Flows]]:
        """As `periods`, and the stubs that are on other curves."""
        flows, periods = Flows(context.conventions.swap_block(self.index)), []
        day_count = self.day_count or context.conventions.index(self.index).day_count
        notional = self.notional if self.side == "receive" else -self.notional
        for period in self.fixed_periods or ():
            start, end, pay = period.days
            if pay > context.today:
                annuity = notional * period.share * year_fraction(day_count, start, end)
                flows.add(payment(pay), annuity * (self.rate if period.rate is None else period.rate))
                periods.append(Period(start, end, len(flows.terms), annuity))
        leg = ListedLeg(context, self.index, self.spread, self._observation)
        for period in self.floating_periods or ():
            start, end, pay = period.days
            if pay > context.today:
                leg.add(flows, period, -notional * period.share)
                periods.append(Period(start, end, len(flows.terms), 0.0))
        return flows, periods, leg.stubs

    def spans(self, conventions: Conventions) -> Iterator[Span]:
        fixed = self.boundaries(conventions)
        sizes = self.notionals or [self.notional] * (len(fixed) - 1)
        together = conventions.index(self.index).tenor is None
        spans: Iterator[Span] = zip(fixed, fixed[1:], sizes, repeat(True), repeat(together))
        if together:
            return spans
        days = boundaries(conventions, self.index, self.start, self.end, None, self.stub, self.end_of_month)
        floating = ((a, b, sizes[bisect_right(fixed, a) - 1], False, True) for a, b in pairwise(days))
        return chain(spans, floating)

    @property
    def _observation(self) -> RateObservation:
        return RateObservation.of(self.lookback, self.observation_shift, self.lockout)

"""A leg's periods listed one by one, for a trade whose schedule no convention gives."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated

import msgspec
from msgspec import Meta

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.legs import PLAIN, IndexRates, RateObservation
from pricing.terms import Flows, payment

MAX_PERIODS = 1200
_LONGEST_ADJUSTMENT = 14  # days


class Accrual(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One listed period of a leg. Its dates are adjusted already."""

    start: date
    end: date
    pay: date
    share: Annotated[float, Meta(ge=0, le=1000)] = 1.0  # of the trade's notional
    rate: float | None = None  # in place of the fixed rate, or on a floating leg of the index
    spread: float | None = None
    fixing: date | None = None  # of a term rate, if not its index's spot lag before `start`
    # A stub's own term rate, or the two that it is interpolated between.
    indices: Annotated[tuple[str, ...], Meta(max_length=2)] = ()
    own_term: bool = False  # a stub's rate is for its own dates, and no index here fixes it

    @property
    def days(self) -> tuple[Day, Day, Day]:
        return self.start.toordinal(), self.end.toordinal(), self.pay.toordinal()


Accruals = Annotated[tuple[Accrual, ...], Meta(min_length=1, max_length=MAX_PERIODS)]


def boundaries_of(periods: Sequence[Accrual]) -> tuple[Day, ...]:
    return (periods[0].start.toordinal(), *(period.end.toordinal() for period in periods))


def check_unset(instrument: msgspec.Struct, fields: Iterable[str]) -> None:
    """Refuse fields that listed periods would override."""
    for field in fields:
        if (value := getattr(instrument, field)) is not None and value is not False:
            raise PricingError(f"{field} has no effect when the periods are listed; remove it")


def check_end(periods: Sequence[Accrual], end: date) -> None:
    """Refuse an `end` far from the list's. Only the list is priced, so a mismatch would pass unnoticed."""
    if abs((periods[-1].end - end).days) > _LONGEST_ADJUSTMENT:
        raise PricingError(f"end is {end} but the listed periods end on {periods[-1].end}; make them agree")


def check_accruals(periods: Sequence[Accrual], index: str | None, conventions: Conventions) -> None:
    """Refuse periods that do not join up or do not suit their `index`, which is None for a fixed leg."""
    for earlier, later in pairwise(periods):
        if earlier.end != later.start:
            raise PricingError(
                f"a period ends on {earlier.end} but the next starts on {later.start}; join them"
            )
    for period in periods:
        for day in (period.start, period.end, period.pay, period.fixing or period.start):
            check_range("a period's date", day)
        if period.end <= period.start or period.pay < period.start:
            raise PricingError(f"the period from {period.start} must end after it starts, and pay no earlier")
        conventions.check_rate("a period's rate", period.rate or 0.0)
        conventions.check_rate("a period's spread", period.spread or 0.0)
        if index is not None and conventions.index(index).tenor is not None:
            _check_term_rate(period, index, conventions)
        elif period.fixing or period.indices or period.own_term:
            raise PricingError("fixing, indices and own_term are for a term rate's periods; remove them")
        elif index is None and period.spread is not None:
            raise PricingError("a fixed period has no spread; add it to the period's rate")
        elif index is not None:
            calendar = conventions.calendar(conventions.index(index).calendar)
            start, end, pay = map(calendar.index, period.days)
            if start == end or pay < end:
                raise PricingError(
                    f"the period from {period.start} must hold a day of {index}, and pay once all have fixed"
                )


def _check_term_rate(period: Accrual, index: str, conventions: Conventions) -> None:
    if period.fixing is not None and not 0 <= (period.start - period.fixing).days <= 14:
        raise PricingError(f"fixing {period.fixing} must be in the two weeks up to the period's start")
    if (period.rate is not None) + bool(period.indices) + period.own_term > 1:
        raise PricingError(f"the period from {period.start} may have only one of rate, indices and own_term")
    tenors: set[str | None] = set()
    for name in period.indices or (index,):
        rules = conventions.index(name)
        if rules.tenor in (None, *tenors) or rules.currency != conventions.index(index).currency:
            raise PricingError(
                f"a stub's indices must be term rates of different tenors, in {index}'s currency"
            )
        tenors.add(rules.tenor)
        if period.fixing and not conventions.calendar(rules.calendar).is_business_day(
            period.fixing.toordinal()
        ):
            raise PricingError(
                f"{name} does not fix on {period.fixing}, a holiday of {rules.calendar}; "
                "correct the fixing date, or the index's calendar"
            )


class ListedLeg:
    """Builds the flows of a floating leg's listed periods. `stubs` holds those on other curves."""

    def __init__(
        self, context: Context, index: str, spread: float = 0.0, observation: RateObservation = PLAIN
    ) -> None:
        self._context, self._spread, self._observation = context, spread, observation
        self._floating = IndexRates(context, index)
        self.stubs: list[Flows] = []

    def add(self, flows: Flows, period: Accrual, notional: float) -> None:
        """Add the period's interest to `flows`, ending in its plain payment."""
        start, end, pay = period.days
        spread = self._spread if period.spread is None else period.spread
        amount = notional * ((period.rate or 0.0) + spread) * (end - start) / self._floating.rules.basis
        if period.indices:
            self._add_stub(flows, period, notional)
        elif period.rate is None and self._floating.rules.tenor is None:
            amount += self._floating.add_interest(flows, notional, start, end, pay, self._observation)
        elif period.rate is None:
            amount += self._add_term_rate(self._floating, flows, period, notional)
        flows.add(payment(pay), amount)

    def _add_stub(self, flows: Flows, period: Accrual, notional: float) -> None:
        """Interpolate linearly in the days that each rate is for, as the ISDA definitions do."""
        (start, end, pay), context = period.days, self._context
        rates = [IndexRates(context, name) for name in period.indices]
        first, *second = (floating.term_end(start) for floating in rates)
        later = (end - first) / (second[0] - first) if second and second[0] != first else 0.0
        for name, floating, weight in zip(period.indices, rates, (1 - later, later), strict=False):
            stub = Flows(context.conventions.block(flows.block.discount, name))
            stub.add(payment(pay), self._add_term_rate(floating, stub, period, notional * weight))
            self.stubs.append(stub)

    def _add_term_rate(self, floating: IndexRates, flows: Flows, period: Accrual, notional: float) -> float:
        start, end, pay = period.days
        fixing = floating.fixing_day(start) if period.fixing is None else period.fixing.toordinal()
        if period.own_term and fixing < self._context.today:
            raise PricingError(
                f"its stub from {period.start} fixed on {date.fromordinal(fixing)}, on tenors that have no "
                "curve; give that period's rate (in FpML, as stubRate), or configure their curves"
            )
        value_day = floating.calendar.advance(fixing, floating.rules.spot_lag)
        until = value_day + end - start if period.own_term else None
        return floating.add_term_rate(flows, notional * (end - start), value_day, pay, until)

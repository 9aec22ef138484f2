"""European, Bermudan and American swaptions."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date
from typing import Literal

from msgspec.structs import replace

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.accruals import boundaries_of
from pricing.instruments.base import Analytics, BlotterFormat, Instrument, MarketView
from pricing.instruments.option import (
    SIGNS,
    BrokenPeriods,
    Decision,
    Style,
    TradedOption,
    check_dates,
    check_expiry,
    exercise_schedule,
    with_breakpoints,
)
from pricing.instruments.optionlet import implied_analytics, optionlet
from pricing.instruments.resolved import ExerciseRight, PayoffUnit, ResolvedTrade, closed_form, vols_input
from pricing.instruments.swap import Period, Span, Swap
from pricing.terms import Flows, Term, payment

_BASIS_SLICES = 8  # in which a term rate's basis runs off over a period that an American exercise breaks


class Swaption(TradedOption, frozen=True, tag="swaption"):
    """An option to enter `swap`, given as its holder would enter it: a payer swaption's has side `pay`.

    A Bermudan exercise gives the periods that start on or after its date. An American one within a period
    gives the rest of that period too.
    """

    expiry: date
    swap: Swap
    settlement: Literal["physical", "cash"] = "physical"
    style: Style = "european"
    exercise_dates: tuple[date, ...] = ()

    sized_by = "swap"
    blotter = BlotterFormat("swpn", sided_names={"payer_swaption": "payer", "receiver_swaption": "receiver"})

    def check(self, conventions: Conventions) -> None:
        self.swap.check(conventions)
        check_dates(self.expiry, self.style, self.exercise_dates)
        starts = self.swap.boundaries(conventions)[:-1]
        if self.swap.notionals is not None and (self.style != "european" or not any(self.swap.notionals)):
            raise PricingError("only a European swaption can amortise, and not to nothing; remove notionals")
        if self.swap.fixed_periods:
            self._check_listed(conventions)
        if self.style == "bermudan" and not self._legs_start_together(conventions):
            raise PricingError(
                "each fixed period of a Bermudan's swap must start with a floating one; "
                "make frequency a multiple of the index's tenor"
            )
        latest = starts[0] if self.style == "european" else starts[-1]
        if self.is_american():
            latest = self.swap.end.toordinal() - 7
        check_expiry(self.expiry, latest, "swap")

    def schedule(self) -> list[date]:
        return exercise_schedule(self.expiry, self.style, self.exercise_dates)

    def for_holder(self, day: date, conventions: Conventions) -> Swap:
        starts = self.swap.boundaries(conventions)
        if day.toordinal() <= starts[0]:
            return self.swap
        start = (
            day.toordinal()
            if self.is_american()
            else next(start for start in starts if start >= day.toordinal())
        )
        if self.swap.fixed_periods:
            fixed, floating = (
                tuple(period for period in leg if period.start.toordinal() >= start)
                for leg in self.swap.listed(conventions)
            )
            return replace(self.swap, fixed_periods=fixed, floating_periods=floating)
        return _Remainder(
            **{field: getattr(self.swap, field) for field in Swap.__struct_fields__}, first=start
        )

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        return None if self.settlement == "cash" else TradedOption.outcome(self, decision, conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        if self.settlement == "cash" and self.expiry.toordinal() < context.today:
            return ResolvedTrade()
        days, size = self.days_left(context), SIGNS[self.position]
        if self.style != "european":
            return ResolvedTrade(right=self._right(context, days, size))
        return closed_form("optionlet", [self.unit(context)], size, vols_input(self.swap.index, "swaption"))

    def unit(self, context: Context) -> PayoffUnit:
        swap, expiry = self.swap, self.expiry.toordinal()
        payer = swap.side == "pay"
        flows, per_rate = replace(swap, side="pay", rate=0.0).legs(context)
        years = round((swap.end - swap.start).days / 365.25 * 12) / 12
        return optionlet(flows, [-amount for amount in per_rate], swap.rate, payer, (expiry, expiry), years)

    def analytics(self, context: Context, pv: float, market: MarketView) -> Analytics:
        if self.style != "european":
            return {}
        return implied_analytics([self.unit(context)], SIGNS[self.position] * pv, context, market)

    def _legs_start_together(self, conventions: Conventions) -> bool:
        fixed, floating = map(boundaries_of, self.swap.listed(conventions))
        return set(fixed) <= set(floating) and fixed[0] == floating[0]

    def _check_listed(self, conventions: Conventions) -> None:
        fixed, floating = self.swap.listed(conventions)
        if self.is_american():
            raise PricingError("an American swaption's swap cannot list its periods; give it conventions")
        if any(period.rate is not None for period in fixed) or any(period.indices for period in floating):
            raise PricingError("a swaption's swap must have one fixed rate, and no stub on another index")
        shares = {period.share for period in (*fixed, *floating)}
        if not any(period.share for period in fixed) or (self.style != "european" and len(shares) > 1):
            raise PricingError("only a European swaption can amortise, and not to nothing; remove the shares")
        if self.style == "european":
            check_expiry(self.expiry, floating[0].start.toordinal(), "swap")

    def _right(self, context: Context, days: list[Day], size: float) -> ExerciseRight:
        flows, periods = self.for_holder(date.fromordinal(days[0]), context.conventions).periods(context)
        if self.is_american():
            return _american(flows, periods, days, size)
        # A floating period goes with the fixed one that it lies in, since exercise gives both or neither.
        starts = self.swap.boundaries(context.conventions)
        last_days: list[Day] = []
        for period in periods:
            last_days += [starts[bisect_right(starts, period.start) - 1]] * (period.stop - len(last_days))
        return ExerciseRight(flows, last_days, days, False, lambda day: 0.0, size)


def _american(flows: Flows, periods: list[Period], days: list[Day], size: float) -> ExerciseRight:
    """The right to enter a swap on any day.

    Once a period has begun, its floating side is worth its notional, due at once, and a little besides: a
    payment lag's cost, which lasts, or the basis over the discount curve, which runs off.
    """
    has_basis = flows.block.forward != flows.block.discount
    slices = _BASIS_SLICES if has_basis else 1
    given, last_days, broken = Flows(flows.block), [], []
    given.stand_in, first = flows.stand_in, 0
    for start, end, stop, _ in periods:
        *floating, (paid, plain) = zip(flows.terms[first:stop], flows.amounts[first:stop], strict=True)
        lent, first = sum(amount for _, amount in floating), stop
        broken.append((start, end, lent, len(given.terms)))
        held = [(paid, plain + lent, start), (paid, -lent, end - 1)]
        # Worth a payment at the start, but earns overnight interest from then on as the floating term does.
        at_par: Term = payment(start) if has_basis else (end, start, end, ())
        for term, notional in floating:
            held.append((payment(start), notional, start))
            for n in range(slices):
                last = start + int((end - start) * (n + 0.5) / slices) if has_basis else end - 1
                held += [(term, notional / slices, last), (at_par, -notional / slices, last)]
        for term, amount, last in held:
            given.add(term, amount)
            last_days.append(last)
    days = with_breakpoints(days, (period.start for period in periods))
    return ExerciseRight(given, last_days, days, True, BrokenPeriods(broken), size)


class _Remainder(Swap, frozen=True, tag="remainder"):
    """A swap from `first` on, on its original dates."""

    first: Day = 0

    def spans(self, conventions: Conventions) -> Iterator[Span]:
        index = conventions.index(self.index)
        first = conventions.calendar(index.calendar).following(self.first)
        for start, end, *rest in Swap.spans(self, conventions):
            if end > first:
                yield max(start, first), end, *rest  # type: ignore[misc]

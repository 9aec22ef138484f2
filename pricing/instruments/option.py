"""The base class of options that can be exercised, and what one becomes once it is."""

from collections.abc import Iterable
from datetime import date
from typing import ClassVar, Literal

import msgspec

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range, iso
from pricing.errors import PricingError
from pricing.instruments.base import Instrument
from pricing.instruments.resolved import ResolvedTrade

LongShort = Literal["long", "short"]
Style = Literal["european", "bermudan", "american"]

SIGNS = {"long": 1.0, "short": -1.0, "call": 1.0, "put": -1.0}


class Decision(msgspec.Struct, frozen=True, array_like=True):
    """Whether an option was exercised. From `date` on, it is what exercise gave, or nothing."""

    date: date
    exercised: bool


class BrokenPeriods(msgspec.Struct, frozen=True):
    """An American swaption's `cash`: exercise within a period gives its notional and remaining coupon."""

    periods: list[tuple[Day, Day, float, int]]  # start, end, notional, and the coupon's place among the flows

    def __call__(self, day: float) -> float:
        return sum(notional for start, end, notional, _ in self.periods if start + 1 <= day < end)

    def coupons_left(self, day: float) -> dict[int, float]:
        """The share of each coupon, by its place in the flows. It is paid when the whole would have been."""
        return {n: (end - day) / (end - start) for start, end, _, n in self.periods if start + 1 <= day < end}


class Option(Instrument, frozen=True):
    """An instrument that its holder can exercise into another."""

    exercised_by_default: ClassVar[bool] = True  # on its last date, if it is then in the money

    def schedule(self) -> list[date]:
        """Its exercise dates, in order. For an American option, the first and the last."""
        raise NotImplementedError

    def is_american(self) -> bool:
        return getattr(self, "style", None) == "american"

    def for_holder(self, day: date, conventions: Conventions) -> Instrument:
        """What exercising on that day gives the holder."""
        raise NotImplementedError

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        """What our side holds after that decision, if anything."""
        raise NotImplementedError

    def announced(self, day: date) -> Instrument:
        """What it is until `day`, once it is known that it will then be exercised."""
        return self

    def to_judge_by(self, context: Context) -> Instrument:
        """An instrument whose value is positive if the option is in the money at its last date."""
        return self.for_holder(self.schedule()[-1], context.conventions)

    def allows(self, day: date) -> bool:
        dates = self.schedule()
        return dates[0] <= day <= dates[-1] if self.is_american() else day in dates

    def is_settled_by(self, day: date, exercised: bool) -> bool:
        """Whether that decision is final. To decline before the last date gives nothing up."""
        return exercised or day >= self.schedule()[-1]

    def days_left(self, context: Context) -> list[Day]:
        days = [day.toordinal() for day in self.schedule()]
        if days[-1] < context.today and self.exercised_by_default:
            raise PricingError(
                f"it expired on {self.schedule()[-1]}, and the market cannot tell whether it was "
                "exercised; send an exercise event"
            )
        if self.is_american():
            return [max(days[0], context.today), days[-1]] if days[-1] >= context.today else []
        return [day for day in days if day >= context.today]


class TradedOption(Option, frozen=True):
    """An option that is bought or sold by itself, and not embedded in a bond."""

    position: LongShort

    sides = "position", "long", "short"

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        if not decision.exercised:
            return None
        return self.for_holder(decision.date, conventions).times(SIGNS[self.position])


def exercise_schedule(expiry: date, style: Style, earlier: tuple[date, ...]) -> list[date]:
    if style == "american":
        return [earlier[0] if earlier else date(1951, 1, 1), expiry]
    return sorted({*earlier, expiry})


def check_dates(expiry: date, style: Style, earlier: tuple[date, ...]) -> None:
    for day in (expiry, *earlier):
        check_range("an exercise date", day)
    if earlier and max(earlier) > expiry:
        raise PricingError(f"exercise date {max(earlier)} is after expiry {expiry}, which must be the last")
    if len(earlier) > {"european": 0, "american": 1, "bermudan": 1200}[style] or (
        style == "bermudan" and not earlier
    ):
        raise PricingError(
            'exercise_dates go with style "bermudan", which needs them, '
            'or "american", which takes only its first'
        )


def check_expiry(expiry: date, latest: Day, underlying: str) -> None:
    if expiry.toordinal() > latest:
        raise PricingError(f"expiry {expiry} is too late for this {underlying}; it must be by {iso(latest)}")


def with_breakpoints(days: list[Day], breakpoints: Iterable[Day]) -> list[Day]:
    """An American right's first and last days, and between them those on which its terms change."""
    return sorted({*days, *(day for day in breakpoints if days[0] < day < days[-1])})


def resolve_held(instrument: Instrument, decision: Decision | None, context: Context) -> ResolvedTrade:
    held = as_held(instrument, decision, context)
    return ResolvedTrade() if held is None else held.resolve(context)


def as_held(instrument: Instrument, decision: Decision | None, context: Context) -> Instrument | None:
    """What a trade is on the valuation date, given the decision on its exercise. None if it has lapsed."""
    if decision is None or not isinstance(instrument, Option):
        return instrument
    if not instrument.is_settled_by(decision.date, decision.exercised):
        return instrument
    if decision.date.toordinal() > context.today:
        is_certain = decision.exercised and instrument.allows(decision.date)
        return instrument.announced(decision.date) if is_certain else instrument
    if decision.exercised and not instrument.allows(decision.date):
        raise PricingError(
            f"it cannot be exercised on {decision.date}; correct the exercise event or the trade"
        )
    return instrument.outcome(decision, context.conventions)

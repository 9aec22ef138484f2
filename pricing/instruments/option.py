"""What options that can be exercised have in common."""

import datetime
from collections.abc import Iterable
from typing import ClassVar, Literal

import msgspec

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import Day, check_range
from pricing.errors import PricingError
from pricing.instruments.base import Instrument
from pricing.instruments.resolved import ResolvedTrade

Side = Literal["long", "short"]
Style = Literal["european", "bermudan", "american"]


class Decision(msgspec.Struct, frozen=True, array_like=True):
    """From `date` on, the option is what exercising it gave, or nothing."""

    date: datetime.date
    exercised: bool


class BrokenPeriods(msgspec.Struct, frozen=True):
    """A right's `cash`, where exercise within a period gives its notional and what is left of its coupon."""

    periods: list[tuple[Day, Day, float, int]]  # start, end, notional, and the coupon's place among the flows

    def __call__(self, day: float) -> float:
        return sum(notional for start, end, notional, _ in self.periods if start + 1 <= day < end)

    def coupons_left(self, day: float) -> dict[int, float]:
        """The share of each, by place. It is paid when the whole would have been."""
        return {n: (end - day) / (end - start) for start, end, _, n in self.periods if start + 1 <= day < end}


class Option(Instrument, frozen=True):
    exercised_by_default: ClassVar[bool] = True  # on its last date, if it is then in the money

    def schedule(self) -> list[datetime.date]:
        """Rising. For an American option, the first and the last."""
        raise NotImplementedError

    def is_american(self) -> bool:
        return False

    def for_holder(self, day: datetime.date, conventions: Conventions) -> Instrument:
        """What exercising on that day gives the holder."""
        raise NotImplementedError

    def outcome(self, decision: Decision, conventions: Conventions) -> Instrument | None:
        """What it gives us."""
        raise NotImplementedError

    def announced(self, day: datetime.date) -> Instrument:
        """What it is until that day, once it is known that it will then be exercised."""
        return self

    def to_judge_by(self, context: Context) -> Instrument:
        """What is worth more than nothing if the option is in the money at its last date."""
        return self.for_holder(self.schedule()[-1], context.conventions)

    def allows(self, day: datetime.date) -> bool:
        dates = self.schedule()
        return dates[0] <= day <= dates[-1] if self.is_american() else day in dates

    def is_settled_by(self, day: datetime.date, exercised: bool) -> bool:
        """To decline before the last date gives nothing up."""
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


def dates_of(expiry: datetime.date, style: Style, earlier: tuple[datetime.date, ...]) -> list[datetime.date]:
    if style == "american":
        return [earlier[0] if earlier else datetime.date(1951, 1, 1), expiry]
    return sorted({*earlier, expiry})


def check_dates(expiry: datetime.date, style: Style, earlier: tuple[datetime.date, ...]) -> None:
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


def with_turns(days: list[Day], turns: Iterable[Day]) -> list[Day]:
    """An American right's first and last days, and between them those on which its terms change."""
    return sorted({*days, *(day for day in turns if days[0] < day < days[-1])})


def resolve_held(instrument: Instrument, decision: Decision | None, context: Context) -> ResolvedTrade:
    held = as_held(instrument, decision, context)
    return ResolvedTrade() if held is None else held.resolve(context)


def as_held(instrument: Instrument, decision: Decision | None, context: Context) -> Instrument | None:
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

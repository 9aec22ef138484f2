"""The term: the one form that every linear cash flow takes, an exponential of the curves.

A term `(pay, start, end, runs)` is worth

    DF(pay) * DF(start) / DF(end) * product over the days in runs of (1 + weight * (DF(a) / DF(b) - 1))

where `pay` is on its block's discount curve and the rest on its forward curve. Terms with equal keys add,
whichever trade they came from. A negative `start` or `end` marks a term rate that fixes today, and so is
known by tomorrow.
"""

from typing import NamedTuple

import msgspec

from pricing.dates.days import Day

NO_DAY: Day = 0  # the valuation date, whichever that is


class Strip(msgspec.Struct, frozen=True, cache_hash=True):
    """Overnight rates, each observed from `starts` to `ends` but accrued `weights` times as long.

    Lookback and lockout need these, because their compounding does not collapse to a ratio of two
    discount factors.
    """

    starts: tuple[Day, ...]
    ends: tuple[Day, ...]
    weights: tuple[float, ...]


class StripSpan(NamedTuple):
    """The days of a strip that one period compounds."""

    strip: Strip
    first: int
    stop: int


Term = tuple[Day, Day, Day, tuple[StripSpan, ...]]

UNDISCOUNTED: Term = (NO_DAY, NO_DAY, NO_DAY, ())


def payment(day: Day) -> Term:
    return (day, NO_DAY, NO_DAY, ())


class Block(NamedTuple):
    """The pair of curves that a flow is valued on."""

    discount: str
    forward: str
    currency: str


class Flows:
    """Amounts of terms, all on one block."""

    __slots__ = ("amounts", "block", "stand_in", "terms")

    def __init__(self, block: Block, *held: tuple[Term, float]) -> None:
        self.block = block
        self.terms = [term for term, _ in held]
        self.amounts = [amount for _, amount in held]
        self.stand_in = False  # it rests on a late or doubtful fixing of the forward curve's index

    def add(self, term: Term, amount: float) -> None:
        self.terms.append(term)
        self.amounts.append(amount)

    def extend(self, other: "Flows", scale: float = 1.0) -> "Flows":
        self.terms += other.terms
        self.amounts += [scale * amount for amount in other.amounts]
        self.stand_in |= other.stand_in
        return self

    def times(self, scale: float) -> "Flows":
        return Flows(self.block).extend(self, scale)

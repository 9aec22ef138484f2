"""What a trade resolves into: linear flows, closed-form payoffs, and rights that only a tree can value."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from pricing.dates.days import Day
from pricing.terms import Block, Flows

Kernel = Literal["optionlet", "gaussian", "cheapest", "marked"]


def vols_input(index: str, kind: Literal["swaption", "cap"]) -> str:
    return f"{index} {kind} volatilities"


def model_input(curve: str) -> str:
    return f"{curve} model"


def price_input(quote: str) -> str:
    return f"price {quote}"


def fx_input(currency: str) -> str:
    return f"{currency} exchange rate"


class PayoffUnit(NamedTuple):
    """One caplet, swaption or bond within a payoff. Its kernel says what `numbers` and `per_rate` mean."""

    flows: Flows
    numbers: tuple[float, ...]
    per_rate: Sequence[float] = ()

    @property
    def annuity(self) -> Flows:
        return Flows(self.flows.block, *zip(self.flows.terms, self.per_rate, strict=True))


class ClosedFormPayoff(NamedTuple):
    """A non-linear payoff that the formula `kernel` values.

    `source` is the input that gives its volatility, and `mark` a price quote that gives its value.
    """

    kernel: Kernel
    units: list[PayoffUnit]
    size: float
    source: str | None = None
    mark: str | None = None

    @property
    def block(self) -> Block:
        return self.units[0].flows.block


class ExerciseRight(NamedTuple):
    """The right to take, on one of `days` or (if `american`) between the first and last, what is left.

    What is left on a day is each flow whose `last_day` has not passed, and `cash(day)` at once.
    """

    flows: Flows
    last_days: list[Day]
    days: list[Day]
    american: bool
    cash: Callable[[float], float]
    size: float
    overnight_growth: float = 1.0  # as a spread over the curve is earned


class ResolvedTrade(NamedTuple):
    """A trade on one valuation date, in the form that every measure values.

    `carry` is what `flows` gain by the next business day, other than through the curves.
    """

    flows: Sequence[Flows] = ()
    carry: Sequence[Flows] = ()
    payoffs: Sequence[ClosedFormPayoff] = ()
    right: ExerciseRight | None = None

    def all_flows(self) -> Iterator[Flows]:
        yield from self.flows
        for payoff in self.payoffs:
            yield from (unit.flows for unit in payoff.units)
        if self.right is not None:
            yield self.right.flows

    def inputs(self, reporting: str) -> tuple[str, ...]:
        """The market inputs that it needs, price quotes aside. None, once it has matured."""
        blocks = {flows.block for flows in self.all_flows() if flows.terms}
        names = {name for block in blocks for name in block[:2]}
        names.update(fx_input(block.currency) for block in blocks if block.currency != reporting)
        names.update(payoff.source for payoff in self.payoffs if payoff.source is not None)
        if self.right is not None:
            names.add(model_input(self.right.flows.block.discount))
        return tuple(sorted(names))


def closed_form(
    kernel: Kernel, units: list[PayoffUnit], size: float, source: str | None = None, mark: str | None = None
) -> ResolvedTrade:
    return ResolvedTrade(payoffs=[ClosedFormPayoff(kernel, units, size, source, mark)])


def with_carry(today: Sequence[Flows], tomorrow: Sequence[Flows]) -> ResolvedTrade:
    """A trade whose flows depend on the valuation date, so that their overnight change is carry."""
    return ResolvedTrade(today, [*tomorrow, *(flows.times(-1) for flows in today)])

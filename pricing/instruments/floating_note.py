"""Floating-rate notes."""

from datetime import date
from itertools import pairwise

from pricing.context import Context
from pricing.conventions import Conventions, Lag
from pricing.errors import PricingError
from pricing.instruments.base import Amount, BlotterFormat, Instrument, check_period
from pricing.instruments.bond import at_spread
from pricing.instruments.legs import IndexRates, RateObservation, boundaries, check_observation
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment


class FloatingNote(Instrument, frozen=True, tag="floating_note"):
    """A note that pays its index plus `margin` at each period's end, discounted at `spread` over `curve`."""

    index: str
    face: Amount
    start: date
    end: date
    margin: float = 0.0
    curve: str | None = None  # by default the one that discounts the index's swaps
    spread: float = 0.0
    frequency: str | None = None  # by default a term index's tenor, or 3M
    lookback: Lag = 0
    observation_shift: bool = False
    lockout: Lag = 0

    sized_by = "face"
    blotter = BlotterFormat("frn floater floating_rate_note", columns={"curve": "curve"})

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("margin", self.margin)
        conventions.check_rate("spread", self.spread)
        index = conventions.index(self.index)
        check_observation(conventions, self.index, self.lookback, self.observation_shift, self.lockout)
        if self.curve is not None and conventions.currency_of(self.curve) != index.currency:
            raise PricingError(f"curve {self.curve} is not in {index.currency}; name one that is")
        self._boundaries(conventions)

    def resolve(self, context: Context) -> ResolvedTrade:
        conventions, floating = context.conventions, IndexRates(context, self.index, payment_lag=0)
        block = (
            conventions.swap_block(self.index)
            if self.curve is None
            else conventions.block(self.curve, self.index)
        )
        flows, days = Flows(block), self._boundaries(conventions)
        observation = RateObservation.of(self.lookback, self.observation_shift, self.lockout)
        for start, end in pairwise(days):
            if (pay := floating.pay_day(end)) > context.today:
                amount = floating.add_interest(flows, self.face, start, end, pay, observation)
                amount += self.face * (self.margin * (end - start) / floating.rules.basis + (end == days[-1]))
                flows.add(payment(pay), amount)
        return at_spread(flows, self.spread, context)

    def _boundaries(self, conventions: Conventions) -> tuple[int, ...]:
        usual = conventions.index(self.index).tenor or "3M"
        return boundaries(
            conventions, self.index, self.start, self.end, usual if self.frequency is None else self.frequency
        )

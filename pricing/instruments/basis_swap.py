"""Single-currency basis swaps."""

from datetime import date
from itertools import pairwise
from typing import Literal

from pricing.context import Context
from pricing.conventions import Conventions, Lag
from pricing.dates.schedule import Stub
from pricing.errors import PricingError
from pricing.instruments.accruals import Accruals, ListedLeg, check_accruals, check_end, check_unset
from pricing.instruments.base import BlotterFormat, Instrument, Notional, check_period
from pricing.instruments.legs import IndexRates, boundaries
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment


class BasisSwap(Instrument, frozen=True, tag="basis_swap"):
    """A swap of `index` plus `spread` against `other_index`, in one currency.

    `side` is that of the leg on `index`. Each leg follows its own index's conventions.
    """

    index: str
    other_index: str
    side: Literal["pay", "receive"]
    notional: Notional
    start: date
    end: date
    spread: float
    frequency: str | None = None  # of an overnight leg
    payment_lag: Lag | None = None
    stub: Stub | None = None
    end_of_month: bool = False
    periods: Accruals | None = None
    other_periods: Accruals | None = None

    sized_by = "notional"
    sides = "side", "pay", "receive"
    blotter = BlotterFormat("basis", words={"side": {"pay": "p payer", "receive": "r rec rcv receiver"}})

    def check(self, conventions: Conventions) -> None:
        check_period(self.start, self.end)
        conventions.check_rate("spread", self.spread)
        if conventions.index(self.index).currency != conventions.index(self.other_index).currency:
            raise PricingError(
                "the two indices are in different currencies, which is not priced; use one currency"
            )
        indices = self.index, self.other_index
        if self.index == self.other_index:
            raise PricingError(f"both legs are on {self.index}; name another as other_index")
        if self.frequency is not None and all(conventions.index(index).tenor for index in indices):
            raise PricingError("frequency is that of an overnight leg, and there is none; remove it")
        for index, periods in zip(indices, (self.periods, self.other_periods), strict=True):
            self._boundaries(conventions, index)
            if periods:
                check_unset(self, ("frequency", "payment_lag", "stub", "end_of_month"))
                check_accruals(periods, index, conventions)
        if self.periods:
            check_end(self.periods, self.end)

    def resolve(self, context: Context) -> ResolvedTrade:
        notional = self.notional if self.side == "receive" else -self.notional
        return ResolvedTrade(
            [
                *self._leg(context, self.index, notional, self.spread, self.periods),
                *self._leg(context, self.other_index, -notional, 0, self.other_periods),
            ]
        )

    def _leg(
        self, context: Context, index: str, notional: float, spread: float, periods: Accruals | None
    ) -> list[Flows]:
        floating = IndexRates(context, index, self.payment_lag)
        flows = Flows(context.conventions.swap_block(index))
        if periods:
            leg = ListedLeg(context, index, spread)
            for period in periods:
                if period.pay.toordinal() > context.today:
                    leg.add(flows, period, notional * period.share)
            return [flows, *leg.stubs]
        for start, end in pairwise(self._boundaries(context.conventions, index)):
            if (pay := floating.pay_day(end)) > context.today:
                rest = floating.add_interest(flows, notional, start, end, pay)
                flows.add(payment(pay), rest + notional * spread * (end - start) / floating.rules.basis)
        return [flows]

    def _boundaries(self, conventions: Conventions, index: str) -> tuple[int, ...]:
        frequency = conventions.index(index).tenor or self.frequency
        return boundaries(conventions, index, self.start, self.end, frequency, self.stub, self.end_of_month)

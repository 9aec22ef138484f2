"""One known amount on one date."""

import datetime
from typing import ClassVar

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import check_range
from pricing.instruments.base import Amount, Instrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment


class CashFlow(Instrument, frozen=True, tag="cash_flow"):
    """`amount` is received, or paid if negative, on `date` as given, in the curve's currency."""

    curve: str
    date: datetime.date
    amount: Amount

    sized_by: ClassVar[str] = "amount"

    def curves(self, conventions: Conventions) -> list[str]:
        return [self.curve]

    def check(self, conventions: Conventions) -> None:
        check_range("date", self.date)

    def resolve(self, context: Context) -> ResolvedTrade:
        if (day := self.date.toordinal()) <= context.today:
            return ResolvedTrade()
        return ResolvedTrade([Flows(context.conventions.block(self.curve), (payment(day), self.amount))])

"""Single cash flows, such as fees and premiums."""

from datetime import date

from pricing.context import Context
from pricing.conventions import Conventions
from pricing.dates.days import check_range
from pricing.instruments.base import Amount, BlotterFormat, Instrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.terms import Flows, payment


class CashFlow(Instrument, frozen=True, tag="cash_flow"):
    """One `amount` in the curve's currency, received (paid if negative) on `date`, which is not adjusted."""

    curve: str
    date: date
    amount: Amount

    sized_by = "amount"
    blotter = BlotterFormat("fee")

    def check(self, conventions: Conventions) -> None:
        check_range("date", self.date)

    def resolve(self, context: Context) -> ResolvedTrade:
        if (day := self.date.toordinal()) <= context.today:
            return ResolvedTrade()
        return ResolvedTrade([Flows(context.conventions.block(self.curve), (payment(day), self.amount))])

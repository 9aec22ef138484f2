"""What positions are worth at a close, and the cash that they paid since the one before."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from pricing.arrays import Floats
from pricing.dates.days import Day
from pricing.errors import PricingError
from pricing.instruments.bond_future import BondFuture
from pricing.instruments.future_option import FutureOption
from pricing.instruments.option import Decision, Option
from pricing.instruments.resolved import ResolvedTrade, fx_input
from pricing.instruments.stir_future import StirFuture
from pricing.market.market import Market
from pricing.risk.columns import PV, Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_missing, why_unpriced
from pricing.scenarios.cash import paid

NEVER: Day = date.max.toordinal()

_CENT = 0.01


class ClosingMarket:
    """The market at one close. Money is in the reporting currency, and what it cannot price raises."""

    def __init__(self, market: Market, columns: Columns) -> None:
        assert market.context is not None
        self.market, self.context, self.today = market, market.context, market.context.today
        self._columns = columns
        self.stand_ins: set[str] = set()  # fixings that had not come, of indices on which cash was paid

    def rows(self, positions: Sequence[Position]) -> Floats:
        trades = [self._resolve(position) for position in positions]
        for resolved in trades:
            if reason := why_unpriced(resolved, self.market):
                raise PricingError(reason)
        return value_each(trades, self.market, self._columns, theta=False)

    def value(self, positions: Sequence[Position]) -> float:
        return float(self.rows(positions)[:, PV].sum())

    def next_payment(self, position: Position) -> Day:
        """The first day on which the position can pay. It is today where its terms do not show that."""
        resolved = self._resolve(position)
        if resolved.payoffs or resolved.carry or isinstance(position.instrument, Option):
            return self.today
        return min((term[0] for flows in resolved.flows for term in flows.terms), default=NEVER)

    def has_ended(self, position: Position) -> bool:
        """Whether it was an option, and by now has been exercised or has lapsed."""
        option, decision = position.instrument, position.decision
        return (
            isinstance(option, Option)
            and decision is not None
            and option.is_settled_by(decision.date, decision.exercised)
            and decision.date.toordinal() <= self.today
        )

    def after_expiry(self, position: Position) -> Position:
        """The position as if it were held past this close, with an option that expires now decided."""
        option = position.instrument
        if not isinstance(option, Option) or not option.exercised_by_default or self.has_ended(position):
            return position
        if (expiry := option.schedule()[-1]).toordinal() != self.today:
            return position
        return replace(position, decision=Decision(expiry, abs(self.value([position])) > _CENT))

    def is_margined(self, position: Position) -> bool:
        """Whether its value is margin that has changed hands already, so that there is nothing to finance."""
        held, conventions = position.instrument, self.context.conventions
        if not isinstance(held, FutureOption):
            return isinstance(held, StirFuture | BondFuture)
        contract = conventions.future if isinstance(held.future, StirFuture) else conventions.bond_future
        return contract(held.future.contract).margined_options or self.has_ended(position)

    def cash(self, position: Position, earlier: "ClosingMarket", decision: Decision | None) -> float:
        """The cash received since the `earlier` close, when `position` was held. `decision` is today's."""
        now = replace(position, decision=decision)
        amounts = paid(now, position.decision, earlier.market, self.market, self._columns)
        if lacked := [currency for currency, _ in amounts if currency not in self.market.fx]:
            raise PricingError(why_missing(fx_input(lacked[0]), self.market))
        if amounts:
            indices = {flows.block.forward for flows in earlier._resolve(position).all_flows()}
            histories = map(self.context.history, indices & self.context.conventions.indices.keys())
            self.stand_ins.update(filter(None, (history.stand_in for history in histories)))
        return float(sum(amount * self.market.fx[currency] for currency, amount in amounts))

    def _resolve(self, position: Position) -> ResolvedTrade:
        if isinstance(resolved := position.resolve(self.context), str):
            raise PricingError(resolved)
        return resolved

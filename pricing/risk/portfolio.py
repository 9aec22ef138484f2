"""Trades' linear flows and closed-form payoffs, gathered by holder into ledgers and pools."""

from collections.abc import Sequence

import numpy as np

from pricing.arrays import Floats
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.columns import Columns
from pricing.risk.greeks import in_reporting_currency
from pricing.risk.netting.ledger import Ledger
from pricing.risk.options.early_exercise import revalue
from pricing.risk.options.pool import Pool
from pricing.terms import Block


class Portfolio:
    """Ledgers and pools of holders, which are books or single trades, numbered by the caller."""

    def __init__(self, columns: Columns, trades: Sequence[ResolvedTrade] = ()) -> None:
        """Each of `trades` is a holder of its own."""
        self._columns = columns
        self._ledgers: dict[Block, Ledger] = {}
        self._pools: dict[tuple[str, Block, str | None], Pool] = {}
        for number, trade in enumerate(trades):
            self.post(str(number), number, trade, 1)

    def post(self, trade_id: str, holder: int, trade: ResolvedTrade, sign: int) -> None:
        for carry, held in ((False, trade.flows), (True, trade.carry)):
            for flows in held:
                if flows.terms:
                    self.ledger(flows.block).post(holder, flows, sign, carry=carry)
        for payoff in trade.payoffs:
            key = payoff.kernel, payoff.block, payoff.source
            if key not in self._pools:
                self._pools[key] = Pool(payoff, self._columns)
            if sign > 0:
                self._pools[key].add(trade_id, holder, payoff)
            else:
                self._pools[key].remove(trade_id)

    def ledger(self, block: Block) -> Ledger:
        if block not in self._ledgers:
            self._ledgers[block] = Ledger(block, self._columns)
        return self._ledgers[block]

    def clear(self, holder: int) -> None:
        for ledger in self._ledgers.values():
            ledger.clear(holder)

    @property
    def components(self) -> list[Ledger | Pool]:
        return [*self._ledgers.values(), *self._pools.values()]

    def rows(self, market: Market, columns: Columns, holders: int, *, theta: bool) -> Floats:
        """A row of risk by holder, in the reporting currency. The market must have every input."""
        rows = np.zeros((holders, columns.width))
        for component in self.components:
            own = component.rows(market, columns, holders, theta=theta)
            rows += in_reporting_currency(own, component.block.currency, market, columns)
        return rows


def value_each(
    trades: Sequence[ResolvedTrade], market: Market, columns: Columns, *, theta: bool = True
) -> Floats:
    """A row of risk for each trade. The market must lack nothing. Raises if a tree cannot be fitted."""
    rows = Portfolio(columns, trades).rows(market, columns, len(trades), theta=theta)
    for number, trade in enumerate(trades):
        if trade.right is not None:
            rows[number] += revalue(trade.right, market, columns).row(market, columns)
    return rows

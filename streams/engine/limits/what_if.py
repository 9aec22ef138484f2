"""What the limits would read if some trades were booked, for the hedgers and the pre-trade check."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.columns import THETA, Columns
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, needs, why_missing, why_unpriced
from pricing.scenarios.revaluation import Scenarios
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.scenarios.risk import NodeOutcomes, ScenarioOutcomes
from streams.events.books import is_under, nodes_of


class TradeImpacts(NamedTuple):
    """Each trade's book, row of risk, P&L by scenario (if there are any) and market inputs."""

    books: Sequence[str]
    rows: Floats
    pnl: Floats
    inputs: Sequence[tuple[str, ...]]


class WhatIf:
    """One step's limit usage, to which trades can be added."""

    def __init__(
        self,
        table: LimitTable,
        usage: LimitUsage,
        market: Market,
        columns: Columns,
        outcomes: ScenarioOutcomes | None,
        moved: Scenarios | None = None,
    ) -> None:
        self._table, self._usage, self._market, self._columns = table, usage, market, columns
        self._outcomes = outcomes
        self.moved = moved if moved is not None and _is_like(moved.market, market) else None

    def impacts(self, positions: Sequence[Position]) -> TradeImpacts:
        """By full revaluation. Raises if one cannot be valued."""
        market, outcomes = self._market, self._outcomes
        trades = [resolve_position(position, market) for position in positions]
        scenarios = 0 if outcomes is None else len(outcomes.plan.scenarios.moves.changes)
        pnl = np.zeros((len(trades), scenarios))
        if outcomes is not None and pnl.size:
            self.moved = self.moved or Scenarios(market, outcomes.plan.scenarios.moves, self._columns)
            pnl = self.moved.pnl(trades)
        rows = value_each(trades, market, self._columns, theta=THETA in self._table.columns)
        return TradeImpacts(
            [held.book for held in positions], rows, pnl, [needs(each, market) for each in trades]
        )

    def node_outcomes(self, node: str, impacts: TradeImpacts, sizes: Floats) -> NodeOutcomes:
        assert self._outcomes is not None
        now, weights = self._outcomes.nodes[node], _weights(node, impacts, sizes)
        row = weights @ impacts.rows
        pnl = now.pnl + weights[weights != 0] @ impacts.pnl[weights != 0]
        return now._replace(pnl=pnl, row=now.row + row[: len(now.row)])

    def after(self, impacts: TradeImpacts, sizes: Floats) -> LimitUsage:
        """The limits' usage once each trade is dealt in its size."""
        table, before = self._table, self._usage
        nodes = {node for book in set(impacts.books) for node in nodes_of(book)}
        values = before.values.copy()
        for node in nodes:
            rows, weights = table.rows_of.get(node, []), _weights(node, impacts, sizes)
            values[rows] += (weights @ impacts.rows)[table.columns[rows]] * table.linear[rows]
        for n in table.scenario_rows:
            _, node, measure, bucket = table.keys[n]
            if self._outcomes and node in nodes and node in self._outcomes.nodes and not np.isnan(values[n]):
                dealt = compress(impacts.inputs, _weights(node, impacts, sizes).tolist())
                values[n] = (
                    self._outcomes.figure(self.node_outcomes(node, impacts, sizes), measure, bucket)
                    if self._outcomes.covers(set().union(*dealt), measure, bucket)
                    else np.nan
                )
        return table.judge(values, before.states, before.status, before.absent)


def resolve_position(position: Position, market: Market) -> ResolvedTrade:
    trade = why_missing("", market) if market.context is None else position.resolve(market.context)
    if isinstance(trade, str):
        raise PricingError(trade)
    if reason := why_unpriced(trade, market):
        raise PricingError(reason)
    return trade


def _is_like(earlier: Market, market: Market) -> bool:
    """Whether a trade that is resolved on the market can be valued on the earlier one's scenarios."""
    return earlier.context is market.context and earlier.inputs.keys() == market.inputs.keys()


def _weights(node: str, impacts: TradeImpacts, sizes: Floats) -> Floats:
    return np.where(np.array([is_under(book, node) for book in impacts.books], bool), sizes, 0.0)

"""What the limits would read if some trades were booked. Hedgers and the pre-trade check both ask."""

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
    """Of each trade. `pnl` has no scenarios unless there is an outlook."""

    books: Sequence[str]
    rows: Floats
    pnl: Floats
    inputs: Sequence[tuple[str, ...]]


class WhatIf:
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

    def effects(self, positions: Sequence[Position]) -> TradeImpacts:
        """By full revaluation. Raises if one cannot be valued."""
        market, outcomes = self._market, self._outcomes
        parts = [resolve_position(position, market) for position in positions]
        scenarios = 0 if outcomes is None else len(outcomes.plan.scenarios.moves.changes)
        pnl = np.zeros((len(parts), scenarios))
        if outcomes is not None and pnl.size:
            self.moved = self.moved or Scenarios(market, outcomes.plan.scenarios.moves, self._columns)
            pnl = self.moved.pnl(parts)
        rows = value_each(parts, market, self._columns, theta=THETA in self._table.columns)
        return TradeImpacts(
            [held.book for held in positions], rows, pnl, [needs(each, market) for each in parts]
        )

    def exposed(self, node: str, effects: TradeImpacts, sizes: Floats) -> NodeOutcomes:
        assert self._outcomes is not None
        now, weights = self._outcomes.nodes[node], _weights(node, effects, sizes)
        row = weights @ effects.rows
        pnl = now.pnl + weights[weights != 0] @ effects.pnl[weights != 0]
        return now._replace(pnl=pnl, row=now.row + row[: len(now.row)])

    def after(self, effects: TradeImpacts, sizes: Floats) -> LimitUsage:
        """With so many of each trade."""
        table, before = self._table, self._usage
        nodes = {node for book in set(effects.books) for node in nodes_of(book)}
        values = before.values.copy()
        for node in nodes:
            rows, weights = table.rows_of.get(node, []), _weights(node, effects, sizes)
            values[rows] += (weights @ effects.rows)[table.columns[rows]] * table.linear[rows]
        for n in table.scenario_rows:
            _, node, measure, bucket = table.keys[n]
            if self._outcomes and node in nodes and node in self._outcomes.nodes and not np.isnan(values[n]):
                dealt = compress(effects.inputs, _weights(node, effects, sizes).tolist())
                values[n] = (
                    self._outcomes.figure(self.exposed(node, effects, sizes), measure, bucket)
                    if self._outcomes.covers(set().union(*dealt), measure, bucket)
                    else np.nan
                )
        return table.judge(values, before.states, before.status, before.absent)


def resolve_position(position: Position, market: Market) -> ResolvedTrade:
    parts = why_missing("", market) if market.context is None else position.resolve(market.context)
    if reason := parts if isinstance(parts, str) else why_unpriced(parts, market):
        raise PricingError(reason)
    assert isinstance(parts, ResolvedTrade)
    return parts


def _is_like(earlier: Market, market: Market) -> bool:
    """Whether a trade that is resolved on the market can be valued on the earlier one's scenarios."""
    return earlier.context is market.context and earlier.inputs.keys() == market.inputs.keys()


def _weights(node: str, effects: TradeImpacts, sizes: Floats) -> Floats:
    return np.where(np.array([is_under(book, node) for book in effects.books], bool), sizes, 0.0)

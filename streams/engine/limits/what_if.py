"""What the limits would read if some trades were booked, for the hedgers and the pre-trade check."""

from collections.abc import Mapping, Sequence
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
from streams.engine.data_quality import STALE, DataQualityIssue
from streams.engine.hierarchy import doubts_about, shortened
from streams.engine.limits.table import LimitTable, LimitUsage
from streams.engine.limits.trust import Trust, resting_on, slack
from streams.engine.scenarios.risk import NodeOutcomes, ScenarioOutcomes
from streams.events.books import is_under, nodes_of


class TradeImpacts(NamedTuple):
    """Each trade's book, row of risk, P&L by scenario (if there are any), market inputs and doubts."""

    books: Sequence[str]
    rows: Floats
    pnl: Floats
    inputs: Sequence[tuple[str, ...]]
    doubts: Sequence[Sequence[DataQualityIssue]]


class WhatIf:
    """One step's limit usage, to which trades can be added."""

    def __init__(
        self,
        table: LimitTable,
        usage: LimitUsage,
        market: Market,
        columns: Columns,
        outcomes: ScenarioOutcomes | None,
        rows: Floats,
        row_of: Mapping[str, int],
        moved: Scenarios | None = None,
    ) -> None:
        self._table, self._usage, self._market, self._columns = table, usage, market, columns
        self._outcomes, self._rows, self._row_of, self._moved = outcomes, rows, row_of, moved

    def impacts(self, positions: Sequence[Position]) -> TradeImpacts:
        """By full revaluation. Raises if one cannot be valued."""
        market, outcomes = self._market, self._outcomes
        trades = [resolve_position(position, market) for position in positions]
        scenarios = 0 if outcomes is None else len(outcomes.plan.scenarios.moves.changes)
        pnl = np.zeros((len(trades), scenarios))
        if outcomes is not None and pnl.size:
            self._moved = self._moved or Scenarios(market, outcomes.plan.scenarios.moves, self._columns)
            pnl = self._moved.pnl(trades)
        rows = value_each(trades, market, self._columns, theta=THETA in self._table.columns)
        inputs, issues = [needs(trade, market) for trade in trades], self._usage.trust.market
        doubts = [
            doubts_about(
                own,
                {flows.block.forward for flows in trade.all_flows() if flows.stand_in},
                market,
                issues,
                self._columns,
            )
            for trade, own in zip(trades, inputs, strict=True)
        ]
        return TradeImpacts([held.book for held in positions], rows, pnl, inputs, doubts)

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
        return table.judge(values, before.states, self._trust(nodes, impacts, sizes, values))

    def _trust(self, nodes: set[str], impacts: TradeImpacts, sizes: Floats, values: Floats) -> Trust:
        """The rows' doubts, with those of the trades, and how far they could move each row afterwards."""
        table, trust, outcomes = self._table, self._usage.trust, self._outcomes
        uncovered = [n for n in table.scenario_rows if np.isnan(values[n]) and n not in trust.reasons]
        if not (trust.doubts or any(impacts.doubts) or uncovered):
            return trust
        status, reasons, doubts, slacks = (
            trust.status.copy(),
            dict(trust.reasons),
            dict(trust.doubts),
            dict(trust.slack),
        )
        reasons |= dict.fromkeys(
            uncovered, ("the scenarios do not move this trade's market; load its history",)
        )
        largest = 0.0 if outcomes is None else outcomes.plan.scenarios.largest_move
        for node in nodes & table.rows_of.keys():
            weights = _weights(node, impacts, sizes)
            added = [doubt for own in compress(impacts.doubts, weights.tolist()) for doubt in own]
            row = self._rows[self._row_of[node]] + weights @ impacts.rows
            for n in table.rows_of[node]:
                if own := resting_on(table.limits[n], table.buckets[n], added, self._columns):
                    status[n], doubts[n] = max(status[n], STALE), [*doubts.get(n, ()), *own]
                    reasons[n] = shortened((*reasons.get(n, ()), *(doubt.reason for doubt in own)))
                if n in doubts:
                    slacks[n] = slack(table.limits[n], doubts[n], row, self._market, self._columns, largest)
        return trust._replace(status=status, reasons=reasons, doubts=doubts, slack=slacks)


def resolve_position(position: Position, market: Market) -> ResolvedTrade:
    trade = why_missing("", market) if market.context is None else position.resolve(market.context)
    if isinstance(trade, str):
        raise PricingError(trade)
    if reason := why_unpriced(trade, market):
        raise PricingError(reason)
    return trade


def _weights(node: str, impacts: TradeImpacts, sizes: Floats) -> Floats:
    return np.where(np.array([is_under(book, node) for book in impacts.books], bool), sizes, 0.0)

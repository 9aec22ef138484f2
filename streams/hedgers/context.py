"""A hedging method's interface: the request, the context made from it, and the plan given back."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricing.arrays import Floats, Ints
from pricing.errors import suggest
from pricing.instruments.kinds import AnyInstrument
from pricing.instruments.resolved import ResolvedTrade
from pricing.market.market import Market
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from pricing.scenarios.moves import QuoteMoves
from pricing.statistics.sampling import normal_paths
from streams.config.hedges import HedgeRule
from streams.config.settings import Settings
from streams.engine.closes import CloseHistory
from streams.engine.data_quality import STALE, WAITING
from streams.engine.limits.table import BREACH, OK, LimitTable, LimitUsage
from streams.engine.limits.what_if import TradeImpacts, WhatIf
from streams.engine.scenarios.risk import ScenarioOutcomes
from streams.engine.scenarios.runner import ScenarioPlanner
from streams.errors import InputError
from streams.events.books import is_under
from streams.events.outputs import Order, Proposal
from streams.hedgers.universe import HedgeUniverse, resolve

# Takes the node's row of risk and the market on each tick, and says whether the answer still holds.
# It crosses processes, and must cost no more than a look-up.
Watch = Callable[[Floats, Market], bool]
Band = tuple[Floats, Floats]
_AWAITED = "the scenarios are still being run; try again"


class HedgeRequest(NamedTuple):
    """A call for one rule's hedge, with what it needs of a step. It may cross processes."""

    rule: HedgeRule
    time: datetime | None
    snapshot: str
    table: LimitTable
    usage: LimitUsage
    rows: Floats
    row_of: Mapping[str, int]  # by node
    incomplete: Mapping[str, tuple[str, ...]]  # why each incomplete node is
    stale: frozenset[str]  # the market's inputs that are
    outcomes: ScenarioOutcomes | None  # if the method or a limit needs the scenarios
    close_history: CloseHistory | None  # if the method needs the history
    others: Mapping[int, str] = {}  # rows of limits that another node's rule answers for, and that node
    assumed: tuple[Proposal | Order, ...] = ()  # proposals for the nodes below, and orders: taken as booked
    standing: Proposal | None = None  # it stays, unless the answer differs materially


class HedgeReply(NamedTuple):
    """A request's proposal, and how to tell whether it still holds."""

    proposal: Proposal
    watch: Watch | None = None


class HedgePlan(NamedTuple):
    """A method's answer: `lots` of each instrument of the universe, or other `instruments`, and `why`."""

    why: str
    lots: Sequence[int] = ()
    instruments: Sequence[AnyInstrument] = ()
    cost: float | None = None  # by default that of the lots
    details: Mapping[str, Any] = {}  # plain JSON
    watch: Watch | None = None


class Corridors(NamedTuple):
    """The known linear limits that the hedge counts in: `exposure + per_lot @ lots` is bounded."""

    rows: Ints  # in the limit table
    names: list[str]
    exposure: Floats
    per_lot: Floats  # limits by instruments
    target: Band  # clear of the warning levels
    limit: Band  # to fall back on


class TailBound(NamedTuple):
    """A known limit on VaR or ES that the hedge counts in. Its three levels are losses, in money."""

    name: str
    measure: str
    confidence: float
    book: Floats  # P&L by scenario
    per_lot: Floats  # scenarios by instruments
    now: float
    target: float
    limit: float


class HedgeContext:
    """One hedging problem as a method sees it: the node's risk and trades, its limits and instruments.

    Proposals that the request assumes are part of every figure and of the positions. `cache` lasts from one
    request of this node to the next, unless the configuration or the process changes.
    """

    def __init__(
        self,
        settings: Settings,
        request: HedgeRequest,
        market: Market,
        held: Callable[[], Mapping[str, Position]],
        cache: dict[str, Any],
    ) -> None:
        assert market.context is not None
        table = request.table
        self.settings, self.table, self.request, self.rule = settings, table, request, request.rule
        self.market, self.valuation, self.cache = market, market.context, cache
        self.today, self.conventions = market.context.today, market.context.conventions
        self.node, self.columns, self._held = request.rule.node, settings.columns, held
        # The hedge counts at every node that its book rolls up into, so all their limits bind it.
        self.affected: Ints = np.flatnonzero([is_under(self.rule.book, limit.node) for limit in table.limits])
        self.assumed = {
            trade.id: Position(trade.book, trade.instrument)
            for proposal in request.assumed
            for trade in proposal.trades
        }
        self._what_if = WhatIf(
            table, request.usage, market, settings.columns, request.outcomes, request.rows, request.row_of
        )
        self._assumed = self._what_if.impacts(list(self.assumed.values()))
        self.usage = self.after([]) if self.assumed else request.usage

    @property
    def has_row(self) -> bool:
        """Whether the rule's node holds trades and is complete."""
        return self.node in self.request.row_of and self.node not in self.request.incomplete

    def row(self, node: str | None = None) -> Floats:
        """A node's row of risk, by default the rule's. Raises if that is a partial sum."""
        node = node or self.node
        if reasons := self.request.incomplete.get(node):
            raise InputError(f"{node} is incomplete ({reasons[0]}); put that right first")
        if node not in self.request.row_of:
            raise InputError(f"{node} holds no trades; check the node's name")
        under = np.array([is_under(book, node) for book in self._assumed.books], float)
        row: Floats = self.request.rows[self.request.row_of[node]] + under @ self._assumed.rows
        return row

    def positions(self, node: str) -> dict[str, Position]:
        """A node's positions by trade id. Live, only a rule that `needs_trades` has them."""
        return {
            trade_id: position
            for held in (self._held(), self.assumed)
            for trade_id, position in held.items()
            if is_under(position.book, node)
        }

    def resolved(self, node: str | None = None) -> dict[str, ResolvedTrade]:
        """A node's trades by id, by default the rule's. Raises unless that is the whole of the node."""
        node, trades = node or self.node, {}
        row, positions = self.row(node), self.positions(node)
        if not positions and np.nan_to_num(row).any():
            raise InputError(f"the trades of {node} are not at hand; ask with `curvewatch hedge`")
        for trade_id, position in positions.items():
            if isinstance(trade := position.resolve(self.valuation), str):
                raise InputError(f"{trade_id} is unpriced ({trade}); put that right first")
            trades[trade_id] = trade
        return trades

    def named_or_all(self, trade: str | None) -> dict[str, Position]:
        """By id: that trade of the rule's node, or else all of them. Raises if some are unknown."""
        positions = self.positions(self.node)
        if trade is None:
            self.row()
            return positions
        if trade not in positions:
            raise InputError(f"{self.node} holds no trade with the id {trade!r}; {suggest(trade, positions)}")
        return {trade: positions[trade]}

    def value(self, instruments: Sequence[AnyInstrument]) -> Floats:
        """A row of risk for each."""
        trades = [resolve(instrument, self.market) for instrument in instruments]
        return value_each(trades, self.market, self.columns)

    def covariance(self) -> Floats:
        """Of the curve quotes' moves over a day, in bp squared, in the order of `columns.delta`."""
        planner = self.cache.setdefault("planner", ScenarioPlanner(self.settings))
        found = planner.scenario_set(self.market, self.request.close_history or CloseHistory())
        if found.covariance is None:
            raise InputError("history is too short for a covariance; load at least a month of closes")
        if blind := [found.blind[name] for name in self.settings.spec.curves if name in found.blind]:
            raise InputError(f"there is no covariance: {blind[0]}")
        names = list(self.columns.delta)
        across = QuoteMoves(found.moves.quotes, found.covariance).of(names)
        return QuoteMoves(found.moves.quotes, across.T).of(names)

    def outcomes(self, node: str) -> tuple[Floats, Floats]:
        """The node's P&L in each VaR scenario, and that of each lot (scenarios by instruments)."""
        self.row(node)
        outcomes, lots = self.request.outcomes, self._lot_impacts
        if self.settings.config.var is None:
            raise InputError("there are no scenarios to hedge over; add a [var] table, and load a history")
        if outcomes is None or outcomes.var is None:
            raise InputError(_AWAITED)
        scenarios, var = outcomes.plan.scenarios, outcomes.var
        inputs = {*outcomes.nodes[node].inputs, *(name for names in lots.inputs for name in names)}
        if not outcomes.unseen.isdisjoint(inputs):
            raise InputError(_AWAITED)
        if reason := scenarios.why_not(var.method, sorted(inputs)):
            raise InputError(f"there are no scenarios to hedge over: {reason}")
        held = self._what_if.node_outcomes(node, self._assumed, np.ones(len(self.assumed)))
        if var.method in scenarios.slices:
            own = scenarios.slices[var.method]
            book, per_lot = held.pnl[own], lots.pnl[:, own].T
        else:  # the covariance method has no scenarios, so draw some from it
            assert scenarios.covariance is not None
            by_column = normal_paths(scenarios.covariance, var.paths, var.seed) @ outcomes.plan.unit.T
            book = by_column @ np.nan_to_num(held.row)
            per_lot = by_column @ np.nan_to_num(lots.rows).T[: len(held.row)]
        if np.isnan(book).any() or np.isnan(per_lot).any():
            raise InputError("a scenario cannot be valued; `curvewatch risk` gives the reason")
        return book, per_lot

    @cached_property
    def tails(self) -> list[TailBound]:
        (_, targets), (_, limits), var = *self._bands(), self.settings.config.var
        return [
            TailBound(
                self.table.name(n),
                str(limit.definition.hedged_as),
                var.confidence,
                *self.outcomes(limit.node),
                self.usage.values[n],
                targets[n],
                limits[n],
            )
            for n in self._known.tolist()
            if var is not None and (limit := self.table.limits[n]).definition.hedged_as in ("var", "es")
        ]

    @cached_property
    def universe(self) -> HedgeUniverse:
        # A stale limit may not leave its breach, so a hedge must not be what makes it stale.
        is_stale = bool((self.usage.status[self.affected] >= STALE).all())
        shunned = frozenset() if is_stale else self.request.stale
        wanted = self.table.columns[self.affected].tolist()
        return HedgeUniverse(self.settings, self.market, self.rule.choices, shunned, wanted)

    @cached_property
    def corridors(self) -> Corridors:
        table, now = self.table, self.usage
        rows = np.array(
            [n for n in self._known.tolist() if table.limits[n].definition.hedged_as == "corridor"], int
        )
        target, limit = self._bands()
        target, limit = (target[0][rows], target[1][rows]), (limit[0][rows], limit[1][rows])
        values = now.values[rows]
        # One that is well may be a rounding error past a bound of zero.
        values = np.where(now.states[rows] == OK, np.clip(values, *target), values)
        per_lot = self.universe.per_lot[:, table.columns[rows]].T
        for place, n in enumerate(rows.tolist()):
            if not table.linear[n] and (outcomes := self.request.outcomes) is not None:
                per_lot[place] = self._lot_impacts.pnl[
                    :, outcomes.plan.scenarios.stress[str(table.buckets[n])]
                ]
        return Corridors(
            rows, [table.name(n) for n in rows.tolist()], values, np.nan_to_num(per_lot), target, limit
        )

    def after(self, instruments: Sequence[AnyInstrument]) -> LimitUsage:
        """The limits once these are in the hedge book, by revaluing them."""
        impacts = self._what_if.impacts(
            [*self.assumed.values(), *(Position(self.rule.book, held) for held in instruments)]
        )
        return self._what_if.after(impacts, np.ones(len(impacts.books)))

    @cached_property
    def _known(self) -> Ints:
        now = self.usage
        known = (now.status < WAITING) & ~now.absent & np.isfinite(now.values)
        return self.affected[known[self.affected]]

    @cached_property
    def _lot_impacts(self) -> TradeImpacts:
        return self._what_if.impacts([Position(self.rule.book, lot) for lot in self.universe.at_mid])

    def _bands(self) -> tuple[Band, Band]:
        table, now = self.table, self.usage
        # Aim past the hysteresis, or the warning would not clear.
        aim = np.maximum(table.warn - np.maximum(self.rule.margin, table.hysteresis + 0.005), 0.0)
        aim = np.maximum(aim, (table.warn - table.hysteresis) / 2)
        # A limit that is well, or that another rule answers for, need only get no worse.
        used, left = now.utilisation + 1e-9, np.isin(np.arange(len(aim)), list(self.request.others))
        aim = np.where((now.states == OK) | left, np.fmax(aim, used), aim)
        # If the aim is out of reach, stop short of the limit too: dealing off mid moves the figures a little.
        most = np.fmax(np.maximum(aim, 1 - table.hysteresis - 0.005), np.where(now.states == BREACH, 0, used))
        return table.band(aim, beyond=left), table.band(most, beyond=left)

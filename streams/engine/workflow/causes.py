"""Why a limit went into breach on this step: the market, trades, or a change of the limit itself."""

from contextlib import suppress
from math import isnan

import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_unpriced
from streams.engine.risk_engine import StepResult
from streams.events.books import is_under
from streams.events.workflow import Cause, Contribution

_MOST_VALUED = 200  # trades; more than that is a load, and would hold up the step
_MOST_NAMED = 5


class Causes:
    """For one step, given the one before."""

    def __init__(self, result: StepResult, last: StepResult | None) -> None:
        self._result, self._last = result, last
        self._rows: dict[Position, Floats | None] = {}

    def of(self, row: int) -> Cause:
        result, last, table = self._result, self._last, self._result.table
        node, step = table.limits[row].node, result.step
        touched = {
            trade_id: held.book
            for trade_id, old in step.replaced.items()
            for held in (old, step.changes.get(trade_id))
            if held is not None and is_under(held.book, node)
        }
        if last is None:
            return Cause("start", "It was in breach when the monitor started.")
        key, rows = table.keys[row], [(result, row)]
        if last.table is table or key in last.table.keys:
            rows.append((last, row if last.table is table else last.table.keys.index(key)))
        now, *earlier = (each.table.rows(each.usage, [n])[0] for each, n in rows)
        if not earlier or (
            (earlier[0].min, earlier[0].max) != (now.min, now.max) and self._is_beyond(row, earlier[0].value)
        ):
            return Cause("limit", "The limit was set or lowered, or its temporary increase ended.")
        was_known = earlier[0].value is not None
        if not touched:
            return (
                self._market(node)
                if was_known
                else Cause("start", "It was in breach as soon as it could be valued.")
            )
        trades = self._contributions(row, touched)
        named = ", ".join(trade.id for trade in trades[:3]) + (
            f" and {len(touched) - 3:,} more" if len(touched) > 3 else ""
        )
        what = f"Trade{'s' * (len(touched) > 1)} {named}"
        before, after = last.step.snapshot.market, step.snapshot.market
        if was_known and (before.today, before.values) != (after.today, after.values):
            changes = [trade.change for trade in trades if trade.change is not None]
            if len(changes) < len(touched):
                return Cause(
                    "both", f"{what} changed, and the market moved, in one step.", trades[:_MOST_NAMED]
                )
            if self._is_beyond(row, result.usage.values[row] - sum(changes)):
                return self._market(node)
        return Cause("trade", f"{what} took it beyond the limit.", trades[:_MOST_NAMED])

    def _is_beyond(self, row: int, value: float | None) -> bool:
        (now,) = self._result.table.rows(self._result.usage, [row])
        return (
            value is None
            or (now.min is not None and value < now.min)
            or (now.max is not None and value > now.max)
        )

    def _market(self, node: str) -> Cause:
        """It names the move that meant most to the node."""
        assert self._last is not None
        before, now = (result.step.snapshot.market for result in (self._last, self._result))
        if before.today != now.today:
            return Cause("market", "The valuation date moved on, with no trade.")
        columns, figures = self._result.step.columns, self._result.rows[self._result.hierarchy.row_of[node]]
        quotes, by_quote = columns.spec.quotes, columns.delta | columns.basis_delta | columns.vega
        moves = [
            (change * abs(figures[by_quote[name]]) if name in by_quote else 0.0, change, name)
            for group, values in now.values.items()
            for name, value in values.items()
            if (old := before.values.get(group, {}).get(name, value)) != value
            for change in [abs(quotes[name].rate(value) - quotes[name].rate(old))]
        ]
        if not moves:
            return Cause("both", "A full revaluation showed it, after the latest trades and ticks.")
        *_, name = max(moves)
        was, value = (market.values[quotes[name].group][name] for market in (before, now))
        return Cause("market", f"The market moved, chiefly {name}, from {was:.6g} to {value:.6g}.")

    def _contributions(self, row: int, touched: dict[str, str]) -> tuple[Contribution, ...]:
        """The largest towards the breach first."""
        table, step = self._result.table, self._result.step
        node, side = table.limits[row].node, np.sign(table.offset(self._result.usage.values)[row])
        found = []
        for trade_id, book in list(touched.items())[:_MOST_VALUED]:
            change = float("nan")
            if table.linear[row] and len(touched) <= _MOST_VALUED:
                new, old = (
                    self._figure(held, node, row)
                    for held in (step.changes.get(trade_id), step.replaced[trade_id])
                )
                change = new - old
            found.append(Contribution(trade_id, book, None if isnan(change) else change))
        return tuple(sorted(found, key=lambda trade: -side * (trade.change or 0)))

    def _figure(self, position: Position | None, node: str, row: int) -> float:
        """NaN for a trade that needs a tree, which is too slow for a step."""
        if position is None or not is_under(position.book, node):
            return 0.0
        step = self._result.step
        market = step.snapshot.market
        if position not in self._rows:
            parts = market.context and position.resolve(market.context)
            self._rows[position] = None
            if isinstance(parts, ResolvedTrade) and parts.right is None and not why_unpriced(parts, market):
                with suppress(PricingError):
                    self._rows[position] = value_each([parts], market, step.columns)[0]
        figures = self._rows[position]
        return float("nan") if figures is None else float(figures[self._result.table.columns[row]])

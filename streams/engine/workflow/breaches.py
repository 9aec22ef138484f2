"""Breach episodes: their cause, peak, acknowledgement, escalation and close."""

from contextlib import suppress
from datetime import timedelta
from math import isnan

import numpy as np
from msgspec.structs import replace

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.resolved import ResolvedTrade
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position, why_unpriced
from streams.engine.audit import Audit, because, check_reach
from streams.engine.limits.table import BREACH, UNKNOWN, LimitKey, with_bucket
from streams.engine.risk_engine import StepResult
from streams.engine.state import State
from streams.events.books import is_under
from streams.events.outputs import Alert, LimitRow, alert_on, stable_id
from streams.events.workflow import Acknowledge, Breach, Cause, Contribution, Refusal

_MOST_VALUED = 200  # trades; more than that is a load, and would hold up the step
_MOST_NAMED = 5


class _CauseFinder:
    """Says why a limit went into breach between two steps: the market, trades, or the limit itself."""

    def __init__(self, result: StepResult, last: StepResult | None) -> None:
        self._result, self._last = result, last
        self._cache: dict[Position, Floats | None] = {}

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
        if not touched and was_known:
            return self._market(node)
        if not touched:
            return Cause("start", "It was in breach as soon as it could be valued.")
        trades = self._contributions(row, touched)
        more = f" and {len(touched) - 3:,} more" if len(touched) > 3 else ""
        what = f"Trade{'s' * (len(touched) > 1)} {', '.join(trade.id for trade in trades[:3])}{more}"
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
        if position not in self._cache:
            trade = market.context and position.resolve(market.context)
            self._cache[position] = None
            if isinstance(trade, ResolvedTrade) and trade.right is None and not why_unpriced(trade, market):
                with suppress(PricingError):
                    self._cache[position] = value_each([trade], market, step.columns)[0]
        figures = self._cache[position]
        return float("nan") if figures is None else float(figures[self._result.table.columns[row]])


class Breaches:
    """Every breach episode. One lasts until its limit is known to be out of breach, or is gone."""

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table = state.table("breaches", Breach)
        self._table.sort(lambda breach: breach.opened)
        self.open = {_key(breach): breach for breach in self._table.rows.values() if breach.closed is None}

    def get(self, breach_id: str) -> Breach:
        return self._table.rows[breach_id]

    def recent(self) -> list[Breach]:
        return self._table.newest({breach.id: breach for breach in self.open.values()})

    def observe(self, result: StepResult, last: StepResult | None) -> None:
        rows = np.flatnonzero(result.usage.states == BREACH).tolist()
        if not rows and not self.open:
            return
        now, causes, still = self._audit.now, _CauseFinder(result, last), set()
        for n, row in zip(rows, result.table.rows(result.usage, rows), strict=True):
            still.add(key := result.table.keys[n])
            if (breach := self.open.get(key)) is None:
                self._open(row, causes.of(n))
            elif (row.utilisation or 0) > (breach.peak_utilisation or 0):
                self._file(
                    replace(breach, peak_value=row.value, peak_utilisation=row.utilisation, peak_time=now)
                )
        if self.open.keys() - still:
            unknown = np.flatnonzero(result.usage.states == UNKNOWN).tolist()
            still.update(result.table.keys[n] for n in unknown if n not in result.lapsed)
        if result.step.date_doubt is None:
            for breach in [breach for breach in self.open.values() if breach.opened > now]:  # time went back
                self._file(replace(breach, opened=now, peak_time=now))
        for breach in [breach for key, breach in self.open.items() if key not in still]:
            breach = self._file(replace(breach, opened=min(breach.opened, now), closed=now))
            text = f"{_name(breach)} is no longer in breach; its peak was {breach.peak_utilisation or 0:.1%}"
            self._log("closed", breach, text)

    def escalate(self, after_seconds: float, result: StepResult) -> list[Alert]:
        now, alerts = self._audit.now, []
        for key, breach in list(self.open.items()):
            if (
                breach.acknowledged
                or breach.escalated
                or now - breach.opened < timedelta(seconds=after_seconds)
            ):
                continue
            breach = self._file(replace(breach, escalated=now))
            since = f"{breach.opened:%Y-%m-%d %H:%M:%S} UTC"
            text = f"{_name(breach)} has been in breach since {since}, unacknowledged"
            self._log("escalated", breach, text)
            (row,) = result.table.rows(result.usage, [result.table.keys.index(key)])
            alert_id = stable_id("escalation", breach.id)
            alerts.append(alert_on(row, "escalation", alert_id, now, row.state, (text,)))
        return alerts

    def acknowledge(self, command: Acknowledge) -> Breach:
        """One that has closed may still be answered for."""
        if (breach := self._table.rows.get(command.id)) is None:
            raise Refusal(
                "unknown", f"no breach has the id {command.id!r}; `curvewatch breach list` shows them"
            )
        check_reach(command, breach.node)
        if breach.acknowledged is not None:
            raise Refusal("conflict", f"{breach.acknowledged.by} has acknowledged it already")
        note = self._audit.note(command, needs_reason=True)
        breach = self._file(replace(breach, acknowledged=note))
        self._log("acknowledged", breach, because(_name(breach), note), command.by)
        return breach

    def _open(self, row: LimitRow, cause: Cause) -> None:
        now = self._audit.now
        breach = Breach(
            id=stable_id("breach", len(self._audit), now, row.id, row.bucket),
            limit=row.id,
            node=row.node,
            measure=row.measure,
            bucket=row.bucket,
            opened=now,
            cause=cause,
            peak_value=row.value,
            peak_utilisation=row.utilisation,
            peak_time=now,
        )
        used = "" if row.utilisation is None else f" at {row.utilisation:.1%}"
        self._log("opened", self._file(breach), f"{_name(breach)}{used}. {cause.text}")

    def _log(self, what: str, breach: Breach, text: str, by: str | None = None) -> None:
        self._audit.add(f"breach_{what}", breach.node, breach.id, text, breach, by)

    def _file(self, breach: Breach) -> Breach:
        self._table.put(breach.id, breach)
        if breach.closed is None:
            self.open[_key(breach)] = breach
        elif (known := self.open.get(_key(breach))) is not None and known.id == breach.id:
            del self.open[_key(breach)]
        return breach


def _key(breach: Breach) -> LimitKey:
    return breach.limit, breach.node, breach.measure, breach.bucket


def _name(breach: Breach) -> str:
    return with_bucket(breach.limit, breach.bucket)

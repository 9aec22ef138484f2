"""The pre-trade check: would these trades fit every limit above their books, and if not, how much would?"""

from collections.abc import Callable, Iterable, Sequence
from math import floor
from typing import Any, NamedTuple

import msgspec
import numpy as np

from pricing.arrays import Floats
from pricing.errors import PricingError
from pricing.instruments.base import Instrument
from pricing.market.gaps import Gaps
from pricing.risk.portfolio import value_each
from pricing.risk.position import Position
from streams.engine.data_quality import STALE, WAITING
from streams.engine.hierarchy import gap_issues
from streams.engine.limits.table import BREACH, LimitUsage
from streams.engine.limits.tracker import ESTIMATE
from streams.engine.limits.what_if import TradeImpacts, WhatIf, resolve_position
from streams.engine.risk_engine import StepResult
from streams.engine.trade_store import TradeStore
from streams.errors import InputError
from streams.events.books import may_see, nodes_of
from streams.events.inputs import Cancel, Entry, Trade, Unreadable
from streams.events.outputs import LimitRow, Status
from streams.events.workflow import Refusal

_DUST = 1e-9  # of a limit
_SPARE = 1e-7  # of a limit on scenarios: a run adds up the same trades in another order
_HALVINGS = 30
MAX_TRADES = 1000


class TradeChange(NamedTuple):
    """One new, amended or cancelled trade."""

    entry: Entry
    id: str
    old: Position | None
    new: Position | None


class Ticket(NamedTuple):
    """The trades to check, as changes to the books. It is a copy, so it can be judged while they move on."""

    changes: list[TradeChange]
    rejected: list[tuple[Entry, str]]
    confined_to: Sequence[str] | None


def read_ticket(
    entries: Iterable[Entry], trades: TradeStore, confined_to: Sequence[str] | None = None
) -> Ticket:
    ticket, newest = Ticket([], [], confined_to), dict[str, tuple[Entry, Trade | Cancel]]()
    for count, entry in enumerate(entries, 1):
        event = entry.item
        if count > MAX_TRADES:
            raise Refusal("invalid", f"a check takes at most {MAX_TRADES:,} trades; split it")
        if not isinstance(event, Trade | Cancel):
            reason = (
                event.reason if isinstance(event, Unreadable) else "it is no trade or cancel; leave it out"
            )
            ticket.rejected.append((entry, reason))
        elif event.id not in newest or event.version > newest[event.id][1].version:
            newest[event.id] = entry, event
        elif event.version == newest[event.id][1].version and event != newest[event.id][1]:
            ticket.rejected.append((entry, f"the id {event.id!r} is used twice; give each trade its own"))
    if not newest and not ticket.rejected:
        raise Refusal("invalid", "there is no trade to check; send trade events as JSON Lines")
    for entry, event in newest.values():
        known = trades.get(event.id)
        change = TradeChange(
            entry, event.id, trades.position(event.id, known), trades.position(event.id, event)
        )
        if any(held and not may_see(held.book, confined_to) for held in change[2:]):
            raise Refusal(
                "forbidden",
                f"{event.id!r} lies outside {', '.join(confined_to or ())}; check its id and book",
            )
        try:
            if change.old is None and change.new is None:
                ticket.rejected.append((entry, f"there is no trade {event.id!r} to cancel; check its id"))
            elif trades.would_replace(event):
                ticket.changes.append(change)
            else:  # it would change nothing, which must not pass for its fitting
                ticket.rejected.append(
                    (entry, f"{event.id!r} is booked already; use a new id or a higher version")
                )
        except (InputError, PricingError) as error:
            ticket.rejected.append((entry, str(error)))
    return ticket


class Size(msgspec.Struct, frozen=True):
    """A size of one trade that would fit."""

    id: str
    field: str  # notional, face or lots
    size: float


class Largest(msgspec.Struct, frozen=True):
    """The share of the change that fits, and that share of each new trade, in whole units."""

    fraction: float
    trades: list[Size]


class Verdict(msgspec.Struct, frozen=True):
    """The check's answer, with the limits before and after the trades."""

    allowed: bool
    reasons: list[str]  # why it is not allowed, and then why its status is not ok
    blocking: list[LimitRow]  # as they would be
    largest: Largest | None
    before: list[LimitRow]
    after: list[LimitRow]
    rejected: list[dict[str, Any]]
    snapshot: str
    status: Status = "ok"  # of the inputs that the answer rests on
    warnings: list[str] = []  # what looks like a slip, but may be meant


class PreTradeChecker:
    """Judges tickets, one at a time."""

    def __init__(self) -> None:
        self._gaps: Gaps | None = None

    def check(self, result: StepResult, ticket: Ticket, faults: Sequence[str] = ()) -> Verdict:
        """Any `faults` about the monitor itself allow nothing."""
        table, market, rejected = result.table, result.step.snapshot.market, list(ticket.rejected)
        legs = [(change, position) for change in ticket.changes for position in change[2:] if position]
        above = {node for _, position in legs for node in nodes_of(position.book)}
        rows = sorted(n for node in above for n in table.rows_of.get(node, ()))
        outcomes = None if table.linear[rows].all() else result.scenario_risk.outcomes(above)
        moved = (
            result.scenario_risk.markets()
            if outcomes and len(outcomes.plan.scenarios.moves.changes)
            else None
        )
        columns, row_of = result.step.columns, result.hierarchy.row_of
        what_if = WhatIf(table, result.usage, market, columns, outcomes, result.rows, row_of, moved)
        if (impacts := _impacts(what_if, legs, result, rejected)) is not None:
            try:
                impacts = self._with_gaps(impacts, legs, result)
            except PricingError as error:
                rejected.append((legs[0][0].entry, f"its risk on absent quotes cannot be told: {error}"))
            rejected += [
                (
                    change.entry,
                    f"{change.id!r} has expired or matured, so it would add no risk; check its dates",
                )
                for (change, _), inputs in zip(legs, impacts.inputs, strict=True)
                if change.old is None and not inputs
            ]
        signs = np.array([1.0 if position is change.new else -1.0 for change, position in legs])

        reasons = list(faults)
        if rejected:
            reasons.append("a trade was rejected or cannot be valued, so nothing was checked")
        books = sorted({change.new.book for change in ticket.changes if change.new})
        reasons += [
            f"no limit covers {book}; check its name, or add one"
            for book in books
            if not any(node in table.rows_of for node in nodes_of(book))
        ]
        names = [doubt for book in books if (doubt := result.known_books.doubt_about(book)) is not None]
        reasons += [doubt.reason for doubt in names if doubt.severity >= WAITING]
        is_blind = bool(reasons)
        blocking, largest = list[int](), None
        if impacts is None or rejected or faults:
            after = table.judge(result.usage.values * np.nan, result.usage.states, result.usage.trust)
        else:

            def blocked(sizes: Floats) -> list[int]:
                return _blocking(result, what_if.after(impacts, signs * sizes), rows)

            after = what_if.after(impacts, signs)
            if (blocking := _blocking(result, after, rows)) and not reasons:
                largest = _largest(legs, blocked, _reach(result, after, blocking))
            reasons += [_why(result, after, n, ticket.confined_to) for n in blocking]

        def shown(usage: LimitUsage, chosen: list[int]) -> list[LimitRow]:
            found = table.rows(usage, chosen) if chosen else ()
            return [row for row in found if may_see(row.node, ticket.confined_to)]

        every = table.rows(after, table.binding(after, rows))
        doubts = [
            *(doubt.reason for doubt in names if doubt.severity == STALE),
            *(doubt.reason for own in (impacts.doubts if impacts else ()) for doubt in own),
            *(
                why
                if may_see(row.node, ticket.confined_to)
                else f"a limit at {row.node} rests on doubtful data"
                for row in every
                if row.status == "stale"
                for why in row.reasons
            ),
        ]
        is_blind |= any(row.status == "incomplete" for row in every)
        return Verdict(
            allowed=not reasons,
            reasons=list(dict.fromkeys([*reasons, *doubts])),
            status="incomplete" if is_blind else "stale" if doubts else "ok",
            warnings=[doubt.reason for doubt in names if doubt.severity < WAITING],
            blocking=shown(after, blocking),
            largest=largest,
            before=shown(result.usage, rows),
            after=shown(after, rows),
            rejected=[{"source": entry.source, "line": entry.line, "reason": why} for entry, why in rejected],
            snapshot=result.step.name,
        )

    def _with_gaps(
        self, impacts: TradeImpacts, legs: list[tuple[TradeChange, Position]], result: StepResult
    ) -> TradeImpacts:
        """Adds a doubt to each trade whose own risk lies where nothing is quoted."""
        market, columns = result.step.snapshot.market, result.step.columns
        self._gaps = self._gaps or Gaps(columns.spec)
        if not (gaps := self._gaps.of(market)):
            return impacts
        filled = self._gaps.filled(market)
        rows = value_each(
            [resolve_position(position, filled) for _, position in legs], filled, columns, theta=False
        )
        found = list(
            gap_issues(gaps, list(map(str, range(len(legs)))), rows, impacts.inputs, market, columns)
        )
        doubts = [
            [*own, *(issue for issue in found if str(n) in issue.nodes)]
            for n, own in enumerate(impacts.doubts)
        ]
        return impacts._replace(doubts=doubts)


def _impacts(
    what_if: WhatIf,
    legs: list[tuple[TradeChange, Position]],
    result: StepResult,
    rejected: list[tuple[Entry, str]],
) -> TradeImpacts | None:
    try:
        return what_if.impacts([position for _, position in legs])
    except PricingError as whole:
        before = len(rejected)
        for change, position in legs:
            try:
                resolve_position(position, result.step.snapshot.market)
            except PricingError as error:
                rejected.append((change.entry, str(error)))
        if len(rejected) == before:
            rejected.append((legs[0][0].entry, str(whole)))
        return None


def _blocking(result: StepResult, after: LimitUsage, rows: list[int]) -> list[int]:
    """Beyond its limit is allowed only where it was so already, on that side, and by no less."""
    table, before = result.table, result.usage
    known = (before.status < WAITING) & ~before.absent & ~np.isnan(before.values + after.values)
    same_side = table.offset(before.values) * table.offset(after.values) > 0
    no_worse = (same_side | (after.values == before.values)) & (
        after.utilisation <= before.utilisation + _DUST
    )
    # A breach stays open a little way inside its limit, and nothing may add to it there either.
    room = 1 - table.hysteresis * (before.states == BREACH) - _SPARE * ~table.linear
    return [
        n
        for n in rows
        if not known[n]
        or _is_behind(result, n)
        or not (no_worse[n] or _most_used(result, after, n) <= room[n])
    ]


def _most_used(result: StepResult, after: LimitUsage, row: int) -> float:
    """The row's utilisation if its doubtful inputs, or its estimate, turn out for the worst."""
    margin = after.trust.margin(row)
    return result.table.used_within(row, after.values[row], margin)[1] if margin else after.utilisation[row]


def _is_behind(result: StepResult, row: int) -> bool:
    """Without scenario runs it cannot even be told whether a trade lowers such a figure."""
    return result.table.limits[row].definition.moves_as == "scenarios" and result.scenario_risk.is_behind


def _reach(result: StepResult, after: LimitUsage, blocking: list[int]) -> float:
    """The share of the change at which the first of the limits that add up by trade is met."""
    table, before = result.table, result.usage
    low, high = table.band(
        1 - table.hysteresis * (before.states == BREACH), beyond=np.zeros_like(table.linear)
    )
    rows = [n for n in blocking if table.linear[n]]
    change = after.values[rows] - before.values[rows]
    room = np.where(change > 0, high[rows], low[rows]) - before.values[rows]
    shares = np.divide(room, change, out=np.zeros(len(rows)), where=np.abs(change) > 0)
    return float(np.clip(shares * (1 - 1e-12), 0, 1).min(initial=1.0))


def _largest(
    legs: list[tuple[TradeChange, Position]], blocked: Callable[[Floats], list[int]], most: float
) -> Largest:
    def share(fraction: float) -> Floats:
        """Each new trade is rounded down to whole units, as it would be dealt."""
        sizes = (None if change.old else abs(_size_of(position.instrument)[1]) for change, position in legs)
        return np.array([floor(fraction * size) / size if size else fraction for size in sizes])

    # VaR is not linear in size, and nor are several legs once each is rounded. Those need a search.
    low, high = 0.0 if blocked(share(most)) else most, most
    for _ in range(_HALVINGS if low < high and not blocked(share(0.0)) else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if blocked(share(middle)) else (middle, high)
    trades = [
        Size(change.id, field, float(round(size * part)))
        for (change, position), part in zip(legs, share(low).tolist(), strict=True)
        for field, size in [_size_of(position.instrument)]
        if change.old is None
    ]
    return Largest(low, trades)


def _size_of(instrument: Instrument) -> tuple[str, float]:
    for field in instrument.sized_by.split():
        size = getattr(instrument, field)
        if isinstance(size, Instrument):
            return _size_of(size)
        if isinstance(size, int | float):
            return field, size
    return "fraction", 0.0


def _why(result: StepResult, after: LimitUsage, n: int, confined_to: Sequence[str] | None) -> str:
    table, before = result.table, result.usage
    node = table.limits[n].node
    if not may_see(node, confined_to):
        return f"{table.limits[n].id} at {node} does not allow it"
    name = f"{table.name(n)} at {node}"
    cause = "".join(f": {reason}" for reason in after.trust.reasons.get(n, ())[:1])
    if before.status[n] >= WAITING or before.absent[n] or np.isnan(after.values[n]) or _is_behind(result, n):
        return f"{name} is unknown{cause}"
    going = f"{name} would go from {before.utilisation[n]:.1%} to {after.utilisation[n]:.1%} of the limit"
    is_inside = after.utilisation[n] <= 1 - table.hysteresis[n] * (before.states[n] == BREACH)
    return (
        f"{going}, and may be beyond it{cause or f': {ESTIMATE}'}"
        if is_inside and after.trust.margin(n)
        else going
    )

"""One policy's own monitor and accounts, taken from close to close."""

from collections import deque
from collections.abc import Iterable
from datetime import date

from pricing.errors import PricingError
from pricing.risk.columns import DV01, PV
from streams.backtest.accounts import Accounts, Book, Earned, funding_curve
from streams.backtest.close import Close
from streams.backtest.notes import Notes
from streams.backtest.policy import Deal, Policy
from streams.backtest.results import Day
from streams.config.settings import Settings
from streams.engine.data_quality import WAITING
from streams.engine.limits.table import BREACH, WARNING, LimitTable
from streams.events.books import is_under
from streams.events.inputs import Entry
from streams.events.outputs import State
from streams.pipeline.replay import Replay

_WORST_FIRST: tuple[State, ...] = ("breach", "unknown", "warning", "ok")


class PolicyRun:
    """`gaps` takes the reasons that a figure is unknown, and `doubts` those that one rests on old data."""

    def __init__(
        self, settings: Settings, node: str, policy: Policy | None, gaps: Notes, doubts: Notes
    ) -> None:
        self.replay, self.policy = Replay(settings), policy
        self.days: list[Day] = []
        self.faults = Notes()
        self.has_answered = False
        self.funded_on: dict[str, None] = {}
        self._node, self._gaps, self._doubts = node, gaps, doubts
        self._accounts = Accounts()
        self._book: Book | None = None
        self._limits = _answered_for(settings, node)

    def take(self, entries: Iterable[Entry]) -> None:
        deque(self.replay.run(entries, hedge=False), maxlen=0)

    def close(self, day: date) -> None:
        """Count the day's P&L, then let the policy trade at the same prices."""
        book = self._look(day)
        earned, (state_before, used_before) = self._earned(day, book), self._standing()
        deal = Deal() if book is None else self._deal(day, book)
        if deal.events:
            self.take(Entry(event, "the backtest's hedges", len(self.days) + 1) for event in deal.events)
            book = self._look(day)
        self._book, (state_after, used_after) = book, self._standing()
        self.days.append(
            Day(
                date=day,
                pnl=None if earned is None else earned.pnl - deal.cost,
                cash=None if earned is None else earned.cash,
                funding=None if earned is None else earned.funding,
                cost=deal.cost,
                tickets=len(deal.events),
                pv=None if book is None else book.value,
                dv01=None if book is None else self._figure(DV01),
                state_before=state_before,
                state_after=state_after,
                utilisation_before=used_before,
                utilisation_after=used_after,
                trades=deal.events,
            )
        )

    def _look(self, day: date) -> Book | None:
        """None if the node is incomplete."""
        result, node = self.replay.result, self._node
        is_partial = (
            node in result.hierarchy.row_of
            and result.hierarchy.status[result.hierarchy.row_of[node]] >= WAITING
        )
        for reason in result.hierarchy.reasons.get(node, ()):
            if is_partial:
                self._gaps.add(day, f"P&L is unknown, as {node} is incomplete: {reason}")
            else:
                self._doubts.add(day, f"{node} is stale: {reason}")
        if is_partial:
            return None
        for above in dict.fromkeys(result.table.limits[n].node for n in self._limits):
            if result.hierarchy.status[result.hierarchy.row_of[above]] >= WAITING:
                self._gaps.add(
                    day, f"the limits of {above} are unknown: {result.hierarchy.reasons[above][0]}"
                )
        held = self.replay.engine.trades.positions()
        return Book(
            Close(result.step.snapshot.market, self.replay.settings.columns),
            {trade_id: position for trade_id, position in held.items() if is_under(position.book, node)},
            self._figure(PV),
        )

    def _figure(self, column: int) -> float:
        result = self.replay.result
        row = result.hierarchy.row_of.get(self._node)
        return 0.0 if row is None else float(result.rows[row, column])

    def _earned(self, day: date, book: Book | None) -> Earned | None:
        was = self._book
        if not self.days or (was is not None and not was.positions):
            return Earned(0.0, 0.0, 0.0)
        if was is None or book is None:
            return None
        try:
            earned = self._accounts.earned(was, book)
        except PricingError as error:
            self._gaps.add(day, f"P&L is unknown: {error}")
            return None
        self.funded_on[funding_curve(was.close)] = None
        for stand_in in sorted(book.close.stand_ins):
            self._doubts.add(day, f"a payment may be an estimate: {stand_in}")
        return earned

    def _deal(self, day: date, book: Book) -> Deal:
        usage = self.replay.result.usage
        is_raised = any(
            usage.states[n] in (WARNING, BREACH) and usage.status[n] < WAITING for n in self._limits
        )
        if self.policy is None or (deal := self.policy.deal(self.replay, book, is_raised)) is None:
            return Deal()
        self.has_answered |= not deal.faults
        for fault in deal.faults:
            self.faults.add(day, fault)
        return deal

    def _standing(self) -> tuple[State | None, float | None]:
        """The worst state of the limits, and their highest utilisation if all are known."""
        result = self.replay.result
        table, usage = result.table, result.usage
        # A limit on every delta has nothing to say of a quote that is not in the curve.
        binding = [
            n
            for n in self._limits
            if not (usage.absent[n] and table.limits[n].bucket is None and usage.status[n] < WAITING)
        ]
        rows = table.rows(usage, binding)
        used = [row.utilisation for row in rows if row.utilisation is not None]
        return (
            min((row.state for row in rows), key=_WORST_FIRST.index, default=None),
            max(used) if used and len(used) == len(rows) else None,
        )


def _answered_for(settings: Settings, node: str) -> list[int]:
    """The rows of the limits that the node's rule answers for; with no rule, those at the node and above."""
    rule = settings.hedge_rule(node)
    return [
        n
        for n, limit in enumerate(LimitTable(settings).limits)
        if (is_under(node, limit.node) if rule is None else settings.hedge_rule(limit.node) is rule)
    ]

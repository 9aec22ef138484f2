"""Decisions on proposals. Accepting one asks the desk to deal it; the monitor itself never trades."""

from typing import Literal, Protocol

from msgspec.structs import replace

from streams.engine.audit import Audit, because, check_reach
from streams.engine.risk_engine import Step
from streams.engine.state import State
from streams.engine.trade_store import TradeStore
from streams.events.outputs import Order, Proposal, stable_id
from streams.events.workflow import DecideProposal, Delivered, OrderState, Refusal


class ProposalBook(Protocol):
    """The standing proposals, as far as decisions on them need."""

    def find(self, proposal_id: str) -> tuple[Proposal | None, str | None]: ...

    def dismiss(self, proposal: Proposal, by: str) -> None: ...

    def withdraw(self, node: str) -> None: ...


class Orders:
    """Every order. One is open until its trades, or any others, are booked in its book, or it expires."""

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table = state.table("orders", OrderState)  # by proposal
        self._table.sort(lambda order: order.time)
        self.open = {key: order for key, order in self._table.rows.items() if order.status == "open"}

    @property
    def undelivered(self) -> list[Order]:
        return [order.order for order in self.open.values() if order.awaits_webhook]

    @property
    def outstanding(self) -> list[Order]:
        """The open orders, each with only the trades that are still to come."""
        return [
            replace(order.order, trades=tuple(trade for trade in order.trades if trade.id in order.unfilled))
            for order in self.open.values()
        ]

    def recent(self) -> list[OrderState]:
        return self._table.newest(self.open)

    def decide(self, command: DecideProposal, proposals: ProposalBook, *, has_webhook: bool) -> Order | None:
        if (placed := self._table.rows.get(command.id)) is not None:
            check_reach(command, placed.node)
            raise Refusal("conflict", f"{placed.by} has accepted it already, as order {placed.id}")
        proposal, dismissed_by = proposals.find(command.id)
        if proposal is None:
            raise Refusal(
                "conflict",
                f"proposal {command.id!r} does not stand; it may have been replaced, so look again",
            )
        check_reach(command, proposal.node)
        if dismissed_by is not None:
            raise Refusal("conflict", f"{dismissed_by} has dismissed it already")
        note = self._audit.note(command)
        text = because(f"{proposal.method} hedge, cost {proposal.cost:,.0f}", note)
        if command.decision == "dismiss":
            proposals.dismiss(proposal, command.by)
            terms = {"method": proposal.method, "cost": proposal.cost, "trades": proposal.trades}
            self._audit.add("proposal_dismissed", proposal.node, proposal.id, text, terms, command.by)
            return None
        if not proposal.trades:
            raise Refusal("conflict", "it has no trades, so there is nothing to order; dismiss it")
        if proposal.expires is not None and proposal.expires <= note.time:
            raise Refusal("conflict", "it has expired; wait for the next")
        lasts = proposal.expires - proposal.time if proposal.expires and proposal.time else None
        placed = OrderState(
            id=stable_id("order", proposal.id),
            time=note.time,
            proposal=proposal.id,
            node=proposal.node,
            trades=proposal.trades,
            cost=proposal.cost,
            expires=None if lasts is None else note.time + lasts,
            by=command.by,
            reason=note.reason,
            status="open",
            unfilled=tuple(trade.id for trade in proposal.trades),
            awaits_webhook=has_webhook,
        )
        self._file(placed)
        proposals.withdraw(proposal.node)
        self._audit.add("proposal_accepted", proposal.node, proposal.id, text, placed.order, command.by)
        return placed.order

    def delivered(self, command: Delivered) -> None:
        if (order := self._table.rows.get(command.id)) is not None and order.awaits_webhook:
            self._file(replace(order, awaits_webhook=False))

    def observe(self, step: Step, trades: TradeStore) -> None:
        if not self.open:
            return
        # A desk may book fills under its own ids. What it has dealt is then in the book, and counts there.
        known = self._table.rows.values() if step.replaced else ()
        ordered = {trade.id for order in known for trade in order.trades}
        dealt_in = {
            new.book
            for trade_id, old in step.replaced.items()
            if old is None and trade_id not in ordered and (new := step.changes[trade_id])
        }
        now = self._audit.now
        for order in list(self.open.values()):
            unfilled = tuple(trade_id for trade_id in order.unfilled if trades.get(trade_id) is None)
            if not unfilled:
                self._end(order, "filled", "its trades were booked")
            elif (book := order.trades[0].book) in dealt_in:
                dealt_in.remove(book)  # it stands for the oldest order alone
                self._end(order, "filled", "other trades were booked in its book")
            elif now < order.time or (order.expires is not None and order.expires <= now):
                why = "the date went back" if now < order.time else "it expired unfilled"
                self._end(replace(order, unfilled=unfilled), "lapsed", why)
            elif unfilled != order.unfilled:
                self._file(replace(order, unfilled=unfilled))

    def _end(self, order: OrderState, status: Literal["filled", "lapsed"], why: str) -> None:
        unfilled = order.unfilled if status == "lapsed" else ()
        self._file(replace(order, status=status, unfilled=unfilled))
        self._audit.add(f"order_{status}", order.node, order.id, why, {"proposal": order.proposal})

    def _file(self, order: OrderState) -> None:
        self._table.put(order.proposal, order)
        if order.status == "open":
            self.open[order.proposal] = order
        else:
            self.open.pop(order.proposal, None)

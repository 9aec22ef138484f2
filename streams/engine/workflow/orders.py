"""Decisions on proposals. Accepting one asks the desk to deal it; the monitor itself never trades."""

from typing import Literal, Protocol

from msgspec.structs import asdict, replace

from streams.engine.audit import Audit, because, check_reach
from streams.engine.risk_engine import Step
from streams.engine.state import State, StateTable
from streams.engine.trade_store import TradeStore
from streams.events.outputs import Order, Proposal, stable_id
from streams.events.workflow import DecideProposal, Delivered, OrderState, Refusal


class ProposalBook(Protocol):
    """The standing proposals, as far as decisions on them need."""

    def find(self, proposal_id: str) -> tuple[Proposal | None, str | None]: ...

    def dismiss(self, proposal: Proposal, by: str) -> None: ...

    def withdraw(self, node: str) -> None: ...


class Orders:
    """An order is open until its trades are booked, anything else is booked in its book, or it expires."""

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table: StateTable[OrderState] = state.table("orders", OrderState)  # by proposal
        self._table.rows = dict(sorted(self._table.rows.items(), key=lambda item: (item[1].time, item[0])))
        self.open = {key: held for key, held in self._table.rows.items() if held.status == "open"}

    @property
    def undelivered(self) -> list[Order]:
        return [held.order for held in self.open.values() if held.awaits_webhook]

    @property
    def outstanding(self) -> list[Order]:
        """With only the trades that are still to come."""
        return [
            replace(held.order, trades=tuple(trade for trade in held.trades if trade.id in held.unfilled))
            for held in self.open.values()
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
            self._audit.add(
                "proposal_dismissed", proposal.node, proposal.id, text, _terms(proposal), command.by
            )
            return None
        if not proposal.trades:
            raise Refusal("conflict", "it has no trades, so there is nothing to order; dismiss it")
        if proposal.expires is not None and proposal.expires <= note.time:
            raise Refusal("conflict", "it has expired; wait for the next")
        order = Order(
            id=stable_id("order", proposal.id),
            time=note.time,
            proposal=proposal.id,
            node=proposal.node,
            trades=proposal.trades,
            cost=proposal.cost,
            expires=note.time + (proposal.expires - proposal.time)
            if proposal.expires and proposal.time
            else None,
            by=command.by,
            reason=note.reason,
        )
        self._file(
            OrderState(
                **asdict(order),
                status="open",
                unfilled=tuple(trade.id for trade in order.trades),
                awaits_webhook=has_webhook,
            )
        )
        proposals.withdraw(proposal.node)
        self._audit.add("proposal_accepted", proposal.node, proposal.id, text, order, command.by)
        return order

    def delivered(self, command: Delivered) -> None:
        if (held := self._table.rows.get(command.id)) is not None and held.awaits_webhook:
            self._file(replace(held, awaits_webhook=False))

    def observe(self, step: Step, trades: TradeStore) -> None:
        if not self.open:
            return
        # A desk may book fills under its own ids. What it has dealt is then in the book, and counts there.
        ordered = (
            {trade.id for held in self._table.rows.values() for trade in held.trades}
            if step.replaced
            else set()
        )
        dealt_in = {
            new.book
            for trade_id, old in step.replaced.items()
            if old is None and trade_id not in ordered and (new := step.changes[trade_id])
        }
        now = self._audit.now
        for held in list(self.open.values()):
            unfilled = tuple(trade_id for trade_id in held.unfilled if trades.get(trade_id) is None)
            if not unfilled:
                self._end(held, "filled", "its trades were booked")
            elif (book := held.trades[0].book) in dealt_in:
                dealt_in.remove(book)  # it stands for the oldest order alone
                self._end(held, "filled", "other trades were booked in its book")
            elif now < held.time or (held.expires is not None and held.expires <= now):
                self._end(
                    replace(held, unfilled=unfilled),
                    "lapsed",
                    "the date went back" if now < held.time else "it expired unfilled",
                )
            elif unfilled != held.unfilled:
                self._file(replace(held, unfilled=unfilled))

    def _end(self, held: OrderState, status: Literal["filled", "lapsed"], why: str) -> None:
        unfilled = held.unfilled if status == "lapsed" else ()
        self._file(replace(held, status=status, unfilled=unfilled))
        self._audit.add(f"order_{status}", held.node, held.id, why, {"proposal": held.proposal})

    def _file(self, held: OrderState) -> None:
        self._table.put(held.proposal, held)
        if held.status == "open":
            self.open[held.proposal] = held
        else:
            self.open.pop(held.proposal, None)


def _terms(proposal: Proposal) -> dict[str, object]:
    return {"method": proposal.method, "cost": proposal.cost, "trades": proposal.trades}

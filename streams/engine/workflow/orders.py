"""Decisions on proposals. Accepting one asks the desk to deal it; the monitor itself never trades."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Protocol

from msgspec.structs import replace

from streams.engine.audit import Audit, because, check_reach
from streams.engine.market import MarketSnapshot
from streams.engine.risk_engine import Step
from streams.engine.state import State
from streams.engine.trade_store import TradeStore
from streams.engine.workflow.fills import Matcher, allotted
from streams.events.books import is_under
from streams.events.inputs import Trade
from streams.events.outputs import Order, Proposal, stable_id
from streams.events.workflow import DecideProposal, Delivered, OrderState, Refusal, Ticket


class ProposalBook(Protocol):
    """The standing proposals, as far as decisions on them need."""

    def find(self, proposal_id: str) -> tuple[Proposal | None, str | None]: ...

    def outpriced(self, proposal_id: str) -> tuple[str, str] | None: ...

    def objection(self, proposal: Proposal, snapshot: MarketSnapshot) -> str | None: ...

    def dismiss(self, proposal: Proposal, by: str) -> None: ...

    def withdraw(self, node: str) -> None: ...


class Orders:
    """Every order. One is open until trades with its risk are booked, or it expires.

    Its fills are followed until it would have expired, since one may be amended or cancelled.
    """

    def __init__(self, state: State, audit: Audit) -> None:
        self._audit = audit
        self._table = state.table("orders", OrderState)  # by proposal
        self._table.sort(lambda order: order.time)
        rows = self._table.rows
        rows.update({key: _with_shares(order) for key, order in rows.items() if not order.shares})
        self.open = {key: order for key, order in rows.items() if order.status == "open"}
        self._followed = {key: None for key, order in rows.items() if key in self.open or order.tickets}
        self._outstanding: list[Order] | None = None
        self._priceable: object = None  # changes when a trade that was unpriced may no longer be

    def get(self, proposal_id: str) -> OrderState:
        return self._table.rows[proposal_id]

    @property
    def undelivered(self) -> list[Order]:
        return [order.order for order in self.open.values() if order.awaits_webhook]

    @property
    def outstanding(self) -> list[Order]:
        """The open orders, each with only what is still to come."""
        if self._outstanding is None:
            self._outstanding = [_rest(order) for order in self.open.values()]
        return self._outstanding

    def recent(self) -> list[OrderState]:
        return self._table.newest(self.open)

    def decide(
        self,
        command: DecideProposal,
        proposals: ProposalBook,
        market: Callable[[], MarketSnapshot],
        *,
        has_webhook: bool,
    ) -> Order | None:
        if (placed := self._table.rows.get(command.id)) is not None:
            check_reach(command, placed.node)
            raise Refusal("conflict", f"{placed.by} has accepted it already, as order {placed.id}")
        proposal, dismissed_by = proposals.find(command.id)
        if proposal is None and (gone := proposals.outpriced(command.id)):
            check_reach(command, gone[0])
            raise Refusal("conflict", gone[1])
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
        if objection := proposals.objection(proposal, market()):
            raise Refusal("conflict", objection)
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
            shares=(0.0,) * len(proposal.trades),
        )
        self._followed[placed.proposal] = None
        self._file(placed)
        proposals.withdraw(proposal.node)
        self._audit.add("proposal_accepted", proposal.node, proposal.id, text, placed.order, command.by)
        return placed.order

    def delivered(self, command: Delivered) -> None:
        if (order := self._table.rows.get(command.id)) is not None and order.awaits_webhook:
            self._file(replace(order, awaits_webhook=False))

    def observe(self, step: Step, trades: TradeStore) -> None:
        if not self._followed:
            return
        now, market = self._audit.now, step.snapshot.market
        for key in [key for key in self._followed if key not in self.open and _is_over(self.get(key), now)]:
            del self._followed[key]
        was, self._priceable = self._priceable, (market.context, market.inputs.keys())
        if step.changes or was != self._priceable:
            self._match(step, trades, retry=was != self._priceable)
        for order in list(self.open.values()):
            if now < order.time:
                self._note(replace(order, status="lapsed"), "lapsed", "the date went back")
            elif order.expires is not None and order.expires <= now:
                how = f"{order.filled:.0%} filled" if order.filled else "unfilled"
                self._note(replace(order, status="lapsed"), "lapsed", f"it expired {how}")

    def _match(self, step: Step, trades: TradeStore, *, retry: bool) -> None:
        orders = [self.get(key) for key in self._followed]
        due = self._due(orders, step, trades, retry)
        if not any(due.values()):
            return
        booked = {key: trade for found in due.values() for key, trade in found.items() if trade}
        matcher = Matcher(step, [leg for order in orders for leg in order.trades], list(booked.values()))
        taken = defaultdict[str, float](float)  # of each ticket, by older orders
        for key, order in self._table.rows.items():
            if key in self._followed:
                tickets = {ticket.id: ticket for ticket in order.tickets}
                for trade_id, trade in due[key].items():
                    if trade is None:
                        del tickets[trade_id]
                    else:
                        tickets[trade_id] = Ticket(trade_id, trade.version, matcher.matches(order, trade))
                if tickets or order.tickets:
                    self._advance(order, allotted(order, [*tickets.values()], taken, matcher.weights(order)))
            for ticket in self.get(key).tickets:
                taken[ticket.id] += ticket.used

    def _due(
        self, orders: list[OrderState], step: Step, trades: TradeStore, retry: bool
    ) -> dict[str, dict[str, Trade | None]]:
        """By order, the trades to match with it. None is a ticket that has been cancelled, or has left."""
        books = {order.trades[0].book for order in orders}
        arrived = [
            (trade_id, book)
            for trade_id, old in step.replaced.items()
            if (new := step.changes[trade_id])
            for book in books
            if is_under(new.book, book) and not (old and is_under(old.book, book))
        ]
        # A trade under an order's id is that order's alone, even if it comes late.
        ordered = {leg.id for order in self._table.rows.values() for leg in order.trades} if arrived else ()
        awaited = {order.trades[0].book for order in self.open.values()}
        due: dict[str, dict[str, Trade | None]] = {}
        for order in orders:
            book, own = order.trades[0].book, [leg.id for leg in order.trades]
            known = {ticket.id: ticket for ticket in order.tickets}
            is_offered = order.status == "open" or book not in awaited
            new_ids = (key for key, where in arrived if is_offered and where == book and key not in ordered)
            found = due.setdefault(order.proposal, {})
            for key in dict.fromkeys((*own, *known, *new_ids)):
                trade, ticket = trades.get(key), known.get(key)
                held = trades.position(key, trade)
                if not (
                    isinstance(trade, Trade)
                    and held
                    and is_under(held.book, order.node if key in own else book)
                ):
                    if ticket is not None:
                        found[key] = None
                elif ticket is None or ticket.version != trade.version or (retry and ticket.matches is None):
                    found[key] = trade
        return due

    def _advance(self, was: OrderState, order: OrderState) -> None:
        """One that has ended never opens again: nobody is dealing it, so no proposal may count on it."""
        if not order.unfilled and was.status != "filled":
            self._note(replace(order, status="filled"), "filled", "trades with its risk were booked")
        elif order.unfilled and was.status == "filled":
            text = f"a fill was cancelled or amended, which leaves it {order.filled:.0%} filled"
            self._note(replace(order, status="lapsed"), "lapsed", text)
        elif order.unfilled and round(order.filled, 2) != round(was.filled, 2):
            self._note(order, "partly_filled", f"it is {order.filled:.0%} filled")
        elif order != was:
            self._file(order)

    def _note(self, order: OrderState, what: str, text: str) -> None:
        self._file(order)
        fills = [ticket.id for ticket in order.tickets if ticket.used]
        details = {"proposal": order.proposal, "filled": order.filled, "fills": fills}
        self._audit.add(f"order_{what}", order.node, order.id, text, details)

    def _file(self, order: OrderState) -> None:
        self._table.put(order.proposal, order)
        self._outstanding = None
        if order.status == "open":
            self.open[order.proposal] = order
        else:
            self.open.pop(order.proposal, None)


def _is_over(order: OrderState, now: datetime) -> bool:
    return order.expires is None or not order.time <= now < order.expires


def _rest(order: OrderState) -> Order:
    """The rest of a trade gets an id of its own, since a part may be booked under the order's."""
    trades = tuple(
        replace(leg, id=f"{leg.id}-rest", instrument=leg.instrument.times(1 - share))
        for leg, share in zip(order.trades, order.shares, strict=True)
        if leg.id in order.unfilled
    )
    return replace(order.order, trades=trades)


def _with_shares(order: OrderState) -> OrderState:
    """For one that was stored before orders had them."""
    shares = tuple(float(leg.id not in order.unfilled) for leg in order.trades)
    return replace(order, shares=shares, filled=sum(shares) / len(shares))

"""Trades that someone is thinking of, as changes to the books as they stand."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pricing.errors import PricingError
from pricing.risk.position import Position
from streams.engine.trade_store import TradeStore
from streams.errors import InputError
from streams.events.books import may_see
from streams.events.inputs import Cancel, Entry, Trade, Unreadable
from streams.events.workflow import Refusal

MAX_TRADES = 1000


class Change(NamedTuple):
    entry: Entry
    id: str
    old: Position | None
    new: Position | None


class Ticket(NamedTuple):
    """It does not look at the books again, so it can be judged while they move on."""

    changes: list[Change]
    rejected: list[tuple[Entry, str]]
    confined_to: Sequence[str] | None


def read_ticket(
    entries: Iterable[Entry], trade_store: TradeStore, confined_to: Sequence[str] | None = None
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
        known = trade_store.trades.rows.get(event.id)
        change = Change(
            entry, event.id, trade_store.position(event.id, known), trade_store.position(event.id, event)
        )
        if any(held and not may_see(held.book, confined_to) for held in change[2:]):
            raise Refusal(
                "forbidden",
                f"{event.id!r} lies outside {', '.join(confined_to or ())}; check its id and book",
            )
        try:
            if change.old is None and change.new is None:
                ticket.rejected.append((entry, f"there is no trade {event.id!r} to cancel; check its id"))
            elif trade_store.would_replace(event):
                ticket.changes.append(change)
            else:  # it would change nothing, which must not pass for its fitting
                ticket.rejected.append(
                    (entry, f"{event.id!r} is booked already; use a new id or a higher version")
                )
        except (InputError, PricingError) as error:
            ticket.rejected.append((entry, str(error)))
    return ticket

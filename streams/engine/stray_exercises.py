"""Exercise events that name no option: kept, since the trade may follow, but listed until it does."""

import msgspec

from pricing.instruments.option import Option
from streams.engine.clock import Clock
from streams.engine.notices import Notices
from streams.engine.rejections import Rejections
from streams.engine.trade_store import TradeStore
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection, stable_id


class StrayExercises:
    """Were its id misspelt and nobody told, the real option would fall to the default rule."""

    def __init__(
        self, trade_store: TradeStore, rejections: Rejections, notices: Notices, clock: Clock
    ) -> None:
        self._trade_store, self._rejections, self._notices, self._clock = (
            trade_store,
            rejections,
            notices,
            clock,
        )
        self._unchecked: dict[str, Entry] = {}

    def note(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Call it for each event that is now in force."""
        if self._trade_store.ruling(event.id) is None:
            return
        was_open = self._rejections.forget(_listing(event.id))
        if was_open or (isinstance(event, Exercise) and self._trade_store.get(event.id) is None):
            self._unchecked[event.id] = entry

    def report(self) -> list[Rejection]:
        """At a step's start, so that a trade which follows at once makes no noise."""
        unchecked, self._unchecked = self._unchecked, {}
        found = []
        for trade_id, entry in unchecked.items():
            trade = self._trade_store.get(trade_id)
            event = self._trade_store.ruling(trade_id)
            reason = _why_stray(trade_id, trade)
            if event is None or reason is None:
                continue
            text = msgspec.json.encode(event).decode()
            fault = Unreadable(reason, text, EXERCISE_OF + trade_id, event.version)
            books, _ = self._trade_store.affected_by(fault)
            listed = self._rejections.add(
                fault, entry.source, entry.line, self._clock.now, books, _listing(trade_id)
            )
            found.append(listed)
            if not books:
                self._notices.rejected(listed)
        return found


def _why_stray(trade_id: str, trade: Trade | Cancel | None) -> str | None:
    if trade is None:
        return (
            f"no trade has the id {trade_id!r}, so its exercise waits for one; if the id is misspelt, "
            "send the exercise again with the right one, and dismiss this"
        )
    if isinstance(trade, Trade) and not isinstance(trade.instrument, Option):
        return f"trade {trade_id!r} has nothing to exercise; check the id"
    return None


def _listing(trade_id: str) -> str:
    return stable_id("stray exercise", trade_id)

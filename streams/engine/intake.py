"""The intake of trade events: each is booked, or else rejected with the books that it may have been for."""

from streams.config.settings import Settings
from streams.engine.clock import Clock
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.rejections import Rejections, Strays
from streams.engine.trade_store import TradeStore
from streams.events.inputs import Cancel, Entry, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection
from streams.events.report import Caution


class Intake:
    """Keeps the trade store and the rejections in step with each other."""

    def __init__(
        self,
        settings: Settings,
        trades: TradeStore,
        rejections: Rejections,
        alerts: OperationalAlerts,
        clock: Clock,
    ) -> None:
        self._settings, self._trades, self._rejections = settings, trades, rejections
        self._alerts, self._clock = alerts, clock
        self._strays = Strays(trades, rejections)

    @property
    def cautions(self) -> list[Caution]:
        """The events that a higher version has beaten on this valuation date, or before there was one."""
        traces = self._trades.versions.traces
        return [Caution(each.book, each.text) for each in traces if each.date in (None, self._clock.date)]

    def apply(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Raises if it must be rejected."""
        trades = self._trades
        if isinstance(event, Cancel):
            self._strays.note_cancel(event, entry)
        standing = trades.exercise(event) if isinstance(event, Exercise) else trades.apply(event)
        if isinstance(event, Trade):
            self._strays.note_trade(event, entry)
        if standing in ("newer", "held"):
            book = self._settings.book_path(event.book) if isinstance(event, Trade) else None
            self._strays.note_in_force(event, entry)
            self._rejections.note_valid(
                event, book, entry.within, self._clock.now, is_new=standing == "newer"
            )
        elif standing == "beaten":
            held = trades.get(event.id)
            by = trades.ruling(event.id) if isinstance(event, Exercise) else held
            books = (self._settings.book_path(each.book) for each in (held, event) if isinstance(each, Trade))
            assert by is not None
            trades.versions.trace(event, by, next(books, None), self._clock.date)

    def reject_strays(self) -> list[Rejection]:
        """Call it at a step's start."""
        return [self.reject(*stray) for stray in self._strays.take()]

    def reject(self, entry: Entry, fault: Unreadable, rejection_id: str | None = None) -> Rejection:
        reach = self._trades.affected_by(fault, entry.within)
        rejection = self._rejections.add(fault, entry, self._clock.now, reach, rejection_id)
        if not reach.books:  # no book of its own will show it, so an alert must
            self._alerts.rejected(rejection)
        return rejection

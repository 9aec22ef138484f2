"""The intake of trade events: each is booked, or else rejected with the books that it may have been for."""

from msgspec.structs import replace

from streams.config.settings import Settings
from streams.engine.clock import Clock
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.rejections import Rejections, StrayExercises
from streams.engine.trade_store import TradeStore
from streams.events.inputs import EXERCISE_OF, Cancel, Entry, Exercise, Trade, Unreadable
from streams.events.outputs import Rejection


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
        self._strays = StrayExercises(trades, rejections)

    def apply(self, event: Trade | Cancel | Exercise, entry: Entry) -> None:
        """Raises if it must be rejected."""
        if isinstance(event, Exercise):
            if self._trades.exercise(event):
                self._rejections.note_valid(EXERCISE_OF + event.id, event.version, None)
                self._strays.note(event, entry)
        elif self._trades.apply(event):
            book = self._settings.book_path(event.book) if isinstance(event, Trade) else None
            self._strays.note(event, entry)
            self._rejections.note_valid(event.id, event.version, book)

    def reject_strays(self) -> list[Rejection]:
        """Call it at a step's start."""
        return [self.reject(*stray) for stray in self._strays.take()]

    def reject(self, entry: Entry, fault: Unreadable, rejection_id: str | None = None) -> Rejection:
        books, version = self._trades.affected_by(fault)
        fault = replace(fault, version=version)
        rejection = self._rejections.add(
            fault, entry.source, entry.line, self._clock.now, books, rejection_id
        )
        if not books:  # no node will show it, so an alert must
            self._alerts.rejected(rejection)
        return rejection

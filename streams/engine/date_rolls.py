"""Changes of the valuation date: each ends a day or undoes one, and a leap or a step back may be a slip."""

from collections.abc import Mapping
from datetime import date, datetime

from pricing.dates.days import iso
from streams.config.freshness import FRESHNESS
from streams.engine.clock import Clock
from streams.engine.closes import CloseStore
from streams.engine.data_quality import STALE, DataQualityIssue
from streams.engine.market import MarketState
from streams.engine.operational_alerts import OperationalAlerts
from streams.engine.tick_screen import QuoteState
from streams.engine.trade_store import TradeStore

_REMEDY = 'put it back, or send its day event again with "confirmed": true'


class DateRolls:
    """Keeps the closes, the quotes and the options' rulings in step with the clock's date."""

    def __init__(
        self,
        clock: Clock,
        market: MarketState,
        closes: CloseStore,
        trades: TradeStore,
        alerts: OperationalAlerts,
    ) -> None:
        self._clock, self._market, self._closes = clock, market, closes
        self._trades, self._alerts = trades, alerts
        # Ticks stamped on a later date have come, and the quotes are kept as they stood before those.
        self._is_overrun = closes.left is not None and closes.left.day == clock.today

    def before_tick(self, time: datetime) -> None:
        """If the day event is late, the next day's ticks must not go into this day's close."""
        today = self._clock.date
        if (
            today
            and self._clock.is_ahead(time)
            and self._closes.left is None
            and self._market.has_traded(today)
        ):
            self._leave(today)
            self._is_overrun = True

    def after_tick(self) -> None:
        if self._is_overrun and self.overdue is None:  # that stamp was taken back, or refused
            self._forget_left()

    def follow(self, was: date | None, *, confirmed: bool = False) -> None:
        """Call it whenever the date may have changed from `was`. A date that is `confirmed` is no slip."""
        today = self._clock.date
        if today != was:
            stamped = None if self._clock.wall else self._market.last_stamped()
            if was is None or today is None:
                self._closes.go_back_to(today)
            elif today > was:
                self._go_on(was, today)
            else:
                self._go_back(was, today)
            if was and today and stamped and stamped != was:
                self._close_skipped(stamped, today)
        if confirmed:
            self._clock.note_leap(None)
            self._forget_left()

    @property
    def doubt(self) -> DataQualityIssue | None:
        """Why the date may be mistyped. It lasts until the date is confirmed or changes again."""
        today, leapt_from, left = self._clock.date, self._clock.leapt_from, self._closes.left
        if leapt_from is not None:
            reason = f"the valuation date leapt from {leapt_from} to {today}; {_REMEDY}"
            return DataQualityIssue("date", reason, STALE)
        if left is None or today is None or self._is_overrun:
            return None
        reason = f"the valuation date went back from {iso(left.day)} to {today}; {_REMEDY}"
        is_far = left.close is not None and today.toordinal() < left.close
        return DataQualityIssue("date", reason, STALE, figures="all" if is_far else "loss")

    @property
    def overdue(self) -> DataQualityIssue | None:
        """Events' times have passed the date, so the loss and the scenarios rest on too early a close."""
        clock = self._clock
        if clock.wall or clock.now is None or not clock.is_ahead(clock.now):
            return None
        reason = (
            f"an event is stamped after the valuation date, {clock.date}; correct it, or send a day event"
        )
        return DataQualityIssue("stamp", reason, STALE, figures="scenarios")

    def _go_on(self, was: date, today: date) -> None:
        closes, left, quoted = self._closes, self._closes.left, None
        is_next = (today - was).days <= FRESHNESS.history_gap_days
        if left is not None and today.toordinal() >= left.day:  # so that day ends as it was left
            was = date.fromordinal(left.day)
            quoted = self._market.come_back(was)
            closes.come_back()
        elif (
            left is not None and left.close is not None and today.toordinal() <= left.close
        ):  # still far back
            if is_next and was.toordinal() not in closes.history.closes:
                self._close(was, None)
            return
        if today > was:
            self._close(was, quoted)
        self._forget_left()
        is_leap = today - was > FRESHNESS.lead_in_events and len(self._trades) > 0
        self._clock.note_leap((None if is_next else self._clock.leapt_from) or (was if is_leap else None))

    def _go_back(self, was: date, today: date) -> None:
        clock, closes, leapt_from = self._clock, self._closes, self._clock.leapt_from
        is_far = closes.book_close is not None and today.toordinal() < closes.book_close
        was_the_slip = (
            leapt_from is not None or clock.has_jumped or not (is_far or self._market.has_traded(was))
        )
        if closes.left is None and not was_the_slip:
            self._leave(was)
        self._is_overrun = clock.has_jumped = False
        if leapt_from is not None and today - leapt_from <= FRESHNESS.lead_in_events:
            clock.note_leap(None)
        if not clock.wall:
            self._market.rewind()
        closes.go_back_to(today)
        self._alerts.once(f"the valuation date went back from {was} to {today}")
        self._trades.go_back_to(today)

    def _close(self, day: date, quoted: Mapping[str, QuoteState] | None) -> None:
        quotes, old = self._market.closing(day.toordinal(), quoted), self._market.stopped(quoted)
        self._closes.record(day, quotes, old, wall=self._clock.wall)

    def _close_skipped(self, day: date, today: date) -> None:
        """A date whose day event was lost or mistyped still has a close, if ticks were stamped with it."""
        last = self._closes.book_close
        if last is not None and last < day.toordinal() and day < today and self._closes.left is None:
            self._close(day, self._market.as_of(day))

    def _leave(self, day: date) -> None:
        self._closes.leave(day.toordinal())
        self._market.leave()

    def _forget_left(self) -> None:
        self._is_overrun = False
        if self._closes.left is not None:
            self._closes.forget_left()
            self._market.forget_left()

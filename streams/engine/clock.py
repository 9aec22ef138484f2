"""The valuation date and the time of day, as the events or the caller's wall clock give them."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import msgspec

from pricing.dates.days import FIRST_YEAR, LAST_YEAR, Day, check_range
from streams.config.freshness import FRESHNESS
from streams.engine.state import State
from streams.errors import InputError

_Date = date  # the stored field of that name hides it


class ClockState(msgspec.Struct, frozen=True):
    """The clock as it is stored."""

    date: _Date | None
    time: datetime | None
    last: datetime | None = None
    before_stamp: datetime | None = None
    leapt_from: _Date | None = None


class Clock:
    """The engine's date and time: the `wall` clock's, or else those of the events."""

    def __init__(self, state: State, zone: ZoneInfo, *, wall: bool) -> None:
        self.wall = wall
        self._zone = zone
        self._table = state.table("clock", ClockState)
        stored = self._table.rows.get("now", ClockState(None, None))
        self.date = stored.date
        self.now = None if wall else stored.time
        self._last = None if wall else stored.last  # of the event before, which may have been a late one
        # The time before a stamp took the clock on to a later date.
        self._before_stamp = None if wall else stored.before_stamp
        self.has_jumped = False  # the wall clock came to this date by a jump ahead
        self.leapt_from = stored.leapt_from  # the date before this one, while the leap is in doubt

    @property
    def today(self) -> Day | None:
        return None if self.date is None else self.date.toordinal()

    @property
    def stamp(self) -> datetime | None:
        """The time of an event that brings none."""
        return self.now if self.wall else self._last

    def read_wall(self, now: datetime) -> timedelta | None:
        """By how much the wall clock has been put back, if it has."""
        was = self.now
        if not self.wall or (was is not None and now <= was <= now + FRESHNESS.clock_jitter):
            return None
        self.now = now
        if (today := now.astimezone(self._zone).date()) != self.date:
            if self.date is None or today > self.date:
                self.has_jumped = was is not None and now - was > FRESHNESS.lead_on_the_wall
            self._set(today, now)
        return was - now if was is not None and was > now else None

    def note_leap(self, leapt_from: date | None) -> None:
        if leapt_from != self.leapt_from:
            self.leapt_from = leapt_from
            self._set(self.date, self.now)

    def set_date(self, day: date) -> bool:
        """Whether time went back."""
        check_range("date", day)
        if self.wall:
            if day != self.date:
                raise InputError(
                    f"the wall clock says {self.date}, not {day}; to let events set the date, "
                    'configure clock = "events"'
                )
            return False
        opening = self._opening(day)
        back = (
            day < self.date
            if self.date
            else self.now is not None and self.now > opening + FRESHNESS.lead_in_events
        )
        self._before_stamp = None if back else self._before_stamp
        self._last = opening if back or self._last is None else max(self._last, opening)
        self._set(day, opening if back or self.now is None else max(self.now, opening))
        return back

    def is_credible(self, moment: datetime) -> bool:
        if not FIRST_YEAR < moment.year < LAST_YEAR:
            return False
        if self.wall:
            return self.now is None or moment <= self.now + FRESHNESS.lead_on_the_wall
        return self.date is None or moment <= self._opening(self.date) + FRESHNESS.lead_in_events

    def check_credible(self, moment: datetime) -> None:
        if not self.is_credible(moment):
            raise InputError(
                f"time {moment.isoformat()} is far from the valuation date and time; correct it, "
                "or send that day's day event first"
            )

    def is_ahead(self, moment: datetime) -> bool:
        """Whether it is yet to come: by the wall clock, or else since it lies on a later date."""
        if self.wall:
            return self.now is not None and moment > self.now + FRESHNESS.clock_jitter
        return self.date is not None and moment > _end_of(self.date, self._zone)

    def is_on(self, moment: datetime, day: date) -> bool:
        return moment.astimezone(self._zone).date() == day

    def observe(self, moment: datetime) -> None:
        """An event's own time moves the events' clock on, but never back."""
        if not self.wall and moment != self._last and self.is_credible(moment):
            self._last, now = moment.astimezone(UTC), self.now
            if now is not None and moment > now:
                if not self.is_ahead(moment):
                    self._before_stamp = None
                elif not self.is_ahead(now):
                    self._before_stamp = now
            self._set(self.date, max(self._last, now or self._last))

    def resume(self, moment: datetime) -> None:
        """The date has come back to a day that had got as far as this."""
        if not self.wall and self.now is not None and moment > self.now:
            self._last = moment.astimezone(UTC)
            self._set(self.date, self._last)

    def before_stamp(self, tick: datetime) -> datetime | None:
        """If a tick on the valuation date shows that a later date's stamp was wrong: the time before that."""
        before, now = self._before_stamp, self.now
        if before is None or now is None or not self.is_ahead(now) or self.is_ahead(tick):
            return None
        return before if tick >= before - FRESHNESS.lead_on_the_wall else None

    def put_back(self, moment: datetime) -> None:
        self._before_stamp, self._last = None, moment.astimezone(UTC)
        self._set(self.date, self._last)

    def date_of(self, moment: datetime) -> date:
        """The date that an event belongs to, which lasts a little past midnight."""
        return (moment - FRESHNESS.past_midnight).astimezone(self._zone).date()

    def _opening(self, day: date) -> datetime:
        return datetime.combine(day, time(), self._zone).astimezone(UTC)

    def _set(self, day: date | None, now: datetime | None) -> None:
        self.date, self.now = day, now
        self._table.put("now", ClockState(day, now, self._last, self._before_stamp, self.leapt_from))


@lru_cache(maxsize=4)
def _end_of(day: date, zone: ZoneInfo) -> datetime:
    return datetime.combine(day + timedelta(days=1), time(), zone).astimezone(UTC) + FRESHNESS.past_midnight

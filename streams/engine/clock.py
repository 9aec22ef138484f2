"""The valuation date and the time of day, as the events or the caller's wall clock give them."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import msgspec

from pricing.dates.days import FIRST_YEAR, LAST_YEAR, Day, check_range
from streams.config.freshness import FRESHNESS
from streams.engine.state import State
from streams.errors import InputError


class ClockState(msgspec.Struct, frozen=True):
    """The clock as it is stored."""

    date: date | None
    time: datetime | None
    last: datetime | None = None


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

    @property
    def today(self) -> Day | None:
        return None if self.date is None else self.date.toordinal()

    @property
    def stamp(self) -> datetime | None:
        """The time of an event that brings none."""
        return self.now if self.wall else self._last

    def read_wall(self, now: datetime) -> None:
        if self.wall and (self.now is None or now > self.now):
            self.now = now
            if (today := now.astimezone(self._zone).date()) != self.date:
                self._set(today, now)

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
        self._last = opening if back or self._last is None else max(self._last, opening)
        self._set(day, opening if back or self.now is None else max(self.now, opening))
        return back

    def is_credible(self, moment: datetime) -> bool:
        if not FIRST_YEAR < moment.year < LAST_YEAR:
            return False
        if self.wall:
            return self.now is None or moment <= self.now + FRESHNESS.lead_on_the_wall
        return self.date is None or moment <= self._opening(self.date) + FRESHNESS.lead_in_events

    def observe(self, moment: datetime) -> None:
        """An event's own time moves the events' clock on, but never back."""
        if not self.wall and moment != self._last and self.is_credible(moment):
            self._last = moment.astimezone(UTC)
            self._set(self.date, max(self._last, self.now or self._last))

    def _opening(self, day: date) -> datetime:
        return datetime.combine(day, time(), self._zone).astimezone(UTC)

    def _set(self, day: date | None, now: datetime) -> None:
        self.date, self.now = day, now
        self._table.put("now", ClockState(day, now, self._last))

"""Trading hours: a quote or a feed ages only while its market is open."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pricing.dates.days import Day
from streams.config.base import Table
from streams.errors import InputError

_DAY = timedelta(days=1)
_MOST_DAYS_BACK = 400


class HasHours(Table, frozen=True, kw_only=True):
    """The keys that give a table trading hours. Without them it is always open."""

    hours: str | None = None
    timezone: str | None = None  # of the hours; by default the monitor's

    def trading_hours(
        self, zone: ZoneInfo, is_business_day: Callable[[Day], bool] | None = None
    ) -> "TradingHours | None":
        if self.hours is None:
            if self.timezone is not None:
                raise InputError(
                    'timezone is that of the trading hours; add them, like hours = "08:00-17:00"'
                )
            return None
        clock = r"((?:[01]\d|2[0-3]):[0-5]\d)"
        if not (match := re.fullmatch(f"{clock}-{clock}", self.hours.replace("24:00", "00:00"), re.ASCII)):
            raise InputError(f'hours {self.hours[:40]!r} cannot be read; write them like "08:00-17:00"')
        opens, closes = map(time.fromisoformat, match.groups())
        zone = zone if self.timezone is None else zone_named(self.timezone)
        return TradingHours(opens, closes, zone, is_business_day or _is_weekday)


class TradingHours:
    """One session on each business day. One that runs past midnight belongs to the day on which it ends."""

    def __init__(
        self, opens: time, closes: time, zone: ZoneInfo, is_business_day: Callable[[Day], bool]
    ) -> None:
        self._opens, self._closes, self._zone, self._is_business_day = opens, closes, zone, is_business_day

    def is_open(self, now: datetime) -> bool:
        today = now.astimezone(self._zone).date()
        sessions = filter(None, map(self._session, (today, today + _DAY)))
        return any(start <= now < end for start, end in sessions)

    def earlier(self, now: datetime, age: timedelta) -> datetime:
        """The moment since which the market has been open for `age`."""
        day = now.astimezone(self._zone).date() + _DAY
        for _ in range(_MOST_DAYS_BACK):
            if (session := self._session(day)) is not None and session[0] < now:
                start, end = session[0], min(session[1], now)
                if end - start >= age:
                    return end - age
                age -= end - start
            day -= _DAY
        return datetime.combine(day, time(), UTC)

    def _session(self, day: date) -> tuple[datetime, datetime] | None:
        if not self._is_business_day(day.toordinal()):
            return None
        to_midnight, overnight = self._closes == time(), time() < self._closes <= self._opens
        start = datetime.combine(day - overnight * _DAY, self._opens, self._zone)
        end = datetime.combine(day + to_midnight * _DAY, self._closes, self._zone)
        return start.astimezone(UTC), end.astimezone(UTC)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"timezone {name!r} is unknown; use an IANA name such as America/New_York") from None


def _is_weekday(day: Day) -> bool:
    return date.fromordinal(day).weekday() < 5

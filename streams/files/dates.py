"""The dates of one table. Whether they are day-first is decided from all of them, never from one cell."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise

from pricing.dates.days import FIRST_YEAR, LAST_YEAR
from streams.errors import InputError
from streams.files.cells import CellError, TypedCell
from streams.files.layout import DateOrder, Options

_MONTH_NAMES = (
    "january janvier januar enero",
    "february fevrier februar febrero",
    "march mars marz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_ORDERS: dict[DateOrder, DateOrder] = {"month-first": "day-first", "day-first": "month-first"}  # to the other
_FUTURES_MONTHS = "fghjkmnquvxz"
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_RECENT = 15  # as a two-digit year in which a live trade may have started
_SLIPS = 20  # one date in this many may be the wrong way round, and be refused by itself

_TIME = re.compile(
    r"(?:^|[ t]|, )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)(?:\.0)?)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", re.ASCII)
_DAY, _MONTH, _YEAR = (
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?",
    r"(?P<month>[a-z]{3,10})\.?",
    r"(?P<year>\d{4}|\d\d)",
)
_NAMED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    )
]
_SERIAL = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?", re.ASCII)
_NO_DATE = "is not a date; write one like 2025-02-10"


class DateParser:
    """Parses one table's dates: `note` every cell, `settle` their order, and then read each.

    In a history, a two-digit year is never in the future.
    """

    def __init__(self, name: str, options: Options, *, is_history: bool) -> None:
        self._name, self._options = name, options
        self._latest = date.today() + timedelta(1) if is_history else None  # noqa: DTZ011
        self._year_last: dict[str, int] = {}  # the first line of each
        self._stored: dict[str, int] = {}  # a workbook's own dates, likewise
        self._order: DateOrder = "month-first"

    def note(self, cell: str, line: int) -> None:
        if _YEAR_LAST.fullmatch(day := _split(cell)[0]):
            self._year_last.setdefault(day, line)
        elif isinstance(cell, TypedCell) and day[4:5] == "-":
            self._stored.setdefault(day, line)

    def settle(self, usual: DateOrder | None = None) -> None:
        """Decide on day or month first. `usual` is the publisher's order, if the file is as published."""
        asked = self._options.dates or self._options.files.dates
        readings = {order: self._readings(order) for order in _ORDERS}
        only = {
            order: [cell for cell in readings[order] if cell not in readings[other]]
            for order, other in _ORDERS.items()
        }
        fewer, more = sorted(_ORDERS, key=lambda order: len(only[order]))
        unclear = [cell for cell, day in readings[more].items() if readings[fewer].get(cell, day) != day]
        if only[more] and not unclear:
            self._check_none_was_turned(only[more][0])
        daily = [order for order in _ORDERS if self._latest and _is_daily(sorted(readings[order].values()))]
        if only[more] and len(only[fewer]) * _SLIPS <= len(only[more]):
            self._order = more
            if asked == fewer and unclear and len(only[more]) * _SLIPS < len(unclear):
                self._options.warn(f"{self._at(only[more][0])} shows that this file is {more}, not {asked}")
        elif asked is not None and daily != [usual]:
            self._order = asked
        elif only[more]:
            raise InputError(
                f"{self._at(only[more][0])} is {more}, but {only[fewer][0]} on line "
                f"{self._year_last[only[fewer][0]]} is {fewer}; write all dates one way, "
                "or pass --dates month-first or --dates day-first"
            )
        elif len(daily) == 1 and not all(day.day == 1 for day in readings[_ORDERS[daily[0]]].values()):
            self._order = daily[0]
        elif usual is not None:
            self._order = usual
        elif unclear:
            raise InputError(
                f"{self._at(unclear[0])} could be month-first or day-first, and no other date settles it; "
                "pass --dates month-first or --dates day-first"
            )

    def day(self, cell: str) -> date:
        """The date as it is written, whatever time follows. Raises `CellError`."""
        return parse_date(_split(cell)[0], self._order, self._latest)

    def time(self, cell: str, day: date | None = None) -> datetime | None:
        """The UTC time, or None for a date alone or at midnight. The configured zone is the default."""
        text, clock = _split(cell)
        day = self.day(cell) if text or day is None else day
        if clock is None or clock.replace(tzinfo=None) == time.min:
            return None
        return datetime.combine(day, clock, clock.tzinfo or self._options.zone).astimezone(UTC)

    def month(self, cell: str) -> str:
        """A futures month. A spreadsheet turns 2025-06 into the first of June."""
        text = _split(cell)[0]
        year, month = 0, 0
        if match := re.fullmatch(r"(\d{4})[-/.]?(\d\d)|(\d\d?)[-/.](\d{4})", text, re.ASCII):
            year, month = int(match[1] or match[4]), int(match[2] or match[3])
        elif match := re.fullmatch(
            rf"(?:{_MONTH}[-/ ]?|(?P<code>[{_FUTURES_MONTHS}])){_YEAR}", text, re.ASCII
        ):
            year = int(match["year"]) + 2000 * (len(match["year"]) == 2)
            month = (
                _FUTURES_MONTHS.index(match["code"]) + 1 if match["code"] else _MONTHS.get(match["month"], 0)
            )
        else:
            with suppress(CellError):
                if (first := self.day(cell)).day == 1:
                    year, month = first.year, first.month
        if not (1 <= month <= 12 and FIRST_YEAR < year < LAST_YEAR):
            raise CellError("is not a month; write one like 2025-06, Jun 2025 or M25")
        return f"{year}-{month:02}"

    def _check_none_was_turned(self, left: str) -> None:
        """A spreadsheet that expects the other order turns round what it can, and leaves the rest."""
        turned = [day for day in self._stored if day[5:7] != day[8:10]]
        if len(turned) > 1 and all(day[8:10] <= "12" for day in turned):
            raise InputError(
                f"{self._at(left)} is text, but {turned[0]} on line {self._stored[turned[0]]} is a date "
                "whose day and month the spreadsheet may have swapped; check them, and make every one a date"
            )

    def _readings(self, order: DateOrder) -> dict[str, date]:
        found = {}
        for cell in self._year_last:
            with suppress(CellError):
                found[cell] = parse_date(cell, order, self._latest)
        return found

    def _at(self, cell: str) -> str:
        return f"{self._name} line {self._year_last[cell]}: {cell}"


def looks_like_a_date(cell: str) -> bool:
    for order in _ORDERS:
        with suppress(CellError):
            return bool(parse_date(_split(cell)[0], order, None))
    return False


def may_be_year_first(start: str, end: str) -> bool:
    """Whether they are like 24/07/22 to 29/07/22, which is five days or five years."""
    first, last = _YEAR_LAST.fullmatch(start), _YEAR_LAST.fullmatch(end)
    if first is None or last is None or len(first[3]) != 2 or first.group(2, 3) != last.group(2, 3):
        return False
    return _RECENT <= int(first[1]) < int(last[1])


def is_time_of_day(cell: str) -> bool:
    text, clock = _split(cell)
    return not text and clock is not None


@lru_cache(maxsize=1 << 14)
def parse_date(text: str, order: DateOrder, latest: date | None) -> date:
    """A two-digit year is 20xx, unless that is after `latest`."""
    if _SERIAL.fullmatch(text):
        year, month, day = f"{_SERIAL_ZERO + timedelta(int(text[:5])):%Y %m %d}".split()
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        year, month, day = match.group(3, 1, 2) if order == "month-first" else match.group(3, 2, 1)
        if int(month) > 12 >= int(day):
            raise CellError(f"is not a {order} date, as the others are; write one like 2025-02-10")
    elif match := next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED)), None):
        year, month, day = match["year"], str(_MONTHS.get(match["month"], 0)), match["day"]
    else:
        raise CellError(_NO_DATE)
    try:
        found = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
        if len(year) == 2 and latest is not None and found > latest:
            found = found.replace(year=found.year - 100)
    except ValueError:
        raise CellError(_NO_DATE) from None
    if not FIRST_YEAR < found.year < LAST_YEAR:
        raise CellError(f"is out of range; use a date from {FIRST_YEAR + 1} to {LAST_YEAR - 1}")
    return found


def _split(cell: str) -> tuple[str, time | None]:
    """The date's text, in lower case and without accents, and the time that follows it."""
    return _split_short(cell[:80])


@lru_cache(maxsize=1 << 14)
def _split_short(cell: str) -> tuple[str, time | None]:
    letters = (letter for letter in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(letter))
    text = _WEEKDAY.sub("", " ".join("".join(letters).lower().split()))
    if _SERIAL.fullmatch(text):
        seconds = min(round(float(f"0.{text[6:]}") * 86400), 86399)
        return text, (_SERIAL_ZERO + timedelta(seconds=seconds)).time()
    if (match := _TIME.search(text)) is None:
        return text, None
    hour, minute, second, fraction, half, zone = match.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half and int(hour) <= 12 else int(hour)
    offset = "+00:00" if zone in ("z", "utc", "gmt") else zone or ""
    try:
        clock = time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{fraction or 0}{offset}")
    except ValueError:
        return text, None
    return text[: match.start()].rstrip(","), clock


def _is_daily(days: list[date]) -> bool:
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    return len(gaps) > 1 and max(gaps) <= 4 and all(day.weekday() < 5 for day in days)

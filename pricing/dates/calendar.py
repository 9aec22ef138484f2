"""Business-day calendars, held as tables so that every question is a look-up."""

from datetime import date, timedelta
from functools import cache
from itertools import accumulate
from typing import Literal

import msgspec
from dateutil.easter import easter

from pricing.dates.days import FIRST_DAY, FIRST_YEAR, LAST_DAY, LAST_YEAR, Day, split
from pricing.errors import PricingError

Adjustment = Literal["modified_following", "following", "preceding"]


class CalendarRules(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A calendar's closures: weekends, and a market's holidays as the `holidays` package codes them."""

    holidays: str | None = None
    earlier_holidays: str | None = None  # for the years before the first source starts
    # US payrolls come out on a month's first Friday, and the bond market opens for them.
    good_friday: Literal["as_listed", "closed", "open_for_payrolls"] = "as_listed"
    closed: tuple[date, ...] = ()
    open: tuple[date, ...] = ()


class Calendar:
    """Business days, numbered in order: `days[index(day)]` is the first one on or after `day`."""

    def __init__(self, rules: CalendarRules) -> None:
        closed = _closures(rules)
        opened = {day.toordinal() for day in rules.open}
        span = range(FIRST_DAY, LAST_DAY + 1)
        is_open = [day in opened or (0 < day % 7 < 6 and day not in closed) for day in span]
        self.days = [day for day, flag in zip(span, is_open, strict=True) if flag]
        self._before = list(accumulate(is_open, initial=0))
        self.adjust = cache(self._adjust)  # at most an entry for each day and rule

    def index(self, day: Day) -> int:
        return self._before[day - FIRST_DAY]

    def following(self, day: Day) -> Day:
        return self.days[self._before[day - FIRST_DAY]]

    def preceding(self, day: Day) -> Day:
        return self.days[self._before[day + 1 - FIRST_DAY] - 1]

    def is_business_day(self, day: Day) -> bool:
        return self.following(day) == day

    def advance(self, day: Day, business_days: int) -> Day:
        """That many business days after `day`. With none, the first one on or after it."""
        if not business_days:
            return self.following(day)
        return self.days[self._before[day + 1 - FIRST_DAY] + business_days - 1]

    def _adjust(self, day: Day, rule: Adjustment) -> Day:
        later = self.days[self._before[day - FIRST_DAY]]
        if later == day or rule == "following":
            return later
        if rule == "preceding" or split(later)[0] != split(day)[0]:
            return self.preceding(day)
        return later

    def ends_month(self, day: Day) -> bool:
        """Whether no business day of the month comes after `day`."""
        return split(self.following(day + 1))[0] != split(day)[0]


@cache
def calendar_for(rules: CalendarRules) -> Calendar:
    return Calendar(rules)


def _closures(rules: CalendarRules) -> set[Day]:
    closed: set[date] = set()
    covered_from = LAST_YEAR + 1
    if rules.holidays:
        closed |= (listed := _holidays(rules.holidays, LAST_YEAR + 1))
        covered_from = min(listed).year if listed else covered_from
    if rules.earlier_holidays:
        closed |= _holidays(rules.earlier_holidays, covered_from)
    if rules.good_friday != "as_listed":
        good_fridays = {easter(year) - timedelta(2) for year in range(FIRST_YEAR, LAST_YEAR + 1)}
        closed |= good_fridays
        if rules.good_friday == "open_for_payrolls":
            closed -= {day for day in good_fridays if day.day <= 7 and day.year >= covered_from}
    return {day.toordinal() for day in (*closed, *rules.closed)}


def _holidays(code: str, before_year: int) -> set[date]:
    import holidays  # slow to import, and `--help` has no use for it

    entity, _, subdivision = code.partition("/")
    years = range(FIRST_YEAR, before_year)
    try:
        return set(holidays.country_holidays(entity, subdiv=subdivision or None, years=years))
    except (NotImplementedError, TypeError):
        raise PricingError(
            f"holidays {code!r} is unknown; use a code of the holidays package, such as XSIF, XECB or GB/ENG"
        ) from None

"""Lengths of time as the market writes them: 2W, 6M, 10Y, 1Y6M."""

import re
from functools import lru_cache
from typing import NamedTuple

from pricing.dates.days import Day, add_months
from pricing.errors import PricingError

_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?|(\d{1,4})([DW])", re.ASCII)


class Tenor(NamedTuple):
    """A length of time in whole months or whole days, never both."""

    months: int
    days: int

    def after(self, day: Day, *, month_end: bool = False) -> Day:
        """The unadjusted date this long after `day`."""
        return add_months(day, self.months, month_end=month_end) if self.months else day + self.days

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365


@lru_cache(maxsize=1024)
def parse_tenor(text: str) -> Tenor:
    if match := _TENOR.fullmatch(text):
        years, months, count = (int(group or 0) for group in match.groups()[:3])
        tenor = Tenor(12 * years + months, count * (7 if match[4] == "W" else 1))
        if 0 < tenor.years <= 100:
            return tenor
    raise PricingError(f"{text[:40]!r} is not a tenor of up to 100 years; write one like 1W, 6M or 10Y")


def months_per_period(frequency: str) -> int:
    """The length of a coupon period, which must divide the year."""
    months = _FREQUENCIES.get(frequency)
    if months is None:
        raise PricingError(f"frequency {frequency[:40]!r} is unknown; use one of {', '.join(_FREQUENCIES)}")
    return months


_FREQUENCIES = {"1M": 1, "2M": 2, "3M": 3, "4M": 4, "6M": 6, "12M": 12, "1Y": 12}

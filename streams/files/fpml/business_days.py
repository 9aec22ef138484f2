"""FpML's business centres, and dates moved by them."""

from collections.abc import Sequence
from typing import NamedTuple

from pricing.conventions import Conventions
from pricing.dates.calendar import Calendar, CalendarRules, calendar_for
from pricing.dates.days import Day, split
from streams.files.fpml.document import Element, FpmlError

# One of our calendars by name, or its rules. `[calendars.CODE]` comes before either.
_CENTRES: dict[str, str | CalendarRules] = {
    "EUTA": "TARGET",
    "GBLO": "London",
    "USGS": "UST",
    "USNY": CalendarRules("XFED", earlier_holidays="US"),
    "DEFR": CalendarRules("DE/HE"),
    "FRPA": CalendarRules("FR"),
    "BEBR": CalendarRules("BE"),
    "CHZU": CalendarRules("XSWX", earlier_holidays="CH/ZH"),
    "JPTO": CalendarRules("XJPX"),
}
# The way to move, and whether to turn back at the month's edge.
_CONVENTIONS = {
    "FOLLOWING": (1, False),
    "MODFOLLOWING": (1, True),
    "PRECEDING": (-1, False),
    "MODPRECEDING": (-1, True),
    "NONE": (0, False),
    "NotApplicable": (0, False),
}
_LONGEST_OFFSET = 60


class DateAdjustment(NamedTuple):
    """A business-day convention and its calendars. A business day is one in all of them."""

    calendars: Sequence[Calendar]
    way: int = 0
    modified: bool = False

    def adjust(self, day: Day) -> Day:
        if not self.way or self._is_open(day):
            return day
        moved = self._next(day, self.way)
        return self._next(day, -self.way) if self.modified and split(moved)[0] != split(day)[0] else moved

    def shift(self, day: Day, offset: Element) -> Day:
        """The day moved by the offset, and then adjusted."""
        count, is_business = days_of(offset)
        if not is_business:
            return self.adjust(day + count)
        if not self.calendars:
            raise FpmlError(
                offset, "counts business days but names no business centre; add <businessCenters>"
            )
        for _ in range(abs(count)):
            day = self._next(day, 1 if count > 0 else -1)
        return day

    def _is_open(self, day: Day) -> bool:
        return all(calendar.is_business_day(day) for calendar in self.calendars)

    def _next(self, day: Day, way: int) -> Day:
        day += way
        while not self._is_open(day):
            day += way
        return day


def days_of(offset: Element) -> tuple[int, bool]:
    """The offset's days, and whether they are business days."""
    count, kind = offset["periodMultiplier"].whole(), offset.get("dayType")
    if (offset["period"].text.upper() != "D" and count) or abs(count) > _LONGEST_OFFSET:
        raise FpmlError(offset, f"is not modelled unless it is in days (D), up to {_LONGEST_OFFSET}")
    is_business = kind is not None and kind.choice({"Business": True, "Calendar": False})
    return count, is_business and count != 0


class DateResolver:
    """Resolves one trade's references, business centres and adjustable dates."""

    def __init__(self, trade: Element, conventions: Conventions) -> None:
        self._conventions = conventions
        self._by_id: dict[str, list[Element]] = {}
        for element in trade.walk():
            self._by_id.setdefault(element.id, []).append(element)

    def target(self, reference: Element) -> Element:
        found = self._by_id.get(reference.href, []) if reference.href else []
        if len(found) != 1:
            raise FpmlError(
                reference, f"points at {reference.href[:60]!r}, the id of {len(found)} elements of this trade"
            )
        return found[0]

    def calendars(self, holder: Element) -> list[Calendar]:
        reference = holder.get("businessCentersReference")
        centres = holder.get("businessCenters") if reference is None else self.target(reference)
        return [] if centres is None else [self._calendar(centre) for centre in centres.all("businessCenter")]

    def adjustment(self, holder: Element) -> DateAdjustment:
        way, modified = holder["businessDayConvention"].choice(_CONVENTIONS)
        if not (calendars := self.calendars(holder)) and way:
            raise FpmlError(holder, "names no business centre to adjust by; add <businessCenters>")
        return DateAdjustment(calendars, way, modified)

    def adjustable(self, holder: Element) -> tuple[Day, Day]:
        """The unadjusted and adjusted dates. An adjusted date that the file states is the one that counts."""
        stated, unadjusted = holder.get("adjustedDate"), holder.get("unadjustedDate")
        if stated is not None:
            if (rule := holder.get("dateAdjustments")) is not None:
                rule.accept()
            return (unadjusted or stated).day(), stated.day()
        day = holder["unadjustedDate"].day()
        return day, self.adjustment(holder["dateAdjustments"]).adjust(day)

    def _calendar(self, centre: Element) -> Calendar:
        code = centre.text.upper()
        known = code if code in self._conventions.calendars else _CENTRES.get(code)
        if known is None:
            raise FpmlError(centre, f"{code[:20]!r} has no calendar; define [calendars.{code[:20]}]")
        return self._conventions.calendar(known) if isinstance(known, str) else calendar_for(known)

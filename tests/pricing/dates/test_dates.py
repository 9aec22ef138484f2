import csv
import random
from datetime import date, timedelta

import pytest
import QuantLib as ql

from pricing import PricingError, Swap
from pricing.conventions import Conventions
from pricing.dates.calendar import CalendarRules, calendar_for
from pricing.dates.day_count import year_fraction
from pricing.dates.tenor import Tenor, parse_tenor
from tests.support import markets, quantlib


@pytest.mark.parametrize(
    ("calendar", "reference"),
    [
        (Conventions().calendar("USD-SOFR"), quantlib.SOFR),
        (Conventions().calendar("UST"), quantlib.GOVERNMENT),
        (calendar_for(CalendarRules("XECB")), ql.TARGET()),
        (calendar_for(CalendarRules("GB/ENG")), ql.UnitedKingdom()),
    ],
    ids=["USD-SOFR", "UST", "XECB", "GB/ENG"],
)
def test_business_days_equal_quantlibs(calendar, reference):
    first, last = date(2018, 1, 1), date(2099, 12, 31)
    ours = {date.fromordinal(day) for day in calendar.days if first <= date.fromordinal(day) <= last}
    theirs = reference.businessDayList(quantlib.to_ql(first), quantlib.to_ql(last))
    assert ours == set(map(quantlib.from_ql, theirs))


def test_the_sofr_calendar_is_the_days_on_which_sofr_was_published(public_data):
    with (public_data / "fixings/fred_SOFR.csv").open() as file:
        published = [date.fromisoformat(row["DATE"]) for row in csv.DictReader(file) if row["SOFR"] != "."]
    days = map(date.fromordinal, Conventions().calendar("USD-SOFR").days)
    assert [day for day in days if published[0] <= day <= published[-1]] == published


@pytest.mark.parametrize("name", quantlib.DAY_COUNTS)
def test_day_counts_equal_quantlibs(name):
    rng = random.Random(name)
    for _ in range(3000):
        start = date(2023, 1, 1) + timedelta(rng.randint(0, 800))
        end = start + timedelta(rng.randint(1, 800))
        expected = quantlib.DAY_COUNTS[name].yearFraction(quantlib.to_ql(start), quantlib.to_ql(end))
        assert year_fraction(name, start.toordinal(), end.toordinal()) == pytest.approx(expected, abs=1e-14)


def test_schedules_equal_quantlibs():
    rng = random.Random(5)
    for _ in range(3000):
        swap = markets.random_swap(rng, date(2025, 2, 10), longest=8)
        ours = [date.fromordinal(day) for day in swap.boundaries(Conventions())]
        assert ours == [quantlib.from_ql(day) for day in quantlib.swap_schedule(swap)], swap


def test_tenors_are_months_or_days():
    texts = ["3D", "2W", "18M", "1Y6M"]
    assert [parse_tenor(text) for text in texts] == [Tenor(0, 3), Tenor(0, 14), Tenor(18, 0), Tenor(18, 0)]


@pytest.mark.parametrize("text", ["", "Y", "0M", "1.5Y", "101Y", "10y", "-1M", "1W2D", "1M\n"])
def test_anything_else_is_not_a_tenor(text):
    with pytest.raises(PricingError, match="write one like"):
        parse_tenor(text)


def test_a_date_beyond_the_calendars_is_refused():
    with pytest.raises(PricingError, match="end 2125-01-02 is outside the calendars"):
        Swap("USD-SOFR", "pay", 1e6, date(2025, 1, 2), date(2125, 1, 2), 0.04).check(Conventions())

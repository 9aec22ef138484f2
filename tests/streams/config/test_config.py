import pytest
from pytest import approx

from streams import InputError
from streams.files.config_file import load_settings
from tests.support.events import CURVES, DV01_LIMIT, HEDGES, Session, day, settings, swap, tick
from tests.support.processes import ROOT


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("", "missing key curves"),
        ('curency = "USD"' + CURVES, "unknown key 'curency'; did you mean 'currency'?"),
        (CURVES + DV01_LIMIT + "warning = 0.5", "limits[0]: unknown key 'warning'; did you mean 'warn'?"),
        (CURVES + DV01_LIMIT + "warn = 80", "limits[0].warn: expected float <= 1"),
        (CURVES + DV01_LIMIT.replace('"dv01"', '"dvo1"'), "'dvo1' is unknown; did you mean 'dv01'?"),
        (CURVES + DV01_LIMIT + "max = 5", "limit 'usd-dv01': give either limit"),
        (CURVES + DV01_LIMIT + 'bucket = "10Y"', "dv01 has no buckets"),
        (
            CURVES + DV01_LIMIT.replace('"dv01"', '"delta"') + 'bucket = "UST.PAR.1Y"',
            "did you mean 'UST.PAR.10Y'",
        ),
        (CURVES + '[books]\nNY = "a/b"' + DV01_LIMIT.replace("firm/usd", "NY"), "use 'a/b'"),
        (CURVES + "[calendars.UST]\nclosed = [2025-02-11T00:00:00]", "write a date alone"),
        (CURVES + DV01_LIMIT * 2, "id 'usd-dv01' appears 2 times"),
        (CURVES + DV01_LIMIT.replace("100000", "nan"), "limits[0].limit"),
        (CURVES + HEDGES.replace("firm/usd/hedges", "firm/hedges"), "use a path like 'firm/usd/hedges'"),
        (CURVES + HEDGES.replace("OIS.2Y", "OIS.3Y"), "quote 'USD-SOFR.OIS.3Y' is not configured"),
        (CURVES.replace("UST.PAR.2Y", "UST.PAR.2X"), "curves.UST: '2X' is not a tenor"),
        (CURVES.replace("UST.PAR.2Y", "USD-SOFR.OIS.3Y"), "list it in [curves.USD-SOFR]"),
        ('currency = "EUR"' + CURVES, "USD-SOFR is in USD but currency is EUR; add [fx]"),
        ('timezone = "Mars"' + CURVES, "timezone 'Mars' is unknown"),
        (CURVES + '[indices.USD-SOFR]\ncalendar = "NYC"', "calendar 'NYC' is unknown"),
        (CURVES + '[calendars.UST]\nholidays = "NOWHERE"', "holidays 'NOWHERE' is unknown"),
        (CURVES + "[indices.USD-SOFR]\npay_lag = 0", "indices.USD-SOFR: unknown key 'pay_lag'; did you mean"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_bad_configuration_says_where_why_and_what_to_do(config, message):
    with pytest.raises(InputError) as raised:
        settings(config)
    assert message in str(raised.value)


def test_a_convention_is_overridden_key_by_key():
    conventions = settings(CURVES + "[calendars.USD-SOFR]\nclosed = [2025-02-11]").conventions
    calendar = conventions.calendar("USD-SOFR")
    assert not calendar.is_business_day(739293)  # 2025-02-11
    assert not calendar.is_business_day(739299)  # Presidents' Day still


def test_a_new_index_needs_only_configuration():
    session = Session("""
        currency = "GBP"
        calendars.London = {holidays = "GB/ENG"}
        curves.GBP-SONIA.quotes = ["GBP-SONIA.OIS.1Y"]
        [indices.GBP-SONIA]
        currency = "GBP"
        calendar = "London"
        basis = 365
        day_count = "ACT/365F"
        spot_lag = 0
        payment_lag = 0
    """)
    held = swap("T", 1, index="GBP-SONIA", start="2025-02-10", end="2026-02-10", rate=0.05)
    session.send(day("2025-02-10"), tick("GBP-SONIA.OIS.1Y", 0.04), held)
    assert session.node()["pv"] == approx(1e4 / 1.04)


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_configurations_load(path):
    assert load_settings(path).config.limits

"""Quotes and fixings as tables. The figures are simulated."""

import pytest

from streams import InputError
from tests.support.events import CURVES, day, fixing, tick
from tests.support.tables import entries, events, faults

TWO, TEN = "USD-SOFR.OIS.2Y", "USD-SOFR.OIS.10Y"


def test_a_long_table_is_put_in_order_and_takes_each_quotes_own_units():
    content = (
        f"Date,Ticker,Mid\n2025-02-14,{TWO},412.5bp\n2025-02-13,{TEN.lower()},4.07%\n2025-02-14,{TEN},\n"
        "2025-02-14,UST.BOND.4.25.2031-06-30,99-03+\n2025-02-14,USD-SOFR.SWAPTION.1Y.10Y,100bp\n"
        "2025-02-13,SOFR,0.0433\n"
    )
    assert events(content) == [
        *(day("2025-02-13"), tick(TEN, 0.0407), fixing("2025-02-13", 0.0433)),
        *(day("2025-02-14"), tick(TWO, 0.04125), tick(TEN, None)),
        *(tick("UST.BOND.4.25.2031-06-30", 99.109375), tick("USD-SOFR.SWAPTION.1Y.10Y", 0.01)),
    ]


@pytest.mark.parametrize(
    "content",
    [
        f"time,quote,value\n2025-02-14T20:30:00Z,{TWO},0.04\n",
        f"date,time,quote,value\n2025-02-14,3:30 PM,{TWO},0.04\n",
        f"Timestamp,{TWO}\n14/02/2025 15:30,0.04\n",
        f"Date,{TWO}\n45702.6458333333,0.04\n",
    ],
    ids=range(4),
)
def test_a_time_without_a_zone_is_in_the_configured_one(content):
    read = events(content, config='timezone = "America/New_York"' + CURVES)
    assert read == [day("2025-02-14"), tick(TWO, 0.04, "2025-02-14T20:30:00Z")]


def test_quotes_with_no_date_set_none():
    assert events(f"quote,value\n{TWO},4%\n{TEN},\n") == [tick(TWO, 0.04), tick(TEN, None)]


def test_an_alias_or_a_mapping_names_a_column():
    config = f'{CURVES}[aliases]\nUSOSFR2 = "{TWO}"\n[files.columns]\n10Y = "{TEN} (%)"'
    read = events("Date,usosfr2 (bp),10Y,Other\n2025-02-14,400,4.1,7\n", config=config)
    assert read == [day("2025-02-14"), tick(TWO, 0.04), tick(TEN, 0.041)]


def test_the_ecb_s_long_download_is_read():
    content = "KEY,FREQ,TIME_PERIOD,OBS_VALUE\nEST.B.EU000A2X2A25.WT,B,2025-02-14,2.666\n"
    assert events(content) == [fixing("2025-02-14", 0.02666) | {"index": "EUR-ESTR"}]


def test_a_bare_percentage_is_refused_and_withdraws_its_quote():
    content = f"date,{TWO}\n2025-02-13,0.04\n2025-02-14,4.125\n"
    assert "'4.125' would be 412.5%; write 4.125% or 0.04125" in faults(content)[3]
    assert events(content)[-1] == tick(TWO, None)


def test_an_unknown_index_does_not_set_the_valuation_date():
    said, content = [], "Effective Date,Rate Type,Rate (%)\n2025-02-14,EFFR,4.33\n2025-02-13,SOFR,4.3\n"
    assert events(content, warn=said.append) == [fixing("2025-02-13", 0.043)]
    assert "no known index: 'EFFR'" in said[0]


def test_a_table_of_none_but_unknown_quotes_is_remarked_on():
    entries("date,tenor,rate\n2025-02-14,10Y,4%\n", warn=(said := []).append)
    assert "none of '10Y' is a known quote" in said[0]


def test_a_published_layout_in_decimals_is_refused_unless_rates_were_that_low():
    with pytest.raises(InputError, match="look like decimals"):
        entries("DATE,SOFR\n2025-02-14,0.0433\n")
    assert events("DATE,SOFR (decimal)\n2025-02-14,0.0433\n") == [fixing("2025-02-14", 0.0433)]
    assert events("DATE,SOFR\n2021-06-17,0.05\n") == [fixing("2021-06-17", 0.0005)]


def test_downloads_that_were_joined_are_refused_if_their_columns_differ():
    first, second = "Date,2 Yr,10 Yr\n2024-12-31,4.2,4.5\n", "\ufeffDate,2 Yr,10 Yr\n2025-02-14,4.2,4.4\n"
    assert events(first + second) == events(first, second)
    with pytest.raises(InputError, match="line 3: a second table"):
        entries(first + second.replace("2 Yr", "3 Yr"))


def test_the_flag_for_one_file_does_not_turn_a_treasury_download_round():
    download = 'Date,"10 Yr"\n01/06/2025,4.6\n01/03/2025,4.6\n01/02/2025,4.5\n'
    assert events(download, dates="day-first")[0] == day("2025-01-02")


def test_an_ore_file_of_fixings_is_read():
    assert events("20250214 USD-SOFR 0.0433\n") == [fixing("2025-02-14", 0.0433)]


def test_an_ore_line_that_has_lost_a_cell_is_refused():
    content = "20250214 FX/RATE/EUR/USD 1.0318\n20250214 FX/RATE/GBP/USD\n"
    assert "not a date, a key and a number" in faults(content)[2]


def test_quotes_and_fixings_may_share_a_table():
    content = f"date,quote,index,value\n2025-02-14,{TWO},,4%\n2025-02-13,,USD-SOFR,4.3%\n"
    assert events(content) == [fixing("2025-02-13", 0.043), day("2025-02-14"), tick(TWO, 0.04)]

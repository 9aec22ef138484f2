"""Whatever they are given, our parsers return a value or raise our own error.

CURVEWATCH_FUZZ_EXAMPLES makes the run longer.
"""

import json
import math
import os
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from pricing.dates.tenor import parse_tenor
from pricing.errors import PricingError
from pricing.instruments.base import Quantity
from streams import InputError
from streams.events.decoding import decode, decode_lines
from streams.events.inputs import Event, Unreadable
from streams.files.cells import CellError
from streams.files.dates import DateParser
from streams.files.layout import Options
from streams.files.merge import read_files
from streams.files.numbers import NumberParser, parse_32nds
from streams.files.source import Source
from tests.streams.files.blotter.test_blotters import KINDS, table
from tests.streams.files.test_forms import SAMPLES
from tests.support.events import swap, tick

fuzz = settings(max_examples=int(os.environ.get("CURVEWATCH_FUZZ_EXAMPLES", "100")))

PIECES = [
    *"0123456789.,-+()'/: %\"\n;\t|@#$€½²٣\0\\{}[]TZYMWDe",
    *(
        "00",
        "31",
        "999",
        "2025",
        "0000",
        "9999",
        "45702",
        "e999",
        "e-999",
        "bp",
        "mm",
        "feb",
        "pm",
        " 1/4",
        "/32",
    ),
    *("2025-02-14", "02/03/", " 23:59", "+24:00", "null", "Total", "SOFR", "pay", "\ufeff"),
]
texts = st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | texts,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(texts, inner, max_size=2),
    max_leaves=3,
)


@st.composite
def damaged(draw, samples):
    content = draw(st.sampled_from(samples)).encode()
    for _ in range(draw(st.integers(1, 3))):
        at, cut = draw(st.integers(0, len(content))), draw(st.integers(0, 12))
        content = content[:at] + draw(texts.map(str.encode) | st.binary(max_size=3)) + content[at + cut :]
    return content


def value_of(cell, role, separator=","):
    figures = NumberParser(Options(), separator)
    figures.note(0, cell, role, "")
    return figures.value(0, cell, role, "")


def dates_of(cell, order="day-first"):
    dates = DateParser("file", Options(order), is_history=False)
    dates.note(cell, 1)
    dates.settle()
    return dates


@fuzz
@given(texts)
def test_tenors(text):
    with suppress(PricingError):
        assert 0 < parse_tenor(text).years <= 100


@fuzz
@given(texts, st.sampled_from(get_args(Quantity)), st.sampled_from(",;"))
def test_numbers(text, role, separator):
    with suppress(CellError):
        assert math.isfinite(value_of(text, role, separator))


@fuzz
@given(st.integers(-(10**14), 10**14), st.sampled_from([",.", ".,", " ,", "'."]), st.booleans())
def test_an_amount_in_any_style_comes_back(cents, marks, in_brackets):
    text = f"{Decimal(cents) / 100:,.2f}".translate(str.maketrans(",.", marks))
    text = f"({text[1:]})" if in_brackets and cents < 0 else text
    assert value_of(text, "amount") == cents / 100


@fuzz
@given(texts | st.from_regex(r"\A\d{1,3}[-': ]\d{1,3}[+½]?( ?\d/\d\d?)?\Z"), st.booleans())
def test_32nds(text, futures):
    with suppress(CellError):
        price = parse_32nds(text, futures=futures)
        assert price is None or (0 <= price < 1000 and (price * 256).is_integer())


@fuzz
@given(st.integers(1, 200), st.integers(0, 31), st.integers(0, 7))
def test_the_third_digit_is_eighths_for_cash_and_a_cut_decimal_for_futures(points, ticks, eighths):
    price = points + ticks / 32 + eighths / 256
    assert parse_32nds(f"{points}-{ticks:02}{eighths}") == price
    assert parse_32nds(f"{points}'{ticks:02}{int(eighths / 8 * 10)}") == price


@fuzz
@given(texts, st.sampled_from(["day", "time", "month"]))
def test_dates(text, reading):
    with suppress(CellError):
        found = getattr(dates_of(text), reading)(text)
        assert found is None or 1950 <= int(str(found)[:4]) <= 2100


@fuzz
@given(
    st.dates(date(2000, 1, 1), date(2099, 12, 31)),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d/%m/%y", "%d.%m.%Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y"]),
)
def test_a_date_in_any_style_comes_back(day, style):
    assert dates_of(text := day.strftime(style)).day(text) == day


EVENTS = [swap("T", 1), tick("UST.PAR.10Y", 0.04, "2025-02-14T15:00:00Z")]


@fuzz
@given(st.binary(max_size=40) | damaged([json.dumps(event, indent=n) for event in EVENTS for n in (None, 1)]))
def test_events_as_bytes(body):
    for entry in decode_lines(body, "test"):
        assert isinstance(entry.item, Event) or isinstance(decode(entry.item.line()), Unreadable)


@fuzz
@given(st.sampled_from([*EVENTS[0], *EVENTS[0]["instrument"], "time", "tags"]), values)
def test_events_with_any_value_in_any_field(name, value):
    event = swap("T", 1)
    (event["instrument"] if name in event["instrument"] else event)[name] = value
    assert isinstance(decode(json.dumps(event).encode()), Event | Unreadable)


@fuzz
@given(damaged([*SAMPLES.values(), *map(table, KINDS)]))
def test_tables(content):
    with suppress(InputError):
        items = [entry.item for entry in read_files([Source("file", content)], Options())]
        assert items
        assert all(isinstance(item, Event | Unreadable) for item in items)

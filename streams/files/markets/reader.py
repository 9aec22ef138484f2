"""A table of market data as events, in date order."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from streams.errors import InputError
from streams.events.inputs import Entry, Fixing, NewDay, Tick, Unreadable
from streams.files import ore
from streams.files.cells import CellError, heading_of, is_blank, key_of, unit_of
from streams.files.dates import DateParser
from streams.files.layout import FIRST, START_OF_DAY, Place, Placed, in_order
from streams.files.markets.series import MarketColumns, Series, SeriesCatalogue, check_columns, columns_of
from streams.files.numbers import NumberParser, parse_number
from streams.files.sheets import Row
from streams.files.table import DataTable, is_total

_CACHED_DATES = 100_000
_CACHED_NAMES = 100_000
_LONG_YIELDS = ("UST.PAR.10Y", "UST.PAR.20Y", "UST.PAR.30Y")  # never yet under 0.5%
_NEAR_ZERO = date(2008, 9, 1), date(2022, 10, 1)  # when other rates were a few hundredths of a percent
_LOW = 0.2
_LEAST_PUBLISHED = 0.0095


class _Value(NamedTuple):
    series: Series
    row: Row
    value: float | None


class _Observation(NamedTuple):
    series: Series
    label: str
    text: str
    unit: str

    @property
    def is_empty(self) -> bool:
        """FRED's workbooks and vendors' add-ins mark a holiday with an error value."""
        return is_blank(self.text) or self.text.upper() in ("#N/A", "#N/A N/A")


class MarketDataReader:
    """Reads a market table twice: to learn how it writes dates and numbers, and then for its events."""

    def __init__(self, table: DataTable) -> None:
        columns = columns_of(table.headings, table.options)
        assert columns is not None
        check_columns(table, columns)
        self._table, self._columns, self._options = table, columns, table.options
        self._when = [n for n in (columns.date, columns.time) if n is not None]
        self._other_dates = [
            n
            for n, heading in enumerate(table.headings)
            if columns.series and n > self._when[0]
            if key_of(heading.name) == key_of(table.headings[self._when[0]].name) != ""
        ]
        self._reader = _RowReader(table, columns)
        self._dates = DateParser(table.name, table.options, is_history=True)
        self._numbers = NumberParser(table.options, table.separator)
        self.rows = 0
        self._first_pass()
        self._reader.warn_of_unknown_names()

    def entries(self) -> Placed:
        opened: date | None = None
        for place, group in groupby(
            in_order(map(self._placed, self._rows()), self._table.name), itemgetter(0)
        ):
            values: dict[str, _Value] = {}
            faults = list(self._gather(place, (row for _, row in group), values))
            quoted = [each for each in values.values() if not each.series.is_fixing]
            # A row with nothing in it is a holiday, but one named quote that is empty is withdrawn.
            is_open = any(each.value is not None or self._says_something(each.row) for each in quoted)
            if is_open and place != FIRST and place[0] != opened:
                opened = place[0]
                yield place, Entry(NewDay(opened), self._table.name, quoted[0].row.line)
            for row, reason in faults:
                yield place, Entry(Unreadable(reason, row.text), self._table.name, row.line)
            time = None if place[1] == START_OF_DAY else place[1]
            for series, row, value in values.values():
                if series.is_fixing and value is not None:
                    yield place, Entry(Fixing(series.name, place[0], value), self._table.name, row.line)
                elif is_open and not series.is_fixing:
                    yield place, Entry(Tick(series.name, value, time=time), self._table.name, row.line)

    def _first_pass(self) -> None:
        in_percent, dated = _PercentCheck(), set[str]()
        for row in self._rows():
            self.rows += 1
            if row.fault is not None:
                continue
            for n in self._when:
                self._dates.note(row.cells[n], row.line)
            dated.update(row.cells[n][:20] for n in self._when[:1] if len(dated) < _CACHED_DATES)
            for series, _, text, unit in self._reader.observations(row):
                if series.in_percent and not unit:
                    in_percent.note(series.name, text)
                self._numbers.note(series.name, text, series.quantity, unit or "%" * series.in_percent)
        as_published = re.match(r'Date,"\d', self._table.header.text) is not None
        self._dates.settle("month-first" if as_published else None)
        days = []
        for text in dated:
            with suppress(CellError):
                days.append(self._dates.day(text))
        in_percent.check(self._table.name, min(days, default=date.min), max(days, default=date.max))

    def _rows(self) -> Iterator[Row]:
        labels = {0, *self._when, self._columns.quote or 0}
        for row in self._table.rows():
            has_digits = row.fault is not None or any(map(str.isdigit, row.text))
            is_withdrawal = not self._when and any(
                c.series.quantity != "other" for c in self._reader.observations(row)
            )
            if (has_digits or is_withdrawal) and not any(is_total(row.cells[n]) for n in labels):
                yield row

    def _placed(self, row: Row) -> tuple[Place, Row]:
        day: date | None = None
        time: datetime | None = None
        for n in self._other_dates:
            if row.cells[n] not in ("", row.cells[self._when[0]]):
                fault = f"it has a second date, {row.cells[n][:40]!r}; line the series up on one date column"
                return FIRST, row._replace(fault=row.fault or fault)
        for n in self._when:
            if day is not None and is_blank(row.cells[n]):
                continue
            try:
                time = self._dates.time(row.cells[n], day) or time
                if day is None:
                    is_stamp = time is not None and n == self._columns.time
                    day = (
                        time.astimezone(self._options.zone).date()
                        if time and is_stamp
                        else self._dates.day(row.cells[n])
                    )
            except CellError as error:
                return FIRST, row._replace(fault=row.fault or f"{row.cells[n][:40]!r} {error}")
        return FIRST if day is None else (day, time or START_OF_DAY), row

    def _gather(
        self, place: Place, rows: Iterator[Row], values: dict[str, _Value]
    ) -> Iterator[tuple[Row, str]]:
        """Fill `values` from the rows of one moment, and give their faults."""
        first: Row | None = None
        for row in rows:
            if row.fault is not None:
                yield row, row.fault
            elif first is not None and self._columns.series:
                if self._reader.observations(row) != self._reader.observations(first):
                    yield row, f"{place[0]} is also on line {first.line}, with other values; keep one"
            else:
                first = row
                faults = [
                    fault
                    for cell in self._reader.observations(row)
                    if (fault := self._take(place, row, cell, values))
                ]
                if faults:
                    yield row, ". ".join(faults)

    def _take(self, place: Place, row: Row, cell: _Observation, values: dict[str, _Value]) -> str | None:
        """Add the cell's value, or give its fault and withdraw its quote, so no old value passes for new."""
        series, label, text, unit = cell
        if not series.name:
            return "it names no quote; fill that in"
        if series.is_fixing and place == FIRST:
            return f"the {label} fixing has no date; add a date column"
        value = None
        try:
            if not cell.is_empty:
                value = self._numbers.value(
                    series.name, text, series.quantity, unit or "%" * series.in_percent
                )
        except CellError as error:
            values.setdefault(series.name, _Value(series, row, None))
            return f"{label} {text[:40]!r} {error}"
        earlier = values.get(series.name)
        if earlier is not None and earlier.value not in (None, value) and self._is_used(series):
            self._options.warn(
                f"{self._table.name} line {row.line}: {label} repeats line {earlier.row.line}; "
                f"the last, {text if value is None else f'{value:g}'}, is used"
            )
        values[series.name] = _Value(series, row, value)
        return None

    def _is_used(self, series: Series) -> bool:
        settings = self._options.settings
        return settings is None or series.is_fixing or series.name in settings.quotes

    def _says_something(self, row: Row) -> bool:
        cells = [cell for cell in self._reader.observations(row) if not cell.series.is_fixing]
        is_ours = not self._columns.series and not cells[0].series.in_percent
        return is_ours or any(not cell.is_empty for cell in cells)


class _RowReader:
    """Gives the values on each row, with the series and unit of each."""

    def __init__(self, table: DataTable, columns: MarketColumns) -> None:
        self._table, self._columns, self._options = table, columns, table.options
        self._catalogue = SeriesCatalogue(table.options)
        self._words = {key_of(word): meaning for word, meaning in table.options.files.words.items()}
        self._named: dict[tuple[str, str, str], tuple[Series, str]] = {}
        self._unknown: set[Series] = set()

    def observations(self, row: Row) -> list[_Observation]:
        headings, columns = self._table.headings, self._columns
        if columns.quote is None or columns.value is None:
            return [
                _Observation(series, headings[n].text[:40], row.cells[n], headings[n].unit)
                for n, series in columns.series.items()
            ]
        name = row.cells[columns.quote] or self._beside(row, "index")
        series, unit = self._series(name, self._beside(row, "kind"), self._beside(row, "tenor"))
        if series in self._unknown and columns.of_fixings:
            return []
        number, beside = columns.value, columns.beside
        if number in (beside.get("rate"), beside.get("price")):
            number = beside.get("price" if series.quantity == "price" else "rate", number)
        if "unit" in beside and (stated := unit_of(row.cells[beside["unit"]])):
            unit = unit or stated[0]
        return [_Observation(series, name[:80], row.cells[number], unit or headings[number].unit)]

    def warn_of_unknown_names(self) -> None:
        """A feed has many quotes that are not configured, so only a file with no others is remarked on."""
        names = ", ".join(sorted(repr(series.name[:40]) for series in self._unknown)[:5])
        if names and self._columns.of_fixings:
            self._options.warn(
                f"{self._table.name}: not read, being no known index: {names}; [files.words] can map one"
            )
        elif names and all(series in self._unknown for series, _ in self._named.values()):
            self._options.warn(
                f"{self._table.name}: none of {names} is a known quote; [aliases] can map them"
            )

    def _beside(self, row: Row, field: str) -> str:
        return row.cells[self._columns.beside[field]] if field in self._columns.beside else ""

    def _series(self, name: str, kind: str, tenor: str) -> tuple[Series, str]:
        """A long table's series, with the unit in its name. An unknown one is counted and ignored."""
        if (known := self._named.get((name, kind, tenor))) is None:
            text = self._words.get(key_of(name), name)
            text = self._catalogue.name_of(text, "fixing" if self._columns.says_fixing else kind, tenor)
            named = heading_of(self._words.get(key_of(text), text) if tenor else text)
            if (series := self._catalogue.find(named.name, is_heading=False)) is None:
                series = Series(text[:200], "other")
                self._unknown.update([series] if text else [])
            ore.check_spot_lag(self._table.name, name, series.name, self._options)
            known = series, named.unit
            if len(self._named) < _CACHED_NAMES:
                self._named[name, kind, tenor] = known
        return known


class _PercentCheck:
    """Checks that series which are published in percent have not been turned into decimals."""

    def __init__(self) -> None:
        self._largest = defaultdict[str, float](float)

    def note(self, series: str, cell: str) -> None:
        if self._largest[series] < _LOW:
            with suppress(CellError):
                if not (number := parse_number(cell)).unit:
                    size = float(min(map(abs, number.readings.values())))
                    self._largest[series] = max(self._largest[series], size)

    def check(self, name: str, first: date, last: date) -> None:
        low = {series: size for series, size in self._largest.items() if 0 < size < _LOW}
        all_low = max(self._largest.values(), default=0) < _LOW
        could_be = _NEAR_ZERO[0] <= first and last <= _NEAR_ZERO[1]
        for series, size in low.items():
            if series in _LONG_YIELDS or (all_low and (not could_be or size < _LEAST_PUBLISHED)):
                raise InputError(
                    f"{name}: every {series} value is under {_LOW}, so they look like decimals, but this "
                    "layout is in percent; add (decimal) or (%) to the heading"
                )

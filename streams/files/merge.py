"""Several files as one stream in date order, each recognised from its content."""

import heapq
import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate, chain, pairwise
from operator import itemgetter

from streams.errors import InputError
from streams.events.inputs import Entry, NewDay, Tick, Unreadable
from streams.files import fpml, json_lines, ore
from streams.files.blotter.columns import is_blotter
from streams.files.blotter.reader import BlotterReader
from streams.files.dates import looks_like_a_date
from streams.files.layout import FIRST, LAST, Options, Placed
from streams.files.markets.reader import MarketDataReader
from streams.files.markets.series import UnknownSeriesError, columns_of, refuse_if_dated
from streams.files.sheets import Row, Sheet, delimited
from streams.files.source import Source
from streams.files.table import DataTable, headings_of
from streams.files.workbook import is_workbook, sheets_of

MAX_TITLE_ROWS = 50
MAX_HEADINGS = 5000

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password; save it as xlsx without one, or as CSV",
    b"%PDF": "a PDF; export the data as CSV or xlsx",
    b"<!doctype html": "a web page; download the data itself, as CSV",
    b"<html": "a web page; download the data itself, as CSV",
    b"[": "a JSON list, but not of events; write each event as an object",
}
_NUMBER = re.compile(r"[-+(]?[\d.,]*\d\)?%?")

_TableReader = BlotterReader | MarketDataReader


def read_files(sources: Sequence[Source], options: Options, until: date | None = None) -> Iterator[Entry]:
    """The files' events, merged. Raises at once for an unknown layout. `until` is the last valuation date."""
    recognised = [_recognise(source, options) for source in sources]
    streams = [placed for placed, _ in recognised]
    if until is not None:
        streams = [((place, entry) for place, entry in placed if place[0] <= until) for placed in streams]
    if len(streams) > 1:
        for n, (_, is_sorted) in enumerate(recognised):
            if not is_sorted and not _dates_rise(_recognise(sources[n], options._replace(on_read=None))[0]):
                streams[n] = _in_date_order(streams[n])
        streams = [heapq.merge(*map(_ticks_wait, streams), key=itemgetter(0))]
    closing = [] if until is None else [Entry(NewDay(until), "--date", 1)]
    return chain((entry for placed in streams for _, entry in placed), closing)


def _recognise(source: Source, options: Options) -> tuple[Placed, bool]:
    """The entries of the first reader that knows the layout, and whether they are sorted already."""
    for reader in (_read_tables,) if is_workbook(source) else (fpml.read, json_lines.read, _read_tables):
        if (placed := reader(source, options)) is not None:
            return _never_empty(placed, source.name), reader is _read_tables
    for sign, advice in _FOREIGN.items():
        if source.opening.removeprefix(BOM_UTF8).lstrip().lower().startswith(sign.lower()):
            raise InputError(f"{source.name}: it is {advice}")
    raise InputError(
        f"{source.name}: its layout is not recognised; give events as JSON Lines, FpML, or a table with "
        "headings like id,book,kind,index,side,notional,start,end,rate or date,quote,value. "
        "[files.columns] can map other headings to these"
    )


def _never_empty(placed: Placed, name: str) -> Placed:
    """An export that failed must not pass for a book with no risk."""
    nothing = Unreadable("the file holds no events; export it again, or leave it out", "")
    yield next(placed, (FIRST, Entry(nothing, name, 1)))
    yield from placed


def _ticks_wait(placed: Placed) -> Placed:
    """Undated ticks wait for their file's first date, or come last, so that they override other files'."""
    waiting: list[Entry] = []
    for place, entry in placed:
        if place == FIRST and isinstance(entry.item, Tick):
            waiting.append(entry)
            continue
        if place != FIRST and waiting:
            yield from ((place, tick) for tick in waiting)
            waiting = []
        yield place, entry
    yield from ((LAST, tick) for tick in waiting)


def _dates_rise(placed: Placed) -> bool:
    return all(earlier[0] <= later[0] for (earlier, _), (later, _) in pairwise(placed))


def _in_date_order(placed: Placed) -> Placed:
    """Sort between `day` events, which keep the file's order. No entry may hold back an earlier one."""
    days, keyed = 0, []
    for place, entry in placed:
        days += isinstance(entry.item, NewDay)
        keyed.append(((days, place[0]), place, entry))
    keyed.sort(key=itemgetter(0))
    latest = list(accumulate((place for _, place, _ in reversed(keyed)), min))
    yield from zip(reversed(latest), (entry for *_, entry in keyed), strict=True)


def _read_tables(source: Source, options: Options) -> Placed | None:
    """A text file's table, or each of a workbook's, by the reader that its headings suit."""
    if not is_workbook(source):
        return _read_sheet(delimited(source, options), options, source.size)
    sheets, found, unread = sheets_of(source), [], []
    refusal: InputError | None = None
    for sheet in sheets:
        try:
            placed = _read_sheet([sheet], options, source.size // len(sheets))
        except UnknownSeriesError as error:
            placed, refusal = None, refusal or error
        found += [] if placed is None else [placed]
        unread += [sheet.name] if placed is None else []
    if refusal is not None and not found:
        raise refusal
    for name in unread if found else ():
        options.warn(f"{name}: it has no headings of trades, quotes or fixings, and is not read")
    return heapq.merge(*found, key=itemgetter(0)) if found else None


def _read_sheet(splits: list[Sheet], options: Options, size: int) -> Placed | None:
    """The events of one sheet, given as `splits` under each separator that it might have."""
    openings = [(row, sheet) for sheet in splits for row in sheet.opening[: MAX_TITLE_ROWS + 1]]
    openings.sort(key=lambda opening: (opening[0].line, -len(opening[0].cells)))
    for row, sheet in openings:
        if (reader := _reader_for(row, options)) is not None:
            table = DataTable(sheet, row, options, lambda other: _reader_for(other, options) is not None)
            _check_nothing_above(table)
            return _with_progress(reader(table), options, size)
    if (ore_table := ore.table_of(splits[0], options)) is not None:
        return _with_progress(MarketDataReader(ore_table), options, size)
    for row, sheet in openings:
        if _may_be_headings(row) and not _count_numbers(row):
            refuse_if_dated(f"{sheet.name} line {row.line}", headings_of(row.cells, options))
    return None


def _may_be_headings(row: Row) -> bool:
    return 1 < len(row.cells) <= MAX_HEADINGS and row.fault is None


def _reader_for(row: Row, options: Options) -> type[_TableReader] | None:
    if not _may_be_headings(row) or 2 * _count_numbers(row) >= len(row.cells):
        return None
    headings = headings_of(row.cells, options)
    if is_blotter(headings):
        return BlotterReader
    return None if columns_of(headings, options) is None else MarketDataReader


def _count_numbers(row: Row) -> int:
    return sum(bool(cell and (_NUMBER.fullmatch(cell) or looks_like_a_date(cell))) for cell in row.cells)


def _check_nothing_above(table: DataTable) -> None:
    """Sorting a sheet can move its headings down."""
    width = sum(map(bool, table.header.cells))
    for row in table.above:
        if _count_numbers(row) >= 2 and 4 * sum(map(bool, row.cells)) >= 3 * width:
            raise InputError(
                f"{table.name} line {row.line}: this looks like data, but the headings are on line "
                f"{table.header.line}; move them above it"
            )


def _with_progress(reader: _TableReader, options: Options, size: int) -> Placed:
    line, seen, told = 0, 0, 0
    for place, entry in reader.entries():
        if options.on_read is not None and entry.line != line:
            line, seen = entry.line, seen + 1
            done = min(size, size * seen // max(reader.rows, 1))
            options.on_read(done - told)
            told = done
        yield place, entry

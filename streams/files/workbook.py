"""Rows of cells, from each sheet of an xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any
from weakref import WeakKeyDictionary
from xml.parsers import expat

from streams.errors import InputError
from streams.files.cells import TypedCell
from streams.files.sheets import OPENING_LINES, Row, Sheet, clean
from streams.files.source import MAX_WHOLE_BYTES, Source, check_packing, check_size

MAX_PARTS = 2000
MAX_DEPTH = 64
MAX_ROWS, MAX_COLUMNS = 1 << 20, 1 << 14  # a spreadsheet's own
MAX_CELLS = 20_000_000  # with the empty ones before each row's last

UNCALCULATED = "#UNCALCULATED"  # in place of a formula that was saved without its result

_loaded: WeakKeyDictionary[Source, list[Sheet]] = WeakKeyDictionary()  # a file is read more than once


def is_workbook(source: Source) -> bool:
    return source.opening.startswith(b"PK\x03\x04")


def sheets_of(source: Source) -> list[Sheet]:
    """The sheets that are not hidden."""
    if source not in _loaded:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not use
                _loaded[source] = _load(source)
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise InputError(
                f"{source.name}: the workbook is damaged ({str(error)[:100]}); save it again, or as CSV"
            ) from None
    return _loaded[source]


def _load(source: Source) -> list[Sheet]:
    from openpyxl import load_workbook

    file = source.open_bytes()
    uncalculated = _inspect(source, zipfile.ZipFile(file))
    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    shown: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheets = []
    for sheet in shown:
        sheet.reset_dimensions()  # some programs state too few rows
        rows = list(_rows(sheet, uncalculated[sheet._worksheet_path]))
        name = source.name if len(shown) == 1 else f"{source.name} sheet {sheet.title}"
        sheets += [Sheet(name, "", rows.__iter__, rows[:OPENING_LINES])] if rows else []
    return sheets


def _rows(sheet: Any, uncalculated: set[str]) -> Iterator[Row]:
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [
            UNCALCULATED if uncalculated and getattr(cell, "coordinate", "") in uncalculated else _text(cell)
            for cell in row
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells, "\t".join(cells))


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return TypedCell(value.isoformat().removesuffix("T00:00:00"))
    if type(value) not in (int, float):
        return "" if value is None else clean(str(value))
    number = Decimal(f"{value:.15g}" if isinstance(value, float) else value)  # as the spreadsheet shows it
    style = cell.number_format.partition(";")[0]
    if "%" in re.sub(r'"[^"]*"|[\\_].', "", style):
        return TypedCell(f"{(number * 100).normalize():f}%")
    label = re.search(r'[0#] ?(?:\\ )?["\\] ?(%|bp)', style)
    return TypedCell(f"{number:f}{label[1] if label else ''}")


def _inspect(source: Source, archive: zipfile.ZipFile) -> dict[str, set[str]]:
    """Hold it to the limits before openpyxl sees it. Gives each part's formulas that have no result."""
    parts = archive.infolist()
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            f"{source.name}: it is a zip but no xlsx workbook; unpack it, or save it as xlsx or CSV"
        )
    if len(parts) > MAX_PARTS:
        raise InputError(f"{source.name}: it has over {MAX_PARTS:,} parts; save the sheet as CSV")
    unpacked = sum(part.file_size for part in parts)  # zipfile reads no more than a part declares
    check_packing(source.name, source.size, unpacked)
    check_size(source.name, unpacked, MAX_WHOLE_BYTES)
    scan = _Scan(source.name)
    return {
        part.filename: scan.of(archive.open(part))
        for part in parts
        if part.filename.lower().endswith((".xml", ".rels"))
    }


class _Scan:
    """A pass over a workbook's XML that enforces the limits and finds formulas with no result."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._depth = self._cells = self._width = 0
        self._cell: dict[str, str] = {}
        self._inside = ""
        self._uncalculated: set[str] = set()

    def of(self, part: IO[bytes]) -> set[str]:
        self._uncalculated = set()
        parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse("declares XML entities")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        while chunk := part.read(1 << 20):
            parser.Parse(chunk)
        return self._uncalculated

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._inside = tag.rpartition(":")[2]
        if self._depth > MAX_DEPTH:
            self._refuse(f"is nested more than {MAX_DEPTH} deep")
        if self._inside == "c":
            self._cell = attributes
            column = 0
            for letter in attributes.get("r", "").rstrip("0123456789")[:4]:
                column = 26 * column + ord(letter) - 64
            self._cells += max(column - self._width, 1)
            self._width = column
            if column > MAX_COLUMNS or self._cells > MAX_CELLS:
                self._refuse(f"has over {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns")
        elif self._inside == "f" and self._cell.get("t") != "str":  # text may rightly be empty
            self._uncalculated.add(self._cell.get("r", "?"))
        elif self._inside == "row":
            self._width = 0
            if float(attributes.get("r", 0)) > MAX_ROWS:
                self._refuse(f"has over {MAX_ROWS:,} rows")

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._inside = ""

    def _characters(self, text: str) -> None:
        if self._inside == "v":
            self._uncalculated.discard(self._cell.get("r", "?"))

    def _refuse(self, cause: str) -> None:
        raise InputError(f"{self._name}: the workbook {cause}; save the sheet as CSV")

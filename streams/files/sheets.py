"""Rows of cells, from delimited text."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from streams.events.decoding import MAX_LINE_BYTES
from streams.files.layout import Options
from streams.files.source import Source, decode_text

SEPARATORS = ",;\t|"
OPENING_LINES = 200

_OPENING_BYTES = 1 << 17
_MOST_LINES_IN_A_CELL = 50
_FEW_CELLS = 4  # under this many, a title with commas in it is likelier than a row
_UNSEEN = re.compile("[\0\u200b\u200e\u200f\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


class Row(NamedTuple):
    """The cells of one row, and where and how it was written."""

    line: int
    cells: list[str]
    text: str
    fault: str | None = None  # why its cells cannot be trusted
    is_assumed: bool = False  # its code page


class Sheet(NamedTuple):
    """A workbook's sheet, or a text file split by one separator."""

    name: str
    separator: str  # empty in a workbook
    rows: Callable[[], Iterator[Row]]  # from the start, without the empty ones
    opening: list[Row]  # the first few of them, to recognise it by
    ends_mid_line: Callable[[], bool] = lambda: False


def delimited(source: Source, options: Options) -> list[Sheet]:
    """The file as each separator would split it."""
    code_page, opening, size = options.files.encoding, [], 0
    for line in islice(source.lines(MAX_LINE_BYTES), OPENING_LINES):
        opening.append(line)
        if (size := size + len(line)) > _OPENING_BYTES:
            break

    def split_by(separator: str) -> Sheet:
        first = list(_rows(opening, separator, code_page))
        widths = Counter(len(_inner_cells(row, separator) or row.cells) for row in first)
        width = max(widths, key=lambda each: widths[each] * each, default=0)
        return Sheet(
            source.name,
            separator,
            lambda: _unwrapped(_rows(source.lines(MAX_LINE_BYTES), separator, code_page), separator, width),
            list(_unwrapped(first, separator, width)),
            lambda: source.ends_mid_line,
        )

    return list(map(split_by, SEPARATORS))


def clean(cell: str) -> str:
    if not cell.isprintable():
        cell = _UNSEEN.sub("", cell)
    if cell.startswith("=") and (match := _KEPT_AS_TEXT.fullmatch(cell)):
        cell = match[1]
    return cell.strip()


def _rows(content: Iterable[bytes], separator: str, code_page: str | None) -> Iterator[Row]:
    lines = (
        Row(number, [], text, _too_long(line), is_assumed)
        for number, line in enumerate(content, 1)
        if line.strip(b",;\t ")
        for text, is_assumed in [decode_text(line, code_page)]
    )
    ahead = deque[Row]()
    while (row := ahead.popleft() if ahead else next(lines, None)) is not None:
        if (cells := _split(row.text, separator)) is None:
            while len(ahead) < _MOST_LINES_IN_A_CELL and (following := next(lines, None)) is not None:
                ahead.append(following)
            row, cells = _joined(row, ahead, separator)
        is_plain = "=" not in row.text and row.text.replace("\t", "").isprintable()
        if any(cells := list(map(str.strip if is_plain else clean, cells))):
            yield Row(row.line, cells, *row[2:])


def _unwrapped(rows: Iterable[Row], separator: str, width: int) -> Iterator[Row]:
    """A spreadsheet that expects another separator puts each line in one cell, and saves it in quotes."""
    for row in rows:
        inner = _inner_cells(row, separator)
        is_prose = f"{separator} " in row.cells[0] and len(inner) < max(width, _FEW_CELLS)
        if not inner or len(inner) < min(width, _FEW_CELLS) or is_prose:
            yield row
        elif any(inner):
            yield row._replace(cells=inner, text=row.cells[0])


def _inner_cells(row: Row, separator: str) -> list[str]:
    if separator not in row.cells[0] or any(row.cells[1:]):
        return []
    return [clean(cell) for cell in _split(row.cells[0], separator) or ()]


def _too_long(line: bytes) -> str | None:
    return f"it is over {MAX_LINE_BYTES:,} bytes; shorten it" if len(line) > MAX_LINE_BYTES else None


def _joined(row: Row, ahead: deque[Row], separator: str) -> tuple[Row, list[str]]:
    """A quoted cell may run over lines, but a stray quote must not swallow the rows that follow it."""
    text = row.text
    for count, following in enumerate(ahead, 1):
        if len(text := f"{text}\n{following.text}") > MAX_LINE_BYTES:
            break
        if '"' in following.text and (cells := _split(text, separator)) is not None:
            broken = "".join(cell for cell in cells if "\n" in cell)
            if broken.count(separator) >= len(cells) - 1 and len(re.findall(r"\d", broken)) >= 6:
                break
            is_assumed = any([row.is_assumed, *(ahead.popleft().is_assumed for _ in range(count))])
            return row._replace(text=text, is_assumed=is_assumed), cells
    fault = row.fault or "a quote opens and is never closed; close it or remove it"
    return row._replace(fault=fault), row.text.replace('"', "").split(separator)


def _split(text: str, separator: str) -> list[str] | None:
    """None if a quote is still open at its end."""
    if separator != ",":
        text = text.rstrip(",")  # with which a spreadsheet that expected commas has evened out the lines
    if '"' not in text:
        return text.split(separator)
    cut = text[:MAX_LINE_BYTES]  # escapes may have lengthened it past what the csv module takes
    reader = csv.reader([cut, ""], delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:  # a line break outside quotes
        return None
    return cells if reader.line_num == 1 else None

"""The rows of data under a line of headings."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, pairwise

from streams.errors import InputError
from streams.files.cells import Heading, heading_of, key_of, unit_of
from streams.files.layout import Options
from streams.files.sheets import SEPARATORS, Row, Sheet

_TOTAL = re.compile(
    r"(?:.* )?(?:(?:sub-?)?tota(?:ls?|al|le)|net|sum|summe|gesamt|average|count)(?:[ :(].*)?", re.I
)
_NOTE = re.compile(r"#(?![A-Z\d])|```|\* |[^\W\d]+(?: [^\W\d]+){0,3}:(?: |$)")
_NUMERIC = re.compile(r"\d(?:.*\d)?")
_SPLIT_NUMBER = re.compile(r"[-+(]?\d+,\d+\)?%?")


class DataTable:
    """A sheet's headings and rows, without titles and notes, and with misshapen rows marked."""

    def __init__(self, sheet: Sheet, header: Row, options: Options, is_header: Callable[[Row], bool]) -> None:
        self.name, self.separator = sheet.name, sheet.separator
        self.location = f"{sheet.name} line {header.line}"
        self.header, self.options = header, options
        self._sheet, self._is_header = sheet, is_header
        self.above: list[Row] = []
        rows = sheet.rows()
        while (first := next(rows, None)) is not None and first.line <= header.line:
            self.above += [first] if first.line < header.line else []
        self.headings = headings_of(header.cells, options)
        self._last_heading = header.line
        if first is not None and self._take_units(first):
            self._last_heading = first.line
        self._width = max(n for n, cell in enumerate(header.cells, 1) if cell)

    def rows(self) -> Iterator[Row]:
        """The rows, padded to the headings' width, as some programs drop a row's last empty cells."""
        body = (row for row in self._sheet.rows() if row.line > self._last_heading and not self._repeats(row))
        any_short, usual = False, len(self.header.cells)
        for number, (row, following) in enumerate(pairwise(chain(body, [None]))):
            assert row is not None
            if row.fault is None and self._is_note(row):
                continue
            is_short = len(row.cells) < self._width
            if is_short and following is None and not any_short and self._sheet.ends_mid_line():
                row = row._replace(fault=row.fault or "it is cut short; save the file again")
            elif self._overflows(row, usual):
                fault = (
                    f"it has more cells than the {self._width} headings; "
                    "put quotes round one that holds the separator, or add a heading"
                )
                row = row._replace(fault=row.fault or fault)
            elif not number and following is not None and len(following.cells) == len(row.cells):
                usual = max(usual, len(row.cells))
            any_short |= is_short
            yield row._replace(cells=row.cells + [""] * (self._width - len(row.cells))) if is_short else row

    def _overflows(self, row: Row, usual: int) -> bool:
        """An unquoted 0,04 may push only an empty cell over the edge. A workbook's margin holds notes."""
        if not self.separator or len(row.cells) <= self._width:
            return False
        if any(row.cells[len(self.header.cells) :]):
            return True
        pairs = map(self.separator.join, pairwise(row.cells))
        return len(row.cells) > usual and any(map(_SPLIT_NUMBER.fullmatch, pairs))

    def _repeats(self, row: Row) -> bool:
        if any(map(_NUMERIC.fullmatch, reversed(row.cells))) or not self._is_header(row):
            return False
        if "\t".join(map(key_of, row.cells)).rstrip() != "\t".join(map(key_of, self.header.cells)).rstrip():
            raise InputError(
                f"{self.name} line {row.line}: a second table starts here, with other headings than those on "
                f"line {self.header.line}; give each table a file or a sheet of its own"
            )
        return True

    def _is_note(self, row: Row) -> bool:
        """A lone cell of words, but not a whole row that the separator failed to split."""
        filled = list(filter(None, row.cells))
        if len(filled) > 3:
            return False
        if len(filled) == 1:
            is_unsplit = max(map(filled[0].count, SEPARATORS)) >= self._width - 1 and re.search(
                r"\d", filled[0]
            )
            is_words = re.search(r"[^\W\d]{2} +\S|^\D*$", filled[0])
            return bool(_NOTE.match(filled[0]) or (is_words and not is_unsplit and self._width > 1))
        is_sentence = re.match(r"(?:[^\W\d]+ ){2}[^\W\d]", filled[0]) and not any(
            map(_NUMERIC.fullmatch, filled)
        )
        return len(filled) < self._width and bool(is_sentence or _NOTE.match(filled[0]))

    def _take_units(self, row: Row) -> bool:
        units = {n: unit_of(cell) for n, cell in enumerate(row.cells[: len(self.headings)]) if cell}
        if not any(units.values()) or any(re.search(r"\d", row.cells[n]) for n in units if not units[n]):
            return False
        for n, found in units.items():
            if found is not None:
                own = self.headings[n]
                self.headings[n] = own._replace(unit=own.unit or found[0], currency=own.currency or found[1])
        return True


def headings_of(cells: list[str], options: Options) -> list[Heading]:
    """The headings, each with the name that `[files.columns]` gives it, if it gives one."""
    meanings = {key_of(text): heading_of(meaning) for text, meaning in options.files.columns.items()}
    headings = []
    for heading in map(heading_of, cells):
        if meaning := meanings.get(key_of(heading.text)) or meanings.get(key_of(heading.name)):
            heading = heading._replace(name=meaning.name, unit=meaning.unit or heading.unit, is_mapped=True)
        headings.append(heading)
    return headings


def is_total(cell: str) -> bool:
    return len(cell) < 250 and _TOTAL.fullmatch(cell) is not None

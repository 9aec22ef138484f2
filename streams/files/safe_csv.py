"""CSV that a spreadsheet opens as it is meant: in UTF-8, and with no user's text run as a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

MARK = "\ufeff"  # without it, Excel reads UTF-8 as a Windows code page

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def csv_lines(rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """A line for each row, with None as an empty cell. Text is quoted, so that no separator splits it."""
    for row in rows:
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(map(_inert, row))
        yield line.getvalue()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1] in ("\t", "\r")):
        return "'" + cell
    return str(cell).lower() if isinstance(cell, bool) else cell

"""The filled cells of one row of a blotter, by the field that each stands for."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Literal, get_origin

import msgspec

from pricing.instruments.kinds import KINDS
from streams.files.blotter import words
from streams.files.blotter.columns import Column
from streams.files.cells import CellError, Heading, TypedCell, is_blank, key_of
from streams.files.layout import Options
from streams.files.numbers import parse_number
from streams.files.sheets import Row

# The fields to which `[files.words]` applies.
_WORDED = {"kind", "status", "index", "other_index", "curve", "contract", *words.CHOICES} | {
    field.name
    for kind in KINDS.values()
    for field in msgspec.structs.fields(kind)
    if field.type is bool or get_origin(field.type) is Literal
}
_CACHE_SIZE = 1 << 13  # of a column's texts: twenty years of dates


class Cell(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A cell's text and heading. Equal only to itself, so a quick key: repeats are mostly one object."""

    heading: Heading
    text: str

    def fault(self, cause: object) -> str:
        return f"{self.heading.text[:60]} {self.text[:40]!r} {cause}"


Cells = dict[str, Cell]


class CellReader:
    """Gives each row's filled cells by field, with the words of `[files.words]` replaced."""

    def __init__(self, columns: dict[str, list[Column]], options: Options) -> None:
        self._columns: list[tuple[int, Callable[[str], tuple[str, Cell] | None]]] = []
        for field, same in columns.items():
            for number, heading in same:
                read, repeats = partial(self._read, field, heading), field != "id"
                self._columns.append((number, lru_cache(_CACHE_SIZE, typed=True)(read) if repeats else read))
        self._words = {key_of(word): meaning for word, meaning in options.files.words.items()}
        self.defaults = {
            field: Cell(
                Heading(f"files.defaults.{field}", field),
                TypedCell(value) if type(value) in (int, float) else str(value),
            )
            for field, value in options.files.defaults.items()
        }

    def cells(self, row: Row) -> tuple[Cells, list[str]]:
        """The row's cells, and the faults of any two columns that stand for one field and disagree."""
        cells, faults = Cells(), []
        for number, read in self._columns:
            if (found := read(row.cells[number])) is None:
                continue
            field, cell = found
            if (other := cells.setdefault(field, cell)) is not cell and not _agree(field, cell, other):
                faults.append(
                    cell.fault(
                        f'and {other.fault("both give")} the {field}; map one to "ignore" in [files.columns]'
                    )
                )
        return cells, faults

    def _read(self, field: str, heading: Heading, text: str) -> tuple[str, Cell] | None:
        if is_blank(text) and not (field in ("id", "book") and text.isalpha()):
            return None
        if field in _WORDED:
            text = self._words.get(key_of(text), text)
            field = _field_meant(field, text)
        return field, Cell(heading, text)


def is_zero(text: str) -> bool:
    try:
        return not any(parse_number(text).readings.values())
    except CellError:
        return key_of(text) in ("no", "n", "false", "none", "bullet")


def _field_meant(field: str, text: str) -> str:
    """The field of a cell under Type, Side or Position, each of which may head several."""
    key = key_of(text)
    if field == "type" and key not in words.CHOICES["type"]:
        if key in ("trade", "new") or key in words.CANCELLED:
            return "event"
        field = "side" if key in words.PAY_OR_RECEIVE or key in words.LONG_OR_SHORT else "kind"
    if field == "side" and key in words.LONG_OR_SHORT:
        return "position"
    if field == "position" and key not in words.LONG_OR_SHORT:
        return "holding" if any(map(str.isdigit, key)) else "side"
    return field


def _agree(field: str, one: Cell, other: Cell) -> bool:
    known = {"kind": words.KIND_NAMES, "side": words.PAY_OR_RECEIVE}.get(field) or words.CHOICES.get(
        field, {}
    )
    first, second = (known.get(key_of(cell.text), cell.text) for cell in (one, other))
    return first == second and one.heading.unit == other.heading.unit

"""A blotter's rows as trades and cancellations, or as the reasons why they are rejected."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta

from streams.config.files import IGNORE
from streams.errors import InputError
from streams.events.inputs import Cancel, Entry, Trade, Unreadable
from streams.files.blotter import words
from streams.files.blotter.cells import Cell, CellReader, Cells, is_zero
from streams.files.blotter.columns import SIZES, columns_of
from streams.files.blotter.fields import Field, match_fields, missing
from streams.files.blotter.instruments import CACHE_SIZE, InstrumentParser
from streams.files.cells import CellError, Heading, is_blank, key_of
from streams.files.dates import DateParser, is_time_of_day, looks_like_a_date
from streams.files.layout import FIRST, START_OF_DAY, Place, Placed, in_order
from streams.files.names import BookNames, only_book
from streams.files.numbers import parse_number
from streams.files.sheets import Row
from streams.files.source import code_page_warning
from streams.files.table import DataTable, is_total

_AFTER_THE_OPEN = START_OF_DAY + timedelta(microseconds=1)  # a trade follows its own day's `day` event
_SUMMED = {*SIZES, "holding", "rate", "coupon"}  # or averaged
_WHEN = {"start", "end", "tenor", "date", "settle", "month", "expiry"}
_DEFINING = {"kind", "side", "position", "contract", "index"}
_LONGEST_NAME = 200
# By field and the unit of its heading: the size that some cell should reach, and what to say if none does.
_LEAST_SIZES = {
    ("notional", ""): (
        1000,
        "is read in whole currency units; if it is in millions, add (mm) to the heading",
    ),
    **dict.fromkeys(
        (("rate", "%"), ("coupon", "%"), ("strike", "%")),
        (0.1, "is read as under 0.1%; if they are decimals, take the % out of the heading"),
    ),
}
# Headings of terms that no row can carry, and without which its trade would be mispriced.
_PAYMENT = re.compile(r"(upfront|additionalpayment|(deferred|forward)premium)(fee|payment|amount|amt)?")
_MULTIPLIER = re.compile(
    r"(rate|float|floating|index)?(multiplier|leverage|gearing)|(pool|current)factor|indexratio"
)
_UNMODELLED = re.compile(
    rf"{_PAYMENT.pattern}|{_MULTIPLIER.pattern}|barrier(level|rate)?|knock(in|out)(level|rate)?|"
    r"step(up|down)(rate|coupon)?|(first|next)?(call|put)date|putt?able|sinkable|sinkingfund|inflationindex"
)


class BlotterReader:
    """Reads a blotter twice: to learn how it writes dates and numbers, and then for its trades."""

    def __init__(self, table: DataTable) -> None:
        self._table, self._options = table, table.options
        self._columns, unknown = columns_of(table)
        self._unmodelled = [
            column for column in unknown if _UNMODELLED.fullmatch(key_of(column.heading.name))
        ]
        self._reader = CellReader(self._columns, table.options)
        self._defaults = self._reader.defaults
        if "book" not in self._columns and "book" not in self._defaults:
            if (book := only_book(table.options)) is None:
                raise InputError(f"{table.location}: {missing('book')}")
            self._defaults["book"] = Cell(Heading("book", "book"), book)
        self._dates = DateParser(table.name, table.options, is_history=False)
        self._instruments = InstrumentParser(table, self._dates)
        self._books = BookNames(table.options)
        self.rows = 0
        self._first_pass()

    def entries(self) -> Placed:
        placed = (self._entry(*row) for row in self._rows())
        return in_order(placed, self._table.name) if "trade_date" in self._columns else placed

    def _first_pass(self) -> None:
        is_assumed, scale = False, _ScaleCheck()
        lines: dict[int, int] = {}  # by hash, to spare memory
        noted: set[tuple[Field, Cell]] = set()
        for row, cells, _ in self._rows():
            self.rows += 1
            if row.is_assumed:
                is_assumed |= any(not cells[name].text.isascii() for name in cells.keys() & {"id", "book"})
            if row.fault is not None:
                continue
            if "id" in cells and (first := lines.setdefault(hash(_content(cells)), row.line)) != row.line:
                self._options.warn(
                    f"{self._table.name} line {row.line}: it repeats line {first}, and counts once; "
                    "if they are two trades, give each its own id"
                )
            if "trade_date" in cells:
                self._dates.note(cells["trade_date"].text, row.line)
            with suppress(InputError):
                for given in match_fields(cells, self._defaults, self._options).given:
                    if given not in noted:
                        noted.add(given)
                        self._instruments.note(*given, row.line)
                        scale.note(*given)
            if len(noted) > CACHE_SIZE:
                noted.clear()
        self._dates.settle()
        for warning in scale.warnings():
            self._options.warn(f"{self._table.location}: {warning}")
        if is_assumed:
            self._options.warn(code_page_warning(self._table.name))

    def _rows(self) -> Iterator[tuple[Row, Cells, list[str]]]:
        for row in self._table.rows():
            cells, faults = self._reader.cells(row)
            if not _is_summary(row, cells):
                yield row, cells, faults

    def _entry(self, row: Row, cells: Cells, faults: list[str]) -> tuple[Place, Entry]:
        """The row's event and place. A refused row comes first, so that `--date` cannot hide it."""
        known = self._defaults | cells
        trade_id, book = _name(known.get("id")), _name(known.get("book"))
        book = book and self._books.of(book)
        version, place, item = None, FIRST, None
        if row.fault is None:
            version = self._version(known, faults)
            place = self._place(cells, faults)
            try:
                item = self._event(trade_id, version or 0, book, cells, faults)
            except InputError as error:
                faults.append(str(error))
            if not isinstance(item, Cancel):
                faults += self._unmodelled_terms(row)
        if item is None or faults:
            if row.fault is not None:
                book = book if self._has_sound_book(row) else None
                version = None if "version" in self._columns else self._version(known, [])
            reason = row.fault or ". ".join(faults)
            trade = trade_id and trade_id[:_LONGEST_NAME]
            any_book = book is None and not (trade and isinstance(item, Cancel))
            fault = Unreadable(reason, row.text, trade, version, book, any_book)
            return FIRST, Entry(fault, self._table.name, row.line)
        return place, Entry(item, self._table.name, row.line)

    def _event(
        self, trade_id: str | None, version: int, book: str | None, cells: Cells, faults: list[str]
    ) -> Trade | Cancel:
        if trade_id is None:
            faults.append("it has no id; fill that in")
        elif len(trade_id) > _LONGEST_NAME:
            faults.append(f"its id is over {_LONGEST_NAME} characters; shorten it")
        for name in ("status", "event"):
            if name in cells and key_of(cells[name].text) in words.CANCELLED:
                # A row that states the trade shows that its id is no slip, though it was never sent live.
                return Cancel(trade_id or "", version, if_held=not SIZES.isdisjoint(cells))
        if "status" in cells and key_of(cells["status"].text) not in words.LIVE:
            remedy = 'in [files.words], map it to "live" or "cancelled"'
            faults.append(cells["status"].fault(f"does not say whether the trade stands; {remedy}"))
        if book is None:
            faults.append(str(missing("book")))
        fields = match_fields(cells, self._defaults, self._options)
        instrument = self._instruments.parse(fields, self._defaults | cells)
        return Trade(trade_id or "", version, book or "", instrument)

    def _unmodelled_terms(self, row: Row) -> Iterator[str]:
        for number, heading in self._unmodelled:
            text, key = row.cells[number], key_of(heading.name)
            if is_blank(text) or (
                _is_one(text, heading.unit) if _MULTIPLIER.fullmatch(key) else is_zero(text)
            ):
                continue
            remedy = (
                "book what is still to be paid as a cash_flow"
                if _PAYMENT.fullmatch(key)
                else "see that the other cells allow for it"
            )
            yield Cell(heading, text).fault(
                f"would be left out of its value; {remedy}, "
                f'then write "{heading.text[:40]}" = "{IGNORE}" in [files.columns]'
            )

    def _version(self, cells: Cells, faults: list[str]) -> int | None:
        if (cell := cells.get("version")) is None:
            return 1
        if match := re.fullmatch(r"(\d{1,15})(?:[.,]0{0,2})?", cell.text, re.ASCII):
            return int(match[1])
        faults.append(cell.fault("is not a whole number; write one like 2"))
        return None

    def _place(self, cells: Cells, faults: list[str]) -> Place:
        if (cell := cells.get("trade_date")) is None or is_time_of_day(cell.text):
            return FIRST
        try:
            return self._dates.day(cell.text), self._dates.time(cell.text) or _AFTER_THE_OPEN
        except CellError as error:
            faults.append(cell.fault(error))
            return FIRST

    def _has_sound_book(self, row: Row) -> bool:
        """Whether the book can be trusted in a row whose cells have slipped, or that is cut short."""
        if "book" not in self._columns:
            return True
        before = {
            column.number for name in ("id", "version", *_DEFINING) for column in self._columns.get(name, ())
        }
        number = self._columns["book"][0].number
        return before >= set(range(number)) and any(row.cells[number + 1 :])


def _content(cells: Cells) -> tuple[str, ...]:
    return (*cells, *[cell.text for cell in cells.values()])


def _name(cell: Cell | None) -> str | None:
    return None if cell is None else unicodedata.normalize("NFC", str(cell.text))


def _is_summary(row: Row, cells: Cells) -> bool:
    """A row of totals, with a label or without, or one of words alone."""
    if _WHEN.isdisjoint(cells) and "id" in cells and is_total(cells["id"].text):
        return True
    for name in _DEFINING:
        if name in cells and not is_total(cells[name].text):
            return False
    said = {name: cell for name, cell in cells.items() if not is_total(cell.text)}
    has_path = "book" in said and "/" in said["book"].text
    is_cancel = any(key_of(said[name].text) in words.CANCELLED for name in said.keys() & {"status", "event"})
    if "id" in said and (
        has_path or is_cancel or any(map(str.isdigit, "".join(cell.text for cell in said.values())))
    ):
        return False
    is_labelled = any(map(is_total, row.cells)) and not (
        "end" in said and looks_like_a_date(said["end"].text)
    )
    return is_labelled or said.keys() <= _SUMMED or not any(map(str.isdigit, row.text))


class _ScaleCheck:
    """Finds columns that can be read as they stand, but are likely to be in another unit."""

    def __init__(self) -> None:
        self._small: dict[Heading, tuple[float, str]] = {}
        self._sound: set[Heading] = set()

    def note(self, field: Field, cell: Cell) -> None:
        if (rule := _LEAST_SIZES.get((field.name, cell.heading.unit))) is None or cell.heading in self._sound:
            return
        with suppress(CellError):
            number = parse_number(cell.text)
            if (size := max(map(abs, number.readings.values()))) and not number.unit and size < rule[0]:
                self._small[cell.heading] = rule
            elif size:
                self._sound.add(cell.heading)

    def warnings(self) -> Iterator[str]:
        for heading, (least, advice) in self._small.items():
            if heading not in self._sound:
                yield f"every {heading.text[:40]!r} is under {least:,}, and {advice}"


def _is_one(text: str, unit: str) -> bool:
    with suppress(CellError):
        number = parse_number(text)
        return (100 if (number.unit or unit) == "%" else 1) in number.readings.values()
    return False

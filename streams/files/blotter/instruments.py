"""A row's cells as its instrument, or as everything that is wrong with them."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from pricing.dates.tenor import Tenor, parse_tenor
from pricing.errors import PricingError, suggest
from pricing.instruments.kinds import KINDS, AnyInstrument
from streams.errors import InputError
from streams.events.validation import explain
from streams.files.blotter import words
from streams.files.blotter.cells import Cell, Cells
from streams.files.blotter.fields import QUANTITIES, Field, RowFields, missing
from streams.files.cells import CURRENCIES, CellError, key_of
from streams.files.dates import DateParser, may_be_year_first
from streams.files.layout import Options
from streams.files.names import contract_named, curve_named
from streams.files.numbers import NumberParser, parse_number
from streams.files.table import DataTable

CACHE_SIZE = 1 << 15  # pairs of a field and a cell

_LONGEST_FRA = 370  # days
_TENOR = re.compile(
    r"(\d{1,4}) ?(?:(y)(?:rs?|ears?)?|(m)(?:os?|ths?|onths?)?|(w)(?:ks?|eeks?)?|(d)(?:ays?)?) ?"
)
_decoder: msgspec.json.Decoder[AnyInstrument] = msgspec.json.Decoder(AnyInstrument)  # faster than `convert`


class InstrumentParser:
    """Parses one table's instruments, each field by its type. `note` every cell before any is parsed."""

    def __init__(self, table: DataTable, dates: DateParser) -> None:
        self._dates, self._options = dates, table.options
        self._numbers = NumberParser(table.options, table.separator)
        self._cached_value = lru_cache(CACHE_SIZE)(self._value)

    def note(self, field: Field, cell: Cell, line: int) -> None:
        if isinstance(field.type, inspect.FloatType):
            self._numbers.note(cell.heading, cell.text, field.quantity, cell.heading.unit)
        elif isinstance(field.type, inspect.DateType) or field.name == "month":
            self._dates.note(cell.text, line)
        elif isinstance(field.type, inspect.VarTupleType | inspect.StructType):
            with suppress(CellError):
                for item in _items(field, cell):
                    self.note(*item, line)

    def parse(self, row: RowFields, cells: Cells) -> AnyInstrument:
        """The row's instrument, or an `InputError` with all its faults. `cells` include the defaults."""
        terms: dict[str, Any] = {"kind": row.kind}
        faults, currencies, options = list(row.faults), _currencies(row, cells), self._options
        for field, cell in row.given:
            try:
                value = self._cached_value(field, cell)
                _holder(terms, field)[field.name] = (
                    _size(field, value, row.direction) if field.is_size else value
                )
            except CellError as error:
                faults.append(cell.fault(error))
        for field in row.missing:
            try:
                if field.name not in ("index", "curve"):
                    raise missing(field.name)
                currency = next(iter(currencies), "").replace("$", "USD") or None
                _holder(terms, field)[field.name] = _only_curve(field, currency, options)
            except InputError as error:
                faults.append(str(error))
        start, end = cells.get("start"), cells.get("end")
        if (
            start
            and end
            and not KINDS[row.kind].blotter.is_short_dated
            and may_be_year_first(start.text, end.text)
        ):
            faults.append(end.fault("could have its year first or last; write the years in full"))
        if faults:
            raise InputError(". ".join(faults))
        held = next((terms[field.underlying] for field, _ in row.given if field.underlying), terms)
        if isinstance(held.get("end"), Tenor):
            held["end"] = date.fromordinal(held["end"].after(held["start"].toordinal()))
        _check_currency(held, currencies, options)
        if "kind" not in cells and row.kind == "swap":
            _check_no_fra(held, options)
        try:
            return _decoder.decode(msgspec.json.encode(terms, enc_hook=str))
        except msgspec.ValidationError as error:
            raise InputError(explain(terms, AnyInstrument, error, "field")) from None

    def _value(self, field: Field, cell: Cell) -> object:
        """Raises `CellError`. An `end` may come as a `Tenor`."""
        type, text = field.type, cell.text
        if isinstance(type, inspect.FloatType):
            return self._numbers.value(cell.heading, text, field.quantity, cell.heading.unit)
        if isinstance(type, inspect.DateType):
            return (field.name == "end" and _tenor(text)) or self._dates.day(text)
        if isinstance(type, inspect.VarTupleType | inspect.TupleType):
            return [self._value(*item) for item in _items(field, cell)]
        if isinstance(type, inspect.StructType):
            return {each.name: self._value(each, part) for each, part in _items(field, cell)}
        if isinstance(type, inspect.IntType) or (isinstance(type, inspect.UnionType) and text[0].isdigit()):
            return int(self._numbers.value(cell.heading, text, "count", ""))
        return self._word(field, text)

    def _word(self, field: Field, text: str) -> object:
        name, key, choices, conventions = field.name, key_of(text), field.choices, self._options.conventions
        if choices:
            if key not in choices:
                raise CellError(f"is no {name} of a {field.kind}; {suggest('', choices.values())}")
            return {"true": True, "false": False}.get(choices[key], choices[key])
        if name.endswith(("index", "curve", "discount")):
            return curve_named(text, self._options.curves, conventions) or text
        if name == "month":
            return self._dates.month(text)
        if name == "contract":
            return contract_named(text, conventions)
        return key.upper() if name == "pair" else text


def _items(field: Field, cell: Cell) -> list[tuple[Field, Cell]]:
    """The items of a list, which | or ; separates, or the two halves of one, which @ does."""
    if isinstance(field.type, inspect.StructType):
        parts, required = cell.text.split("@"), [each for each in field.type.fields if each.required]
        if len(parts) != len(required):
            raise CellError(
                f"is not a list of {'@'.join(each.name for each in required)}; put | between them"
            )
        fields = [
            replace(field, name=each.name, type=each.type, quantity=QUANTITIES.get(each.name, "rate"))
            for each in required
        ]
    else:
        parts = list(filter(str.strip, re.split(r"[|;\n]", cell.text)))
        item = field.type.item_type if isinstance(field.type, inspect.VarTupleType) else inspect.StrType()
        fields = [replace(field, type=item)] * len(parts)
    return [(each, Cell(cell.heading, part.strip())) for each, part in zip(fields, parts, strict=True)]


def _tenor(text: str) -> Tenor | None:
    if text[-1:].isalpha():
        with suppress(PricingError):
            return parse_tenor(
                _TENOR.sub(lambda match: "".join(filter(None, match.groups())), text.lower()).upper()
            )
    return None


def _holder(terms: dict[str, Any], field: Field) -> dict[str, Any]:
    return terms.setdefault(field.underlying, {"kind": field.kind}) if field.underlying else terms


def _size(field: Field, size: Any, direction: Cell | None) -> float:
    """The size with its sign. A sale may be written with a minus or without, but a purchase only without."""
    if not field.is_signed:
        if size <= 0:
            raise CellError("is not above zero; write the size alone, since the side gives the direction")
        return float(size)
    said = None if direction is None else words.LONG_OR_SHORT[key_of(direction.text)]
    if direction is not None and said == "long" and size < 0:
        raise CellError(f"is negative, but {direction.fault('says long')}; correct one")
    return float(-abs(size) if said == "short" else size)


def _only_curve(field: Field, currency: str | None, options: Options) -> str:
    """The one curve that could be meant, of those configured, or with no configuration the usual ones."""
    conventions = options.conventions
    names = [*conventions.indices, *conventions.bonds] if options.settings is None else options.curves
    if field.name == "index" or field.kind == "bond":
        names = [name for name in names if (name in conventions.indices) == (field.name == "index")]
    names = [name for name in names if currency in (None, conventions.currency_of(name))]
    if len(names) != 1:
        raise missing(field.name, f", and it could be {' or '.join(names[:6])}" if names else "")
    return names[0]


def _currencies(row: RowFields, cells: Cells) -> dict[str, Cell]:
    """The currencies that the row names: in a column of their own, beside the size, or in its heading."""
    named = {}
    if (cell := cells.get("currency")) is not None:
        named[CURRENCIES.get(cell.text.lower(), key_of(cell.text).upper())] = cell
    for field, cell in row.given:
        if field.is_size:
            with suppress(CellError):
                if currency := parse_number(cell.text).currency or cell.heading.currency:
                    named.setdefault(currency, cell)
    return named


def _check_currency(terms: dict[str, Any], named: dict[str, Cell], options: Options) -> None:
    conventions = options.conventions
    curve = terms.get("index") or terms.get("curve")
    if "pair" in terms:
        curve, ours = f"the notional of {terms['pair'][:20]}", terms["pair"][:3]
    elif curve in conventions.indices or curve in conventions.bonds or (curve and options.settings):
        ours = conventions.currency_of(curve)
    else:
        return
    for currency, cell in named.items():
        if currency != ours and not (currency == "$" and ours.endswith("D")):
            raise InputError(cell.fault(f"is in {currency[:20]}, but {curve[:60]} is in {ours}; correct one"))


def _check_no_fra(terms: dict[str, Any], options: Options) -> None:
    index = options.conventions.indices.get(terms["index"])
    if index is not None and index.tenor is not None and (terms["end"] - terms["start"]).days <= _LONGEST_FRA:
        raise missing("kind", ", and it could be a swap or an FRA")

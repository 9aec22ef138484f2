"""Numbers as people write them: with separators, brackets, a unit or a currency, or in 32nds."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from pricing.conventions import Conventions
from pricing.instruments.base import Quantity
from streams.files.cells import ANY_CURRENCY, CURRENCIES, UNITS, CellError, TypedCell
from streams.files.layout import Options

_PLAIN = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)} | str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | {"¼": " 1/4", "½": " 1/2", "¾": " 3/4", "⅛": " 1/8", "⅜": " 3/8", "⅝": " 5/8", "⅞": " 7/8"}
)
_LONGEST_NUMBER = 60
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<currency>{ANY_CURRENCY})? ?(?P<sign>[-+(]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)??[.,]?)(?P<exponent>e[-+]?\d{1,3})?(?: (?P<fraction>[1357]/[248]))?"
    rf"(?P<close>\)?) ?(?P<unit>{'|'.join(unit for unit in UNITS if not unit[0].isdigit())})?"
    rf"(?:(?<=[a-z])\.)? ?(?P<currency_after>{ANY_CURRENCY})? ?(?P<after>[-)]?)",
    re.ASCII,
)
# The usual forms, for speed. Three decimals could be a thousand, and so could one comma.
_CLEAN = re.compile(r"(-?(?:\d{1,15}|[1-9]\d{0,2}(?:,\d{3}){2,4})(?:\.\d\d?|\.\d{4,20})?)(%?)", re.ASCII)
_WITH_MARK = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        r"|[1-9]\d?(?:,\d\d)+,\d{3}(?!,))"  # as in India
        rf"(?:[{mark}](?P<decimals>\d*))?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_THIRTY_SECONDS = re.compile(
    r"(\d{1,3})(?:([-':])([0-2]\d|3[01])(?:(\d)|(\+)| ([1357]/[248]))?| (\d\d?)/32)", re.ASCII
)
_FUTURES_EIGHTHS = "01235678"  # the first decimal of each eighth, so that 7 is 0.75

# For each quantity, the units that it may be written in, and an example.
_FRACTIONS = {"": Decimal(1), "decimal": Decimal(1), "%": Decimal("0.01"), "bp": Decimal("0.0001")}
_MULTIPLES = {"": Decimal(1), "k": Decimal(10**3), "mm": Decimal(10**6), "bn": Decimal(10**9)}
_PRICES = {"": Decimal(1), "decimal": Decimal(1), "%": Decimal(1)}
_QUANTITIES: dict[Quantity, tuple[dict[str, Decimal], str]] = {
    "rate": (_FRACTIONS, "a rate like 4.125% or 0.04125"),
    "spread": (_FRACTIONS, "a spread like 25bp or 0.0025"),
    "volatility": (_FRACTIONS, "a volatility like 100bp or 0.01"),
    "price": (_PRICES, "a price like 99.5 or 99-16"),
    "futures_price": (_PRICES, "a price like 110.5 or 110'16"),
    "amount": (_MULTIPLES | {"m": _MULTIPLES["mm"]}, "an amount like 25000000 or 25mm"),
    "face": (_MULTIPLES, "an amount like 25000000, 25mm or 25k"),  # to a bond desk, M can be a thousand
    "count": ({"": Decimal(1)}, "a whole number"),
    "other": (_FRACTIONS, "a number like 1.0318"),
}
_UNDER_A_THOUSAND = ("rate", "spread", "volatility", "price", "futures_price")
# In a table that has percentages, a bare number this large is as likely one of them as a decimal.
_SUSPECT_FROM = {"rate": 0.1, "spread": 0.02}
_USUAL_RANGE = Conventions().rate_range
_CACHE_SIZE = 1 << 14
_LOW_COUPON = 0.125  # and from this size it is, unless its column has smaller ones


class Number(NamedTuple):
    """One cell's number, which may have two readings."""

    readings: dict[str, Decimal]  # by the decimal mark under which it makes sense
    unit: str
    currency: str

    @property
    def is_ambiguous(self) -> bool:
        """Whether the readings differ, as those of 1,250 do."""
        return len(self.readings) > 1 and self.readings["."] != self.readings[","]


@lru_cache(maxsize=1 << 14)
def parse_number(cell: str) -> Number:
    if match := _CLEAN.fullmatch(cell):
        marks = "." if "." in cell or "," in cell else ".,"
        return Number(dict.fromkeys(marks, Decimal(match[1].replace(",", ""))), match[2], "")
    match = _NUMBER.fullmatch(_plain(cell))
    signs = "".join(match.group("before", "sign", "close", "after")) if match else "?"
    if match is None or signs not in ("", "+", "-", "()"):
        raise CellError("is not a number")
    readings = {}
    for mark, pattern in _WITH_MARK.items():
        parts = pattern.fullmatch(match["digits"])
        if parts and not (match["fraction"] and (parts["decimals"] or match["exponent"])):
            whole = re.sub(r"\D", "", parts[1])
            value = Decimal(f"0{whole}.{parts['decimals'] or 0}{match['exponent'] or ''}")
            value += _fraction(match["fraction"])
            readings[mark] = -value if signs in ("-", "()") else value
    if not readings or max(map(abs, readings.values())) > 1e30:
        raise CellError("is not a number")
    currency = CURRENCIES.get(match["currency"] or match["currency_after"], "")
    return Number(readings, UNITS.get(match["unit"], ""), currency)


def parse_32nds(cell: str, *, futures: bool = False) -> float | None:
    """A price in 32nds, or None if it is not one. After an apostrophe, a third digit is as on futures."""
    if (match := _THIRTY_SECONDS.fullmatch(_plain(cell))) is None:
        return None
    points, separator, ticks, digit, half, fraction, spelt_out = match.groups()
    eighths = _FUTURES_EIGHTHS if futures or separator == "'" else "01234567"
    if (digit and digit not in eighths) or int(spelt_out or 0) > 31:
        raise CellError("is not a price in 32nds")
    part = eighths.index(digit) / 8 if digit else 0.5 if half else float(_fraction(fraction))
    return int(points) + (int(ticks or spelt_out) + part) / 32


def _plain(cell: str) -> str:
    return " ".join(cell.translate(_PLAIN).lower().split()) if len(cell) <= _LONGEST_NUMBER else ""


def _fraction(text: str | None) -> Decimal:
    if text and text[0] > text[2]:
        raise CellError("is not a number")
    return Decimal(text[0]) / Decimal(text[2]) if text else Decimal(0)


class NumberParser:
    """Parses one table's numbers. What a cell leaves open, the others settle, or else it is refused.

    `note` every cell, then ask for each one's `value`. A `column` is any name for cells of one sort.
    """

    def __init__(self, options: Options, separator: str) -> None:
        self._range, self._configured = options.conventions.rate_range, options.files.decimal
        self._usual = "." if separator == "," else None
        self._marks = Counter[str]()
        self._column_marks = defaultdict[Hashable, set[str]](set)
        self._has_percentages = False
        self._too_large = Counter[Hashable]()  # bare rates that cannot be decimals, less those that can
        self._plainly_decimal: set[Hashable] = set()
        # A history repeats its values, and a repeat says nothing new.
        self.note = lru_cache(_CACHE_SIZE, typed=True)(self._note)
        self.value = lru_cache(_CACHE_SIZE, typed=True)(self._value)

    def _note(self, column: Hashable, cell: str, quantity: Quantity, unit: str) -> None:
        with suppress(CellError):
            number = parse_number(cell)
            readings = _readings(number, cell, quantity, unit)
            if len(readings) == 1 and not isinstance(cell, TypedCell):
                self._marks.update(readings.keys())
                self._column_marks[column].update(readings)
            if quantity in _SUSPECT_FROM and (value := min(readings.values(), key=abs)):
                is_bare = not (number.unit or unit)
                is_too_large = is_bare and not self._range[0] <= float(value) <= self._range[1]
                self._has_percentages |= is_too_large or "%" in (number.unit, unit)
                self._too_large[column] += is_too_large
                if is_bare and abs(value) < _LOW_COUPON:
                    self._too_large[column] -= 1
                    self._plainly_decimal.add(column)

    def _value(self, column: Hashable, cell: str, quantity: Quantity, unit: str) -> float:
        """The number in our units, where `unit` is the heading's. Raises `CellError`."""
        scales, example = _QUANTITIES[quantity]
        try:
            if quantity in ("price", "futures_price") and (
                price := parse_32nds(cell, futures=quantity == "futures_price")
            ):
                return price
            number = parse_number(cell)
        except CellError as error:
            raise CellError(f"{error}; write {example}") from None
        if (unit := number.unit or unit) not in scales:
            raise CellError(f"is in {unit!r}, which is no clear unit for it; write {example}")
        value = float(self._reading(column, number, cell, quantity, unit) * scales[unit]) + 0.0
        if quantity in _SUSPECT_FROM and not unit and value:
            self._check_decimal(column, value, quantity)
        if quantity == "count" and not value.is_integer():
            raise CellError(f"has a fraction; write {example}")
        return value

    def _reading(self, column: Hashable, number: Number, cell: str, quantity: Quantity, unit: str) -> Decimal:
        readings = _readings(number, cell, quantity, unit)
        least = min(readings.values(), key=abs)
        if len(set(readings.values())) == 1:
            (mark, *others), other = readings, "," if "." in readings else "."
            is_odd_one = not others and mark in cell and self._marks[other] > self._marks[mark]
            if is_odd_one and quantity in ("amount", "face") and not unit and not isinstance(cell, TypedCell):
                raise CellError(f"has {mark!r} as its decimal mark, but the file has {other!r}; correct it")
            return least
        own = self._column_marks[column]
        if len(own) == 1 and self._marks[min(own)] == max(self._marks.values()):
            return readings[min(own)]
        shown = min(self._marks) if len(self._marks) == 1 else None
        settled = shown or self._configured or (None if self._marks else self._usual)
        # Money seldom has three decimals, so another column's word for it is not enough.
        is_money = quantity in ("amount", "face") and not unit and settled != self._configured
        if settled is None or (is_money and readings[settled] == least):
            raise CellError(
                f"could be {least.normalize():f} or {max(readings.values(), key=abs):.0f}; write it without "
                'a separator, or set decimal = "." or "," in [files]'
            )
        return readings[settled]

    def _check_decimal(self, column: Hashable, value: float, quantity: Quantity) -> None:
        is_suspect = self._has_percentages and abs(value) >= _SUSPECT_FROM[quantity]
        is_suspect |= column not in self._plainly_decimal and self._range == _USUAL_RANGE
        if is_suspect or not self._range[0] <= value <= self._range[1]:
            unit, scale = ("bp", 1e4) if quantity == "spread" and abs(value) >= 1 else ("%", 100)
            raise CellError(
                f"would be {value * 100:g}%; write {value:g}{unit} or {value / scale:g}, "
                f"or add ({unit}) to the heading"
            )
        if self._too_large[column] > 2:
            raise CellError(
                "has no unit, and most of its column looks like percentages; add (%) to the heading"
            )


def _readings(number: Number, cell: str, quantity: Quantity, unit: str) -> dict[str, Decimal]:
    if isinstance(cell, TypedCell):
        return {".": number.readings["."]}
    if quantity in _UNDER_A_THOUSAND and (number.unit or unit) != "bp" and number.is_ambiguous:
        return dict([min(number.readings.items(), key=lambda reading: abs(reading[1]))])
    return number.readings

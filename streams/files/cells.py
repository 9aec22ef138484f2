"""The text of one cell: whether it is blank, what it is compared by, and the unit that a heading gives."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from streams.errors import InputError

UNITS = {
    **dict.fromkeys(("%", "pct", "percent", "%pa"), "%"),
    **dict.fromkeys(("bp", "bps", "basispoints"), "bp"),
    **dict.fromkeys(("k", "thousand", "thousands", "000", "000s"), "k"),
    **dict.fromkeys(("mm", "mn", "mln", "mio", "mil", "million", "millions"), "mm"),
    **dict.fromkeys(("b", "bn", "bln", "billion", "billions"), "bn"),
    "m": "m",
    "decimal": "decimal",
}
CURRENCIES = {"$": "$", "us$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"} | {
    code.lower(): code for code in ("USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK")
}

_BLANKS = {"", ".", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "nd", "nan", "nat", "null"}
_DATE_FORMAT = re.compile(r"[dmy]{1,4}([-/.][dmy]{1,4}){2}|yyyymmdd|32nds")
ANY_CURRENCY = "|".join(map(re.escape, CURRENCIES))
_UNIT = re.compile(rf"(?:in)?({ANY_CURRENCY})?({'|'.join(UNITS)})?(?:of)?({ANY_CURRENCY})?")
_LAST_PART = re.compile(
    r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]|(.*?[^\s_,])(?:[\s_,]+(?:in )?(\S{2,}|[$€£])|\s*(%))"
)


class CellError(InputError):
    """A cell that cannot be read. The message follows the cell's heading and text: cause, then remedy."""


class TypedCell(str):
    """A number or a date that a workbook holds as one, and so not in the user's language."""

    __slots__ = ()


class Heading(NamedTuple):
    """A column's heading, split into a name, a unit and a currency."""

    text: str
    name: str  # without the unit
    unit: str = ""
    currency: str = ""
    is_mapped: bool = False  # the name is the configuration's


def is_blank(cell: str) -> bool:
    return len(cell) < 5 and cell.lower() in _BLANKS


@lru_cache(maxsize=4096)
def key_of(text: str) -> str:
    """What a heading or keyword is compared by: the text without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold().replace("€", "e"))


def unit_of(text: str) -> tuple[str, str] | None:
    """The unit and the currency, either of which may be empty, in text like `%` or `(USD mm)`."""
    plain = re.sub(r"[\s()\[\]']|(?<=[a-z])\.", "", text.lower())
    if _DATE_FORMAT.fullmatch(plain):
        return "", ""
    if (match := _UNIT.fullmatch(plain)) is None or not any(match.groups()):
        return None
    return UNITS.get(match[2], ""), CURRENCIES.get(match[1] or match[3], "")


def heading_of(text: str) -> Heading:
    name, unit, currency = " ".join(unicodedata.normalize("NFKC", text[:400]).split()), "", ""
    while (match := _LAST_PART.fullmatch(name)) and (
        found := unit_of(match[2] or match[4] or match[5] or "")
    ):
        name, unit, currency = match[1] or match[3], unit or found[0], currency or found[1]
    return Heading(text, name, unit, currency)

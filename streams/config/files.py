"""The keys of `[files]` and `[fpml]`: what an input file leaves unsaid."""

import codecs
import re
from typing import Literal

import msgspec

from pricing.errors import suggest
from pricing.instruments.kinds import KINDS, kinds_in
from streams.config.base import CheckContext, Table, at, check_path
from streams.errors import InputError

DateOrder = Literal["month-first", "day-first"]

IGNORE = "ignore"
TERMS = frozenset(
    field.encode_name
    for kind in KINDS.values()
    for field in msgspec.structs.fields(kind)
    # A row gives an underlying's terms one by one, and has no room for a schedule.
    if not kinds_in(field.type) and not field.name.endswith("periods")
)
TRADE_COLUMNS = TERMS | {"id", "version", "book", "kind", "currency", "tenor", "trade_date", "status"}

_MARKET_COLUMNS = {"date", "time", "quote", "value"}
_UNIT = re.compile(r" ?\((%|bp|decimal|k|mm|bn)\)$")


class FilesConfig(Table, frozen=True):
    columns: dict[str, str] = {}
    words: dict[str, str] = {}
    defaults: dict[str, str | bool | int | float] = {}
    dates: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    def check(self, context: CheckContext) -> None:
        known = {IGNORE, *TRADE_COLUMNS, *_MARKET_COLUMNS, *context.quotes, *context.conventions.indices}
        for heading, meaning in self.columns.items():
            if (name := _UNIT.sub("", meaning)) not in known:
                raise InputError(
                    f"columns.{heading}: {name!r} is no field, configured quote or index (the file's heading "
                    f"goes on the left); {suggest(name, known)}"
                )
        with_default = TRADE_COLUMNS - {"id"}
        for name in self.defaults.keys() - with_default:
            raise InputError(f"defaults: {name!r} cannot have a default; {suggest(name, with_default)}")
        if "book" in self.defaults:
            with at("defaults.book"):
                check_path(context.book_path(str(self.defaults["book"])))
        if self.encoding is not None:
            check_encoding(self.encoding)


def check_encoding(name: str) -> None:
    """Lines are split before they are decoded, so ASCII must keep its place."""
    try:
        is_code_page = re.match(r"cp|iso8859|mac|koi8|gb|big5|euc|shift_jis|utf-8$", codecs.lookup(name).name)
        if is_code_page and b"Az09,;\n".decode(name) == "Az09,;\n":
            return
    except (LookupError, ValueError):
        pass
    raise InputError(f"encoding {name!r} is not a code page; use one like cp1252, cp1251, gbk or cp932")


class FpmlConfig(Table, frozen=True):
    party: str | None = None
    book: str | None = None
    indices: dict[str, str] = {}  # ours by FpML's name, which may end in a space and a term rate's tenor

    def check(self, context: CheckContext) -> None:
        if self.book is not None:
            with at("book"):
                check_path(context.book_path(self.book))
        for theirs, ours in self.indices.items():
            with at(f"indices.{theirs}"):
                context.conventions.index(ours)

"""The series that a market table names: on each row if it is long, or over each column if it is wide."""

import re
from typing import NamedTuple

from pricing.instruments.base import Quantity
from streams.config.files import IGNORE
from streams.errors import InputError
from streams.files import ore
from streams.files.cells import CURRENCIES, Heading, heading_of, key_of
from streams.files.layout import Options
from streams.files.names import curve_named, index_named
from streams.files.table import DataTable

_TREASURY = re.compile(r"(\d{1,2}|1[.,]5)[ _]?(mo|month|yr|year)s?", re.ASCII)
_TENOR = re.compile(r"(\d{1,3})([wmy])(?:ks?|eeks?|os?|onths?|rs?|ears?)?", re.ASCII)
_FRED_YIELD = re.compile(r"dgs(\d{1,2})(mo)?", re.ASCII)
_ECB_ZERO = re.compile(r"ycbu2eur4fgnasvcymsr((?:\d\d?[ym]){1,2})$", re.ASCII)
_ECB_ESTR = "estbeu000a2x2a25wt"
_FRED_FIXINGS = {"ecbestrvolwgttrmdmnrt": "EUR-ESTR", "iudsoia": "GBP-SONIA"}
_OURS = re.compile(r"FX\.[A-Z]{6}|[A-Z][-\w]*\.([A-Z][A-Z\d]+)\.\d[-+.\dDWMYAT]*", re.ASCII)
_QUANTITIES: dict[str, Quantity] = {
    **dict.fromkeys(("OIS", "IRS", "FRA", "DEPO", "PAR", "ZERO"), "rate"),
    **dict.fromkeys(("SWAPTION", "CAP"), "volatility"),
    "BASIS": "spread",
    "BOND": "price",
}

# In order of preference.
_SYNONYMS = {
    "date": "date observationdate effectivedate fixingdate valuationdate asofdate asof businessdate "
    "quotedate timeperiod day datum dates cob cobdate closedate curvedate marketdate pricedate tradedate",
    "time": "time timestamp datetime",
    "quote": "quote quotename quoteid key serieskey ticker symbol series seriesid ratetype index instrument "
    "name curve tenor",
    "value": "value obsvalue rate fixing mid close last price yield level",
}
_BESIDE = {
    "index": "index",  # where quotes and fixings share a table
    "kind": "kind type quotetype instrumenttype instrument",
    "tenor": "tenor term",
    "unit": "unit units",
    "rate": "rate yield",
    "price": "price",
}
_QUOTE = re.compile(r"[A-Z][-\w]*\.[A-Z]", re.I)
_OTHER_MARKET = re.compile(r"\b(sofr|estr|sonia|euribor|swaps?|ois|bunds?|gilts?)\b", re.I)
_OTHER_YIELDS = re.compile(r"\b(real|tips|zero)\b", re.I)
_REAL_YIELDS = {"5 YR", "7 YR", "10 YR", "20 YR", "30 YR"}
_NOT_FOR_US = {
    r"bankdiscount|couponequivalent": "these are the Treasury's bill rates, on a discount basis, and not a "
    "par curve; download the daily par yield curve rates",
    r"^sofrindex$": "this is the SOFR Index, a compounded level and not a rate; download FRED's series SOFR",
}


class Series(NamedTuple):
    """A quote, or an index's fixings."""

    name: str
    quantity: Quantity
    is_fixing: bool = False
    in_percent: bool = False  # its publisher gives it so, without saying


class SeriesCatalogue:
    """Finds the series that a name stands for: configured, published, or in our own form."""

    def __init__(self, options: Options) -> None:
        self._options, settings = options, options.settings
        self._aliases = {} if settings is None else settings.config.aliases
        self._prices = () if settings is None else settings.config.prices.quotes
        listed = () if settings is None else (*settings.quotes, *self._aliases)
        self._listed = {name.casefold(): name for name in listed} | {name: name for name in listed}

    def find(self, text: str, *, is_heading: bool) -> Series | None:
        """A column headed SOFR is FRED's, in percent. A row of that name could be anyone's."""
        published = _published(text.lower())
        if (listed := self._listed.get(text) or self._listed.get(text.casefold())) is not None:
            meant = self._quote(self._aliases.get(listed, listed))
            return meant._replace(in_percent=published is not None)
        if published is not None:
            return published
        if (index := index_named(text, self._options.conventions)) is not None:
            is_nickname = key_of(text) != key_of(index)
            return Series(index, "rate", True, is_heading and is_nickname)
        name = re.sub(r"^([A-Z]{3})[ _]", r"\1-", text.upper())
        if "/" in text:
            name = ore.quote_name(text.upper().replace("/SMILE/", "/Smile/"))
        return self._quote(name) if _OURS.fullmatch(name) else None

    def name_of(self, curve: str, kind: str, tenor: str) -> str:
        """The quote that a curve, kind and tenor name. What is not known comes back as it was given."""
        conventions = self._options.conventions
        if key_of(tenor) in ("", "on", "1d", "overnight") or self._is_a_quote(curve):
            return curve
        known = curve_named(curve, self._options.curves, conventions)
        if known is None or (match := _TENOR.fullmatch(tenor.lower().replace(" ", ""))) is None:
            return f"{curve} {tenor}"
        index, term = conventions.indices.get(known), f"{match[1]}{match[2].upper()}"
        if index is not None and index.tenor == term:
            return known
        usual = "PAR" if index is None else "IRS" if index.tenor else "OIS"
        meant = {"": usual, "swap": "IRS" if index is None else usual, "deposit": "DEPO"}
        kind = meant.get(key_of(kind), kind.upper())
        return f"{known}.{kind}.{term}" if kind in _QUANTITIES else f"{curve} {tenor}"

    def _is_a_quote(self, text: str) -> bool:
        series = self.find(heading_of(text).name, is_heading=False)
        return series is not None and not series.is_fixing

    def _quote(self, name: str) -> Series:
        group, kind = (name + ".").split(".")[:2]
        is_price = name in self._prices or kind in self._options.conventions.futures
        is_price |= group == "FX" and {kind[:3], kind[3:]} <= set(CURRENCIES.values())  # all under 1,000
        return Series(name, "price" if is_price else _QUANTITIES.get(kind, "other"))


def _published(name: str) -> Series | None:
    if name in _FRED_FIXINGS or key_of(name).endswith(_ECB_ESTR):
        return Series(_FRED_FIXINGS.get(name, "EUR-ESTR"), "rate", True, True)
    if match := _FRED_YIELD.fullmatch(name):
        quote = f"UST.PAR.{match[1]}{'M' if match[2] else 'Y'}"
    elif match := _TREASURY.fullmatch(name):
        tenor = match[1] + match[2][0].upper()
        quote = f"UST.PAR.{'6W' if tenor in ('1.5M', '1,5M') else tenor}"
    elif match := _ECB_ZERO.search(key_of(name)):
        quote = f"EUR-AAA.ZERO.{match[1].upper()}"
    else:
        return None
    return Series(quote, "rate", False, True)


class UnknownSeriesError(InputError):
    """A table has dates, but no column that is known."""


class MarketColumns(NamedTuple):
    """The index of each column of a market table, by its purpose."""

    date: int | None
    time: int | None
    quote: int | None
    value: int | None
    series: dict[int, Series]  # if it is wide
    beside: dict[str, int]  # if it is long, those of `_BESIDE` that it has
    of_fixings: bool = False  # so that a name which is unknown is no quote either
    says_fixing: bool = False  # so that an index with a tenor is no swap's quote


def columns_of(headings: list[Heading], options: Options) -> MarketColumns | None:
    date, time, quote, value = (_first(headings, names) for names in _SYNONYMS.values())
    if quote is not None and value is not None:
        found = {name: _first(headings, names) for name, names in _BESIDE.items()}
        beside = {name: n for name, n in found.items() if n is not None and n != quote}
        says_fixing = _first(headings, "fixing fixingdate") is not None
        of_fixings = says_fixing or key_of(headings[quote].name) in ("index", "ratetype")
        return MarketColumns(date, time, quote, value, {}, beside, of_fixings, says_fixing)
    if date is None and time is None:
        if headings[0].text or not all(_QUOTE.match(heading.name) for heading in headings[1:]):
            return None
        date = 0  # as pandas saves an index
    catalogue = SeriesCatalogue(options)
    named = {n: catalogue.find(heading.name, is_heading=True) for n, heading in enumerate(headings)}
    series = {n: each for n, each in named.items() if each is not None and headings[n].name != IGNORE}
    return MarketColumns(date, time, None, None, series, {}) if series else None


def check_columns(table: DataTable, columns: MarketColumns) -> None:
    location, headings = table.location, table.headings
    if any(_TREASURY.fullmatch(headings[n].name.lower()) for n in columns.series):
        _check_titles(table)  # anyone might head columns as the Treasury does
    others = [heading.text for n, heading in enumerate(headings) if heading.text and n != columns.date]
    if len(others) > 2 and set(others) <= _REAL_YIELDS:
        raise InputError(
            f"{location}: these are the columns of the Treasury's real (TIPS) yields; download the daily "
            "par yield curve rates, or if these are nominal yields, head them '5 Yr' and so on"
        )
    names = [series.name for series in columns.series.values()]
    if len(set(names)) < len(names):
        raise InputError(f"{location}: two columns are both {max(names, key=names.count)}; keep one")


def _check_titles(table: DataTable) -> None:
    for row in table.above:
        is_treasury = re.search(r"treasur|\bust\b", row.text, re.I)
        if said := _OTHER_YIELDS.search(row.text) or (not is_treasury and _OTHER_MARKET.search(row.text)):
            raise InputError(
                f"{table.name} line {row.line}: it says {said[0]!r}, but headings like '10 Yr' are taken for "
                "the Treasury's par yields; head each column with its quote, like USD-SOFR.OIS.10Y (%), "
                "or remove this line"
            )


def refuse_if_dated(location: str, headings: list[Heading]) -> None:
    """Say why a table that looks like a history cannot be used."""
    if (date := _first(headings, _SYNONYMS["date"])) is None:
        return
    others = [heading.text for n, heading in enumerate(headings) if heading.text and n != date]
    for sign, advice in _NOT_FOR_US.items():
        if any(re.search(sign, key_of(text)) for text in others):
            raise UnknownSeriesError(f"{location}: {advice}")
    if others:
        value = _first(headings, _SYNONYMS["value"])
        example = others[-1] if value is None else headings[value].text
        raise UnknownSeriesError(
            f"{location}: no heading says which quote or index this is; it has "
            f"{', '.join(repr(text[:40]) for text in others[:5])}. Head the column with the name and unit, "
            f'like USD-SOFR.OIS.10Y (%), or map it in [files.columns], like "{example[:60]}" = "EUR-ESTR (%)"'
        )


def _first(headings: list[Heading], names: str) -> int | None:
    ranks = names.split()
    keys = [key_of(heading.name) for heading in headings]
    found = [(not headings[n].is_mapped, ranks.index(key), n) for n, key in enumerate(keys) if key in ranks]
    return min(found)[2] if found else None
